"""The signal processing that several systems share. It knows nothing of them, nor of the index."""
