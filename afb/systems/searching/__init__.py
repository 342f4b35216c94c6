"""Look audio up in an index: files, clips and live streams."""
