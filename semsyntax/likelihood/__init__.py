"""What a fit minimizes, and the parts from which a marginal likelihood is put together."""
