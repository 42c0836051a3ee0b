"""The normal density of cases with missing values, casewise parameters, and predictors that differ by node."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, outer, submatrix, transposed
from semsyntax.common.patterns import Grouping, distinct_rows, precision_and_log_scale
from semsyntax.data.layout import layout_of
from semsyntax.likelihood.casewise import ChainRule, Formula, Moderators, casewise_values
from semsyntax.likelihood.density import Density, Latent, Means, Terms, Values, Variable
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.ram import Ram

# A path with one of these indices has that fixed value, which the parameter table need not hold.
ONE = -1
MINUS_ONE = -2


class Equations:
    """A RAM in which some variables are predictors: they have no causes, and their values are supplied."""

    def __init__(
        self,
        ram: Ram,
        places: Mapping[Variable, int],
        predictors: Mapping[int, tuple[Variable, ...]],
        formulas: Mapping[int, Formula],
        free: Collection[int],
    ) -> None:
        self.places = places
        """Where each variable stands in the RAM."""
        self.predictors = predictors
        """For each predictor's place, the variables whose product it is."""
        self.paths = PathModel(ram, {*free, *formulas})
        self.formulas = {index: formulas[index] for index in self.paths.rows.tolist() if index in formulas}
        self.chain_rule = ChainRule(self.paths.rows, self.formulas, free)

    def state(self, table: Array, moderators: Moderators, count: int) -> PathState:
        """The solved equations for `count` sets of moderators. Without formulas, one solution serves them all."""
        with_constants = np.append(table, [-1.0, 1.0])
        values = casewise_values(with_constants, self.formulas, moderators, count if self.formulas else 1)
        return PathState(self.paths, values)


class Normal(Density):
    """w ~ N(μ + G·s, Σ), where w holds a case's observed values and the `latent` variables.

    μ and Σ are the moments with the predictors s at 0, and G holds the predictors' total effects. A predictor may be
    a product of variables in w, as long as it does not affect them (Klein and Moosbrugger 2000).
    """

    def __init__(
        self,
        equations: Equations,
        units: Array,
        observed: Mapping[Variable, Array],
        latent: Sequence[Variable],
        known: Mapping[Variable, Array],
        moderators: Moderators,
    ) -> None:
        """`observed` has NaN for a missing value. `known` has the observed parts of the predictors."""
        self.equations = equations
        self.parameters = equations.chain_rule.parameters
        self.units = units
        self.latent = latent
        self.known = known
        self.places = np.array([equations.places[variable] for variable in (*observed, *latent)], dtype=np.intp)
        count = len(units)
        data = np.zeros((len(self.places), count))
        data[: len(observed)] = np.reshape(list(observed.values()), (len(observed), count))
        present = ~np.isnan(data)
        self.data = np.where(present, data, 0.0)

        # Cases with the same moderators and the same missing values share their matrices.
        names = list(moderators) if equations.formulas else []
        distinct, codes = distinct_rows(np.column_stack([present.T, *(moderators[name] for name in names)]))
        self.patterns = Grouping(codes, len(distinct))
        self.present = distinct[:, : len(present)] > 0
        self.moderators = dict(zip(names, distinct[:, len(present) :].T, strict=True))

    def at(self, values: Values, latent: Latent) -> "NormalTerms":
        terms = [(variable,) for variable in self.latent] + list(self.equations.predictors.values())
        by_node = latent.products(terms, self.known, len(self.units))
        if self not in values.cache:
            first_node = by_node.reshape(len(terms), prod(latent.nodes), len(self.units))[:, 0]
            values.cache[self] = _Moments(self, values.table, first_node)
        return NormalTerms(values.cache[self], by_node)

    def size(self, nodes: int) -> int:
        width = max(len(self.parameters), self.equations.paths.size)
        return width * (nodes * len(self.units) + 3 * width * self.patterns.count)

    def times(self, matrices: Array, vectors: Array) -> Array:
        """Each pattern's matrix times the vectors of its cases."""
        size, *nodes, count = vectors.shape
        shape = (matrices.shape[1], *nodes, count)
        if len(matrices) == 1:
            return (matrices[0] @ vectors.reshape(size, prod(nodes) * count)).reshape(shape)
        by_case = vectors.reshape(size, prod(nodes), count).transpose(2, 0, 1)
        products = matrices[self.patterns.codes] @ by_case
        return products.transpose(1, 2, 0).reshape(shape)

    def by_case(self, by_pattern: Array, nodes: int) -> Array:
        """From patterns × values to values × `nodes` axes of length one × cases."""
        columns = by_pattern.T if len(by_pattern) == 1 else by_pattern.T.take(self.patterns.codes, -1)
        return _at_every_node(columns, nodes)


