"""Start values, the descent from each, and the search among them. It knows only a loss."""
