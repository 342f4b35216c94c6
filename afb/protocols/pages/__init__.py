"""Each protocol's page."""
