"""Data and model files, as researchers save them."""

from semsyntax.data.files.readers import read_data, read_model

__all__ = ["read_data", "read_model"]
