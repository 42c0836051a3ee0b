"""What a fit minimizes, and the parts from which a marginal likelihood is put together.

Ordinary ML of complete data needs only the sample moments, and is in `estimation/estimators/likelihood.py`.
"""
