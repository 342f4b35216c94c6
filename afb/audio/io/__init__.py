"""Decode and encode audio, with every sample at the time that a player shows for it."""
