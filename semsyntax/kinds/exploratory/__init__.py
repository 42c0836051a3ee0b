"""Exploratory factors: an unrotated block is fitted, and its rotation is reported."""
