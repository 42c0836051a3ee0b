"""Incomplete rows under multivariate normality."""
