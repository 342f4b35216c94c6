"""A folder of its own, as it goes on the PYTHONPATH of other people's programs."""
