"""What a fit minimizes. The optimizer, the constraints and the standard errors know a model only through it."""
