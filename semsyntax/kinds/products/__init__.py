"""Products of factors, by maximum likelihood (Klein and Moosbrugger 2000)."""

from semsyntax.kinds.products import report, scores  # noqa: F401 (they register)
from semsyntax.kinds.products.kind import LatentProducts

__all__ = ["LatentProducts"]