def _at_every_node(by_case: Array, nodes: int) -> Array:
    return by_case.reshape(len(by_case), *(1,) * nodes, by_case.shape[-1])


class _Moments:
    """What does not depend on the nodes. Each matrix has a leading axis for the patterns, or of length one.

    With f for the latent variables and predictors at a node, the residuals are r = r₀ + D·(f − f₀). Each case's f₀ is
    one of its nodes, so that no digits are lost where f is far from zero.
    """

    def __init__(self, normal: Normal, table: Array, origin: Array) -> None:
        equations = normal.equations
        self.normal = normal
        self.table = table
        self.origin = origin
        """f₀."""
        self.state = equations.state(table, normal.moderators, normal.patterns.count)
        places = normal.places
        self.cov = submatrix(self.state.cov, places, places)
        self.precision, log_scale = precision_and_log_scale(self.cov, normal.present)
        self.effects = self.state.total[:, :, list(equations.predictors)]
        """The total effects of the predictors on all variables."""

        of_latent = np.eye(len(places))[:, len(places) - len(normal.latent) :]
        of_latent = np.broadcast_to(of_latent, (len(self.cov), *of_latent.shape))
        self.slopes = np.concatenate([of_latent, -self.effects[:, places]], -1)
        """D."""
        self.residuals = normal.data - normal.by_case(self.state.mean[:, places], 0) + normal.times(self.slopes, origin)
        self.weighted = normal.times(self.precision, self.residuals)
        """Σ⁻¹·r₀."""
        distances = np.einsum("in,in->n", self.residuals, self.weighted)
        self.constant = -(log_scale[normal.patterns.codes] + distances) / 2
        self.linear = -normal.times(transposed(self.slopes), self.weighted)
        self.quadratic = -transposed(self.slopes) @ self.precision @ self.slopes / 2

    @lazy
    def cells(self) -> "_Cells":
        return _Cells(self)

    @lazy
    def formula_slopes(self) -> Array:
        normal = self.normal
        return normal.equations.chain_rule.slopes(self.table, normal.moderators, normal.patterns.count)


class _Cells:
    """Each free cell has dΣ = u·vᵀ + v·uᵀ and dμ = shift·u, with u and v in the columns of these matrices.

    For e = (Σ⁻¹r, s, 1), its score is L·R − uᵀΣ⁻¹v, where L = uᵀΣ⁻¹r and R = vᵀΣ⁻¹r + shift are linear in e.
    """

    def __init__(self, moments: _Moments) -> None:
        state = moments.state
        paths = state.model
        places = moments.normal.places
        jacobian = state.jacobian(layout_of(paths.size, True))
        shift = jacobian.shift
        # These two have all variables, and not only the modelled ones.
        self.all_u = jacobian.basis.take(jacobian.u, -1)
        self.all_v = jacobian.basis.take(jacobian.v, -1) * jacobian.half
        self.u = self.all_u[:, places]
        self.v = self.all_v[:, places]
        # The shift of a path is the mean of its cause, which the predictors move.
        shift_by_predictor = np.zeros((len(shift), len(paths.rows), moments.effects.shape[-1]))
        shift_by_predictor[:, paths.a] = moments.effects[:, paths.j[paths.a]]
        self.right = np.concatenate([transposed(self.v), shift_by_predictor, shift[..., None]], -1)
        self.left = np.zeros(self.right.shape)
        self.left[..., : len(places)] = transposed(self.u)
        self.weighted_u = moments.precision @ self.u
        self.traces = (self.weighted_u * self.v).sum(1)
        self._precision = moments.precision

    def products(self) -> tuple[Array, Array, Array]:
        """uₐᵀΣ⁻¹u_b, vₐᵀΣ⁻¹v_b and uₐᵀΣ⁻¹v_b, for all pairs of cells."""
        uu = transposed(self.weighted_u) @ self.u
        vv = transposed(self.v) @ self._precision @ self.v
        uv = transposed(self.weighted_u) @ self.v
        return uu, vv, uv


