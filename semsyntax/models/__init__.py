"""The model types and features beyond the linear model of complete, continuous data."""
