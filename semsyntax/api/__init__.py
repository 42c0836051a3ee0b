"""`Fit` and the functions that make one."""
