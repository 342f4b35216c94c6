"""A system under test, in afb's own workers or as an outside program, and what it costs."""
