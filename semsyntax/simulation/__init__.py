"""Samples from a known population, studies of many such samples, and power."""
