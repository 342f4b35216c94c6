"""Generate queries: a seed and a difficulty give a plan, and rendering turns the plan into audio."""
