"""Factor scores that take account of the products."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.data.cases import Cases
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.interactions.products.block import ProductBlock
from semsyntax.models.interactions.products.kind import LatentProducts
from semsyntax.models.interactions.products.quadrature import Quadrature
from semsyntax.models.interactions.results import refuse_bartlett
from semsyntax.results.diagnostics.factor_scores import scorer_of

# For a row's log-likelihood, when its nodes are doubled.
_TOLERANCE = 1e-6


@scorer_of.register(LatentProducts)
class PosteriorMeans:
    """E[η | y] for each factor and each product, by the quadrature of the likelihood."""

    def __init__(self, fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> None:
        refuse_bartlett(fitted, bartlett)
        block = fitted.model.blocks[index]
        assert isinstance(block, ProductBlock)
        self.block = block
        self.values = fitted.values

    def scores(self, values: Array) -> Array:
        block = self.block
        placed = Quadrature.unplaced(block.products, block.rows, len(self.values), values).placed(self.values)
        quadrature, _ = placed.refined(self.values, np.ones(len(values)), _TOLERANCE * len(values))
        return quadrature.posterior_means(self.values)[:, block.ram.p :]
