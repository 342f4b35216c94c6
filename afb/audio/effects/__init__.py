"""The degradations that the generator and the protocols apply to audio."""
