"""The second derivatives of the log-likelihood, by Louis's (1982) identity.

With its parts observed too, a row has a normal log density l, in which s moves the means. The Hessian of the row's
own log-likelihood is E[∇²l] + Cov(∇l), under the posterior of x = (δ, s).

Let P be the precision of the observed values and the parts, e = P·(their residuals), and t = (e, s, 1). A cell with
dΩ = u·vᵀ + v·uᵀ has the score L·R − uᵀPv, where L = uᵀe and R = vᵀe + the shift of its mean are linear in t.
"""

import numpy as np
from scipy.sparse import csr_matrix

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, times_vector, transposed
from semsyntax.data.layout import layout_of
from semsyntax.models.interactions.products.density import Density
from semsyntax.models.interactions.products.grid import Grid
from semsyntax.models.interactions.products.integral import posterior_points


def hessian(density: Density, grid: Grid, weights: Array) -> Array:
    """Cells × cells, summed over a set of rows with these weights."""
    forms = _Forms(density)
    patterns = len(density.rows.present)
    size = forms.left.shape[1]
    score_variance = np.zeros((len(forms.left),) * 2)
    seconds = np.zeros((patterns, size, size))
    for rows, points, chances in posterior_points(density.integrand, grid):
        mean, spread = _feature_moments(points, chances)
        spread *= weights[rows, None, None]
        pattern = density.rows.pattern[rows]
        slopes = forms.slopes if patterns == 1 else forms.slopes[pattern]
        expected = forms.origins[rows] + times_vector(slopes, mean)
        score_variance += forms.score_variance(expected, slopes, spread)
        # E[t·tᵀ] = E[t]·E[t]ᵀ + slopes·Cov(x)·slopesᵀ.
        features = mean.shape[1]
        cov = _by_pattern(spread[:, :features, :features], pattern, patterns)
        seconds += _second_moments(expected, weights[rows], pattern, patterns)
        seconds += forms.slopes @ cov @ transposed(forms.slopes)
    return score_variance + forms.at_fixed_jacobian(seconds) + forms.curvature(seconds)


def _feature_moments(points: Array, chances: Array) -> tuple[Array, Array]:
    """For each row, E[x], and the covariance matrix of d = x − E[x] and the distinct entries of d·dᵀ."""
    mean = np.einsum("iqn,qn->in", points, chances)
    deviations = points - mean[:, None]
    first, second = np.triu_indices(len(points))
    products = deviations[first] * deviations[second]
    products -= np.einsum("iqn,qn->in", products, chances)[:, None]
    features = np.concatenate([deviations, products]).transpose(2, 0, 1).copy()
    weighted = features * chances.T[:, None]
    return mean.T, weighted @ transposed(features)


def _by_pattern(by_row: Array, pattern: Array, patterns: int) -> Array:
    count = len(pattern)
    members = csr_matrix((np.ones(count), (pattern, np.arange(count))), (patterns, count))
    sums = members @ by_row.reshape(count, -1)
    return sums.reshape(patterns, *by_row.shape[1:])


def _second_moments(vectors: Array, weights: Array, pattern: Array, patterns: int) -> Array:
    weighted = vectors * weights[:, None]
    if patterns == 1:
        return weighted.T @ vectors
    return _by_pattern(outer(weighted, vectors), pattern, patterns)


