"""Exploratory factors: an unrotated block is fitted, and its rotation is reported."""

from semsyntax.models.exploratory import display  # noqa: F401 (it registers)
from semsyntax.models.exploratory.rules import Exploratory

__all__ = ["Exploratory"]
