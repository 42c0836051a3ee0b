"""Interactions that no single μ and Σ can describe: products with an unobserved part, and parameters with `:~`."""

from semsyntax.models.interactions import results  # noqa: F401 (it registers)
from semsyntax.models.interactions.model_type import Interactions

__all__ = ["Interactions"]
