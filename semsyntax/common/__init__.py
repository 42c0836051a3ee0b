"""Errors, limits and small numerical tools that every stage uses."""