class _Forms:
    """t = origin + slopes·x for each row, and L = left·t and R = right·t for each cell."""

    def __init__(self, density: Density) -> None:
        self.state = density.state
        self.effects = density.effects
        model = self.state.model
        p = density.products.ram.p
        part_count = len(density.products.parts)
        product_count = len(density.products.terms)
        self.residuals = slice(0, model.size)
        self.products = slice(model.size, -1)
        size = model.size + product_count + 1

        self.precision = density.remainder @ density.part_precision @ transposed(density.remainder)
        self.precision[:, :p, :p] += density.precision
        self.origins = np.zeros((len(density.rows.rows), size))
        self.origins[:, :p] = density.z.T
        self.origins[:, -1] = 1.0
        self.slopes = np.zeros((len(self.precision), size, part_count + product_count))
        self.slopes[:, self.residuals] = density.remainder @ density.to_part_scores
        self.slopes[:, :p, part_count:] -= density.precision @ self.effects[:p]
        self.slopes[:, self.products, part_count:] = np.eye(product_count)

        self.layout = layout_of(model.size, True)
        jacobian = self.state.jacobian(self.layout)
        u = jacobian.basis.take(jacobian.u, -1)
        v = jacobian.basis.take(jacobian.v, -1) * jacobian.half
        self.left = np.zeros((len(model.rows), size))
        self.left[:, self.residuals] = u.T
        self.right = np.zeros(self.left.shape)
        self.right[:, self.residuals] = v.T
        self.right[model.a, self.products] = self.effects[model.j[model.a]]
        self.right[:, -1] = jacobian.shift

    def score_variance(self, expected: Array, slopes: Array, spread: Array) -> Array:
        """Σ Cov(L·R) over rows with these E[t], slopes and weighted covariances of the features."""
        left_slopes = transposed(self.left @ slopes)
        right_slopes = transposed(self.right @ slopes)
        features = slopes.shape[-1]
        first, second = np.triu_indices(features)
        crossed = left_slopes[:, first] * right_slopes[:, second]
        crossed += left_slopes[:, second] * right_slopes[:, first]
        halves = np.where(first == second, 0.5, 1.0)
        left_mean = expected @ self.left.T
        right_mean = expected @ self.right.T

        # Up to a constant, L·R = E[L]·dR + E[R]·dL + dL·dR, which is linear in d and in d·dᵀ.
        coefficients = np.empty((len(expected), spread.shape[-1], len(self.left)))
        coefficients[:, :features] = left_mean[:, None] * right_slopes
        coefficients[:, :features] += right_mean[:, None] * left_slopes
        coefficients[:, features:] = crossed * halves[:, None]
        flat = (-1, len(self.left))
        return coefficients.reshape(flat).T @ (spread @ coefficients).reshape(flat)

    def at_fixed_jacobian(self, seconds: Array) -> Array:
        """Σ E[∇²l] if u, v and the shift stood still. `seconds` holds each pattern's Σ E[t·tᵀ]."""
        u = self.left[:, self.residuals]
        v = self.right[:, self.residuals]
        total = np.zeros((len(u), len(u)))
        for part in chunks(len(seconds), 4 * total.size):
            precision = self.precision[part]
            own = seconds[part]
            counts = own[:, -1:, -1:]
            uu = u @ precision @ u.T
            vv = v @ precision @ v.T
            uv = u @ precision @ v.T
            left_left = self.left @ own @ self.left.T
            right_right = self.right @ own @ self.right.T
            right_left = self.right @ own @ self.left.T
            mixed = (uv * (counts * transposed(uv) / 2 - right_left)).sum(0)
            total += mixed + mixed.T
            total += (uu * (counts * vv - right_right)).sum(0)
            total -= (vv * left_left).sum(0)
        return total

    def curvature(self, seconds: Array) -> Array:
        """What the movement of u, v and the shift adds."""
        model = self.state.model
        total = seconds.sum(0)
        by_mean = total[self.residuals, -1]
        counts = seconds[:, -1, -1]
        by_cov = total[self.residuals, self.residuals] - np.tensordot(counts, self.precision, 1)
        gradient = self.layout.gradient(by_mean, by_cov)
        curvature = self.state.curvature(self.layout, gradient)
        # The products' share of the means differs from row to row.
        heads = model.i[model.a]
        tails = model.j[model.a]
        left_with_t = self.left[model.a] @ total
        through_products = left_with_t[:, self.products] @ self.effects[tails].T
        through_products *= self.state.total[np.ix_(tails, heads)]
        curvature[model.a, model.a] += through_products + through_products.T
        return curvature
