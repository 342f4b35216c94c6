"""From a candidate line to a fit: the line made exact, the stretch over which it holds, and its score."""
