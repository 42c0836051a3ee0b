"""Solution → tidy tables and fit measures, as pure functions."""
