"""The log-likelihoods of rows under a model with products, and their derivatives.

With each product replaced by a tangent plane, all variables would be normal with means μ and covariances Ω. What the
products add to their planes, s, moves them by G·s, where G holds the products' total effects. Let Σ be the part of Ω
that belongs to a row's observed values y, and z = Σ⁻¹(y − μ). Let m and V be the parts' mean and covariance given y
under that linear model, and D the effect of s on what is left of the parts after their regression on y. Then

    f(y) = N(y; μ, Σ) · ∫ exp(zᵀG·s − ½·sᵀGᵀΣ⁻¹G·s) · N(parts; m + D·s, V) d(parts).

This is the likelihood of Klein and Moosbrugger (2000), arranged so that the work at a node does not grow with the
number of indicators. It holds as well where a part is itself affected by a product.
"""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import diagonal, outer, transposed
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.data.layout import layout_of
from semsyntax.models.interactions.products.dimensions import Split, split_parts
from semsyntax.models.interactions.products.integral import Integral, Integrand
from semsyntax.models.interactions.products.stacks import by_row, times
from semsyntax.models.interactions.products.structure import Products
from semsyntax.spec.compiler.paths import PathState


@dataclass(frozen=True, eq=False)
class RowSet:
    """Rows that leave the same parts unknown."""

    rows: Array
    values: Array
    """Observed variables × rows, with 0 for a missing value."""
    present: Array
    """Patterns × observed variables."""
    pattern: Array
    known: Array
    split: Split


def row_sets(products: Products, values: Array, cells: int) -> list[RowSet]:
    """`values` is rows × observed variables, with NaN for a missing value; the block has `cells` free cells."""
    present = ~np.isnan(values)
    filled = np.where(present, values, 0.0)
    kinds, kind_of_row = distinct_rows(present @ products.witnesses.T)
    features = len(products.parts) + len(products.terms)
    # Rows of one pattern share their matrices.
    width = cells if present.all() else max(cells * features**2, len(products.ram.variables) ** 2)
    found = []
    for kind, known in enumerate(kinds):
        split = split_parts(products, known.tolist())
        own = np.flatnonzero(kind_of_row == kind)
        for piece in chunks(len(own), width):
            rows = own[piece]
            patterns, pattern = distinct_rows(present[rows])
            found.append(RowSet(rows, filled[rows].T.copy(), patterns, pattern, known, split))
    return found


