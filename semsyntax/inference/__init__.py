"""Inference from several fits: comparisons of models, and resampling."""
