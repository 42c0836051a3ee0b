"""Score and Wald tests, and modification indices."""
