"""The test protocols of the literature, for any system."""
