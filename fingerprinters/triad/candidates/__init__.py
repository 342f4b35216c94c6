"""From a query's features to candidate lines: index look-ups, and fast tests that leave only the most promising."""
