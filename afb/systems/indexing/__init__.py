"""Build an index, and keep it in step with its files."""
