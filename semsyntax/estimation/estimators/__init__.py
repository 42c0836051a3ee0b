"""Plugins: a discrepancy function with its gradient and weight matrix W."""
