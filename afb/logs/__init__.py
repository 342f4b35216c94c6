"""Read logs, cue sheets and vendors' results as plays. docs/recordings.md has the rules."""
