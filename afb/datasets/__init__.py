"""What is in a data set: its tracks, its recordings, and the plays that are annotated or matched in them."""
