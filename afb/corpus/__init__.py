"""Collections of tracks: finding, measuring and making them."""
