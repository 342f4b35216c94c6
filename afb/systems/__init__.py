"""Systems under test: loading one, indexing references with it, searching, and measuring what that costs."""
