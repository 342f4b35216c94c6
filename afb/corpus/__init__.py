"""Collections of tracks: finding, naming, measuring, comparing and composing them."""
