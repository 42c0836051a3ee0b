"""The reliability and validity of sum scores."""
