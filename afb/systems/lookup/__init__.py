"""Looking audio up in an index: files, clips and live streams."""
