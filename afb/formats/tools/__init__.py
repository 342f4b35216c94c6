"""Other matchers' output, a module for each tool.

Each has `read(text)`, which returns a `Result` for each line or object that it understands, passes over log lines, and
raises `Malformed` for a result that is broken.
"""