class NormalTerms(Terms):
    def __init__(self, moments: _Moments, by_node: Array) -> None:
        """`by_node` is f."""
        self.moments = moments
        self.normal = moments.normal
        self.by_node = by_node
        self.node_axes = by_node.ndim - 2
        self.offsets = by_node - _at_every_node(moments.origin, self.node_axes)
        slopes = self.normal.times(moments.quadratic, self.offsets)
        slopes += _at_every_node(moments.linear, self.node_axes)
        self.loglik = np.einsum("i...,i...->...", slopes, self.offsets) + moments.constant

    @lazy
    def _terms(self) -> Array:
        """e = (Σ⁻¹r, s, 1)."""
        moments = self.moments
        weighted = self.normal.times(moments.precision @ moments.slopes, self.offsets)
        weighted += _at_every_node(moments.weighted, self.node_axes)
        predictors = self.by_node[len(self.normal.latent) :]
        return np.concatenate([weighted, predictors, np.ones((1, *self.loglik.shape))])

    @lazy
    def scores(self) -> Array:
        normal = self.normal
        cells = self.moments.cells
        scores = normal.times(cells.left, self._terms)
        scores *= normal.times(cells.right, self._terms)
        scores -= normal.by_case(cells.traces, self.node_axes)
        if not normal.equations.formulas:
            return scores
        slopes = normal.by_case(self.moments.formula_slopes, self.node_axes)
        return scores[normal.equations.chain_rule.cells] * slopes

    def total_scores(self, weights: Array) -> Array:
        """L and R are linear in f − f₀, so the sum of L·R needs only the first two moments of that over the nodes."""
        normal = self.normal
        moments = self.moments
        if not self.node_axes or normal.patterns.count > 1:
            return super().total_scores(weights)
        cells = moments.cells
        count = len(normal.units)
        offsets = self.offsets.reshape(len(self.offsets), -1, count)
        weighted = offsets * weights.reshape(-1, count)
        total = weights.reshape(-1, count).sum(0)
        first = weighted.sum(1)
        second = np.einsum("aqn,bqn->abn", weighted, offsets).reshape(-1, count)

        latent = len(normal.latent)
        at_origin = np.concatenate([moments.weighted, moments.origin[latent:], np.ones((1, count))])
        of_predictors = np.eye(len(offsets) + 1, len(offsets))[latent:]
        slopes = np.concatenate([moments.precision[0] @ moments.slopes[0], of_predictors])
        left, right = cells.left[0] @ at_origin, cells.right[0] @ at_origin
        left_slopes, right_slopes = cells.left[0] @ slopes, cells.right[0] @ slopes
        scores = left * (right * total + right_slopes @ first) + right * (left_slopes @ first)
        scores += outer(left_slopes, right_slopes).reshape(len(scores), -1) @ second - cells.traces.T * total
        return scores[normal.equations.chain_rule.cells] * moments.formula_slopes.T

    def _second_moments(self, terms: Array, weights: Array) -> Array:
        """Σ weight·e·eᵀ over each pattern's cases and nodes."""
        patterns = self.normal.patterns
        terms = terms.reshape(len(terms), -1, len(patterns.codes))
        weighted = terms * weights.reshape(terms.shape[1:])
        if patterns.count == 1:
            return np.tensordot(weighted, terms, ([1, 2], [1, 2]))[None]
        return patterns.totals(weighted.transpose(2, 0, 1) @ terms.transpose(2, 1, 0))

    def hessian(self, weights: Array) -> Array:
        moments = self.moments
        cells = moments.cells
        paths = moments.state.model
        seconds = self._second_moments(self._terms, weights)
        counts = seconds[:, -1:, -1:]
        uu, vv, uv = cells.products()
        left_seconds = cells.left @ seconds
        left_left = left_seconds @ transposed(cells.left)
        left_right = left_seconds @ transposed(cells.right)
        right_right = cells.right @ seconds @ transposed(cells.right)

        # Half of the Hessian if u, v and the shift stood still. Its transpose is the other half.
        half = transposed(uv) * (counts * uv / 2 - left_right)
        half += (uu * (counts * vv - right_right) - vv * left_left) / 2

        # A path from j moves another cell's u by u·(its u at j), and likewise its v.
        causes = paths.j[paths.a]
        score_sums = left_right - counts * uv
        half[:, paths.a] += cells.all_u[:, causes] * score_sums[:, paths.a]
        through_v = cells.all_v[:, causes] * (left_left - counts * uu)[:, paths.a]
        through_v[..., paths.a] /= 2
        half[:, paths.a] += through_v

        normal = self.normal
        by_cell = half + transposed(half)
        slopes = moments.formula_slopes
        return normal.equations.chain_rule.hessian(
            moments.table, normal.moderators, by_cell, slopes, diagonal(score_sums)
        )

    def information(self, weights: Array, covariates: Collection[Variable]) -> Array:
        """The expected information of a model without predictors, given each case's covariates x.

        For two cells it is uₐᵀΣ⁻¹u_b·E(Rₐ·R_b | x) + uₐᵀΣ⁻¹v_b·vₐᵀΣ⁻¹u_b.
        """
        normal = self.normal
        moments = self.moments
        cells = moments.cells
        is_covariate = np.isin(normal.places, [normal.equations.places[variable] for variable in covariates])
        precision, _ = precision_and_log_scale(moments.cov, normal.present & is_covariate)
        expected_terms = np.concatenate([normal.times(precision, moments.residuals), self._terms[-1:]])
        seconds = self._second_moments(expected_terms, weights)
        counts = seconds[:, -1:, -1:]
        # E(e·eᵀ | x) is the product of e's means, plus the variance that x leaves to Σ⁻¹r.
        seconds[:, :-1, :-1] += counts * (moments.precision - precision)
        uu, _, uv = cells.products()
        right_right = cells.right @ seconds @ transposed(cells.right)
        by_cell = uu * right_right + counts * uv * transposed(uv)
        return normal.equations.chain_rule.matrix(by_cell, moments.formula_slopes)

    def conditional(self, variables: Sequence[Variable]) -> tuple[Array, Array]:
        """Their means and standard deviations given w: μ + G·s + C·Σ⁻¹r and √diag(Ω − C·Σ⁻¹·Cᵀ), for C = Cov(·, w)."""
        moments = self.moments
        state = moments.state
        places = np.array([self.normal.equations.places[variable] for variable in variables], dtype=np.intp)
        with_modelled = submatrix(state.cov, places, self.normal.places)
        slopes = np.concatenate([with_modelled, moments.effects[:, places], state.mean[:, places, None]], -1)
        explained = (with_modelled @ moments.precision * with_modelled).sum(-1)
        sd = np.sqrt(np.maximum(diagonal(state.cov)[:, places] - explained, 0.0))
        return self.normal.times(slopes, self._terms), self.normal.by_case(sd, self.node_axes)

    def means(self, weights: Array) -> list[Means]:
        variables = list(self.normal.equations.places)
        by_node, _ = self.conditional(variables)
        means = (by_node * weights).sum(tuple(range(1, 1 + self.node_axes)))
        return [Means(variable, self.normal.units, mean) for variable, mean in zip(variables, means, strict=True)]

    def missed(self) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Prior:
    """The distribution of a level's latent variables, given only data that are linear in them.

    It tells an integral where to begin looking for its integrand, and all the integrand's peaks lie within it.
    """

    normal: Normal
    variables: Sequence[Variable]
    passes: int
    """1 if no product affects the variables. Each further pass puts the last means into the products."""

    def moments(self, values: Values, latent: Latent, wanted: Sequence[Variable]) -> tuple[Array, Array]:
        """The means and standard deviations of some of the variables: variables × nodes × units."""
        means: Array = np.zeros((len(self.variables), 1))
        for _ in range(self.passes):
            guessed = {**latent.values, **dict(zip(self.variables, means, strict=True))}
            means, sd = self.normal.at(values, Latent(guessed, latent.nodes)).conditional(self.variables)
        chosen = [self.variables.index(variable) for variable in wanted]
        return means[chosen], np.broadcast_to(sd, means.shape)[chosen]
