"""The test protocols of the literature, and the stress test."""
