"""One group's model with products, compiled."""

from collections.abc import Collection

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.layout import layout_of
from semsyntax.data.sample import GroupSample
from semsyntax.models.interactions.block import NonlinearBlock
from semsyntax.models.interactions.centring import expanded
from semsyntax.models.interactions.loss import row_weights
from semsyntax.models.interactions.products.moments import Covariates, implied_moments
from semsyntax.models.interactions.products.structure import Products
from semsyntax.spec.compiler.blocks import Implied
from semsyntax.spec.compiler.paths import PathModel, PathState


class ProductBlock(NonlinearBlock):
    def __init__(self, products: Products, free: Collection[int], sample: GroupSample) -> None:
        self.products = products
        self.sample = sample
        self.ram = products.ram
        self.layout = layout_of(self.ram.p, True)
        self.paths = PathModel(self.ram, free)
        self.rows = self.paths.rows
        self.derived_rows = self.rows[:0]

    def implied(self, values: Array) -> Implied:
        return Implied(self.layout, PathState(self.paths, values))

    @property
    def product_parts(self) -> dict[int, tuple[int, ...]]:
        products = self.products
        pairs = zip(products.places.tolist(), products.terms, strict=True)
        return {place: tuple(sorted(products.parts[list(term)].tolist())) for place, term in pairs}

    @lazy
    def _terms(self) -> list[tuple[int, ...]]:
        """Each variable as a product of others, or of itself alone. Products of observed variables count too."""
        places = {name: place for place, name in enumerate(self.ram.variables)}
        terms = []
        for name, place in places.items():
            parts = name.split(":")
            is_product = all(part in places for part in parts)
            terms.append(tuple(sorted(places[part] for part in parts)) if is_product else (place,))
        return terms

    def standardized_slopes(self, values: Array, mean: Array, sd: Array) -> Array:
        """In y = b₁·x + b₂·z + b₃·x·z, that of x is (b₁ + b₃·E(z))·sd(x)/sd(y) (Wen, Marsh and Hau 2010)."""
        terms = self._terms
        centred: dict[tuple[int, tuple[int, ...]], Array] = {}
        for row, i, j in self.ram.paths:
            for term, coefficient in expanded(terms[j], mean).items():
                centred[i, term] = centred.get((i, term), 0.0) + values[row] * coefficient
        slopes = np.array([centred[i, terms[j]] for _, i, j in self.ram.paths])
        ratios = np.array([sd[list(terms[j])].prod() / sd[i] for _, i, j in self.ram.paths])
        return np.where(slopes == 0, 0.0, slopes * ratios)

    def scales(self, scales: Array) -> Array:
        found = scales.copy()
        for place, term in zip(self.products.places, self.products.terms, strict=True):
            found[place] = scales[self.products.parts[list(term)]].prod()
        return found

    def averaged_moments(self, values: Array) -> tuple[Array, Array]:
        state = PathState(self.paths, values)
        if not self.products.terms:
            return state.mean, state.cov
        return implied_moments(self.products, state, self._covariates)

    @lazy
    def _covariates(self) -> Covariates | None:
        """Incomplete ones are taken as normal, as they are in the likelihood."""
        places = self.sample.covariates
        values = self.sample.raw().values[:, places]
        if not len(places) or np.isnan(values).any():
            return None
        return Covariates(places, values, row_weights(self.sample))
