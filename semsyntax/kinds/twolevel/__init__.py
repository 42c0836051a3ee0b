"""Two-level models: rows in clusters, with random intercepts and slopes."""
