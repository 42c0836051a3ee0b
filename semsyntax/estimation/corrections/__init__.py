"""Plugins: standard errors and test statistics, written once against (Δ, W, Γ)."""
