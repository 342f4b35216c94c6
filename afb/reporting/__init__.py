"""Scores as text, CSV, JSON and HTML."""
