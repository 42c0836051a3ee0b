"""The normal likelihood of clustered rows, as a function of the moments of both levels."""
