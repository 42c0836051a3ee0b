"""Correlation structures: Σ = D·P(θ)·D, where P has a unit diagonal (Bentler and Dudgeon 1996)."""
