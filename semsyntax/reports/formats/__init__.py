"""A document in each format. Nothing here knows of models."""
