"""The rotation of one matrix of loadings, and its derivative. Nothing here knows of models."""
