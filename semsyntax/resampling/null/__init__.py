"""Draws from data like the user's in which the model holds. Each kind of data registers in `rows.py`."""
