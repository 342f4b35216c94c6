"""Jobs that chain several stages."""
