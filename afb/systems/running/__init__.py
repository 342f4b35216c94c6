"""Run a system under test, in afb's own workers or as an outside program, and measure what it costs."""
