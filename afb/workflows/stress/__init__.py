"""Vary one thing at a time on the same excerpts, to find where each system breaks."""
