"""Running a matcher over files."""
