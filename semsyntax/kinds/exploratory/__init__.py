"""Exploratory factors: an unrotated block is fitted, and its rotation is reported."""

from semsyntax.kinds.exploratory import display  # noqa: F401 (it registers)
from semsyntax.kinds.exploratory.device import Exploratory

__all__ = ["Exploratory"]
