"""Building an index, and keeping it in step with its files."""
