"""From overlapping fits to the reported segments: which fits stand, where they are cut, and where they end."""