class Density:
    """One set of rows at given parameter values. Matrices have the patterns first, and vectors the rows last."""

    def __init__(self, products: Products, rows: RowSet, state: PathState, tangent: tuple[Array, Array]) -> None:
        self.products = products
        self.rows = rows
        self.state = state
        p = products.ram.p
        parts = products.parts

        self.precision, log_scale = precision_and_log_scale(state.cov[:p, :p], rows.present)
        residuals = rows.values - state.mean[:p, None]
        self.z = times(self._by_row(self.precision), residuals)

        with_parts = state.cov[:, parts]
        self.remainder = np.zeros((len(rows.present), *with_parts.shape))
        """The combinations of all variables that are left of the parts after their regression on y."""
        self.remainder[:, parts, np.arange(len(parts))] = 1.0
        self.remainder[:, :p] -= self.precision @ with_parts[:p]
        part_cov = transposed(self.remainder) @ with_parts
        unknown = np.broadcast_to(~rows.known, part_cov.shape[:2])
        self.part_precision, part_log_scale = precision_and_log_scale(part_cov, unknown)
        self.node_variances = diagonal(part_cov)[:, rows.split.numerical]

        self.effects = state.total[:, products.places]
        self.part_effects = transposed(self.remainder) @ self.effects
        distances = np.einsum("in,in->n", residuals, self.z)
        self.log_factor = -(self._by_row(log_scale + part_log_scale) + distances) / 2
        """The log of all that stands outside the integral."""
        self.integrand = Integrand(
            products.terms,
            rows.split,
            *tangent,
            mean=state.mean[parts, None] + with_parts[:p].T @ self.z,
            sd=self._by_row(np.sqrt(self.node_variances)),
            pull=self.effects[:p].T @ self.z,
            precision=self._by_row(self._feature_precision()),
        )

    def _by_row(self, by_pattern: Array) -> Array:
        return by_row(by_pattern, self.rows.pattern)

    @lazy
    def to_part_scores(self) -> Array:
        """The map from x = (δ, s) to V⁻¹(δ − D·s)."""
        return np.concatenate([self.part_precision, -self.part_precision @ self.part_effects], -1)

    def _feature_precision(self) -> Array:
        observed_effects = self.effects[: self.products.ram.p]
        of_products = -transposed(self.part_effects) @ self.to_part_scores
        of_products[..., len(self.products.parts) :] += observed_effects.T @ self.precision @ observed_effects
        return np.concatenate([self.to_part_scores, of_products], -2)

    def envelope(self) -> tuple[Array, Array]:
        """The numerical parts' means and sds given only the variables that no product affects, in a `Grid`'s units.

        All peaks of a row's integrand lie within that normal distribution.
        """
        p = self.products.ram.p
        cov = self.state.cov
        parts = self.products.parts[self.rows.split.numerical]
        unaffected = ~self.effects[:p].any(1)
        precision, _ = precision_and_log_scale(cov[:p, :p], self.rows.present & unaffected)
        slopes = cov[parts, :p] @ precision
        residuals = self.rows.values - self.state.mean[:p, None]
        mean = self.state.mean[parts, None] + times(self._by_row(slopes), residuals)
        explained = diagonal(slopes @ cov[:p, parts])
        sd = np.sqrt(cov[parts, parts] - explained)
        origin, unit = self.integrand.numerical_moments
        return (mean - origin) / unit, self._by_row(sd) / unit

    def posterior_means(self, integral: Integral) -> Array:
        """All variables × rows: μ + G·s, plus their regression on the residuals of y and of the parts."""
        p = self.products.ram.p
        cov = self.state.cov
        of_products = slice(len(self.products.parts), None)
        slopes = cov @ self.remainder @ self.to_part_scores
        through_observed = cov[:, :p] @ self.precision @ self.effects[:p]
        slopes[..., of_products] += self.effects - through_observed
        linear = self.state.mean[:, None] + cov[:, :p] @ self.z
        return linear + times(self._by_row(slopes), integral.first)

    def scores(self, integral: Integral) -> Array:
        """Cells × rows: the exact derivatives of the log-likelihoods as the nodes give them.

        By Fisher's identity a score is the posterior mean of the score that the row would have with its parts
        observed. For a cell with dΩ = u·vᵀ + v·uᵀ, that is a product of two linear functions of x, less a constant.
        To it is added what the nodes' own movement with m and V does.
        """
        p = self.products.ram.p
        model = self.state.model
        jacobian = self.state.jacobian(layout_of(model.size, True))
        u = jacobian.basis.take(jacobian.u, -1).T
        v = (jacobian.basis.take(jacobian.v, -1) * jacobian.half).T
        u_remainder = u @ self.remainder
        v_remainder = v @ self.remainder
        u_precision = u[:, :p] @ self.precision
        v_precision = v[:, :p] @ self.precision

        left = u_remainder @ self.to_part_scores
        right = v_remainder @ self.to_part_scores
        of_products = slice(len(self.products.parts), None)
        left[..., of_products] -= u_precision @ self.effects[:p]
        right[..., of_products] -= v_precision @ self.effects[:p]
        right[:, model.a, of_products] += self.effects[model.j[model.a]]
        of_observed = (u_precision * v[:, :p]).sum(-1)
        of_parts = (u_remainder @ self.part_precision * v_remainder).sum(-1)
        constant = of_observed + of_parts

        stretch = (u_remainder * v_remainder)[..., self.rows.split.numerical] / self.node_variances[:, None]
        pairs = outer(left, right).reshape(*constant.shape, -1)
        quadratic = np.concatenate([pairs, stretch, -constant[..., None]], -1)
        count = len(self.rows.rows)
        seconds = np.concatenate([integral.second.reshape(-1, count), integral.by_stretch, np.ones((1, count))])
        firsts = np.concatenate([integral.first, integral.by_shift])

        left_origin = u[:, :p] @ self.z
        right_origin = v[:, :p] @ self.z
        right_origin += jacobian.shift[:, None]
        left_slopes = np.concatenate([left, u_remainder], -1)
        right_slopes = np.concatenate([right, v_remainder], -1)

        # E[(L₀ + dL)·(R₀ + dR)] = L₀·(R₀ + E[dR]) + R₀·E[dL] + E[dL·dR], in place.
        scores = times(self._by_row(right_slopes), firsts)
        scores += right_origin
        scores *= left_origin
        right_origin *= times(self._by_row(left_slopes), firsts)
        scores += right_origin
        scores += times(self._by_row(quadratic), seconds)
        return scores
