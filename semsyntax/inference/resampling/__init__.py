"""Refitting a model to samples drawn from its own data."""
