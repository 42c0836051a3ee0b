"""Parallel analysis: how many factors stand out from chance."""
