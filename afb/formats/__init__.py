"""Tables in and out: one tolerant reader, and what each kind of file means."""
