"""Composites: variables that are exact weighted sums of their indicators."""
