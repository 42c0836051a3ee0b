"""Start values, the optimizer run from each, and the search among them. It knows only a loss."""
