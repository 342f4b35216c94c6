"""Standard suites: fixed music and queries that anyone can fetch and build, and a fair way to score on them."""
