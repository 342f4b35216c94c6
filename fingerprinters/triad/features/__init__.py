"""From audio to features: what a reference stores in the index, and what a query brings to the search."""
