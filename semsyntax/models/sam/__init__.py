"""Structural after measurement: the factors are measured first, and related afterwards (Rosseel and Loh 2022)."""
