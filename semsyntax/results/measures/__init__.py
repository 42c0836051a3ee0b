"""Fit measures, under lavaan's names."""
