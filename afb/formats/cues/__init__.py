"""What played in which recording, as people note it: a module for each layout.

Each gives a table with the columns of an annotation file, its times in seconds. A row may have a `title`, `artist` or
`isrc` in place of a `reference_id`. The last track of a list of starts has the `query_end` `end`: it lasts to the end
of its recording.
"""
