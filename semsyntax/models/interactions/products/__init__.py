"""Products of factors, by maximum likelihood (Klein and Moosbrugger 2000)."""

from semsyntax.models.interactions.products import report, scores  # noqa: F401 (they register)
from semsyntax.models.interactions.products.kind import LatentProducts

__all__ = ["LatentProducts"]
