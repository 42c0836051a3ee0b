"""The moments that a model with composites implies (Dijkstra 2017), and the parameters that it reports."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, outer, pseudo_inverse, submatrix, times_vector, transposed
from semsyntax.data.layout import Layout, layout_of
from semsyntax.estimation.fitted import FittedModel, Reported
from semsyntax.spec.blocks import Roles, roles_of
from semsyntax.spec.compiler.blocks import DeterminedBlock, DeterminedMoments, set_residual_variances
from semsyntax.spec.compiler.paths import PathState
from semsyntax.spec.defaults import described
from semsyntax.spec.parameter import Status, key_of
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, WEIGHT, Relation, Term

# The roles of composites and their indicators, and what a model may not say of them.


Indicators = Mapping[str, tuple[str, ...]]


def indicators_of(relations: Sequence[Relation]) -> Indicators:
    """Each composite's indicators, in their written order."""
    indicators: dict[str, dict[str, None]] = {}
    for relation in relations:
        if relation.is_weight:
            indicators.setdefault(relation.lhs, {})[relation.rhs] = None
    return {composite: tuple(names) for composite, names in indicators.items()}


def roles_with_composites(relations: Sequence[Relation]) -> Roles:
    """Towards the rest of the model, a composite stands where a factor would."""
    composites = indicators_of(relations)
    factors = {relation.lhs for relation in relations if relation.is_loading}
    for relation in sorted(relations, key=lambda relation: not relation.is_weight):
        if (objection := _objection(relation, composites, factors)) is not None:
            raise SpecificationError(f"{described(relation)}: {objection}")
    as_factors = [replace(relation, op=LOADING) if relation.is_weight else relation for relation in relations]
    return replace(roles_of(as_factors), composites=composites)


def owners_of(composites: Indicators) -> dict[str, str]:
    """Each indicator's composite."""
    return {indicator: name for name, indicators in composites.items() for indicator in indicators}


def stays_within(term: Term, owners: Mapping[str, str]) -> bool:
    """Whether a term leaves the indicators alone, or is a mean or covariance among those of one composite."""
    if term.lhs not in owners and term.rhs not in owners:
        return True
    return term.is_intercept or (term.is_second_moment and owners.get(term.lhs) == owners.get(term.rhs))


def _objection(relation: Relation, composites: Indicators, factors: set[str]) -> str | None:
    owners = owners_of(composites)
    lhs = relation.lhs
    rhs = relation.rhs
    if relation.is_loading and lhs in composites:
        return (
            f"{lhs} cannot be both a composite and a factor. For a composite with outcomes, write '{rhs} ~ {lhs}'. For "
            f"a factor with causes, write '{lhs} ~ {' + '.join(composites[lhs])}' in place of <~."
        )
    if relation.is_weight and (rhs in factors or rhs in composites):
        return (
            f"a composite is a sum of observed variables, and {rhs} is not one. For a sum of latent variables, write "
            f"'{lhs} =~ 0; {lhs} ~~ 0*{lhs}; {lhs} ~ 1*{' + '.join(composites[lhs])}'."
        )
    if relation.is_weight and owners[rhs] != lhs:
        return f"{rhs} also belongs to the composite {owners[rhs]}. An indicator can belong to only one."
    if relation.is_weight or stays_within(relation, owners):
        return None
    indicator = lhs if lhs in owners else rhs
    return (
        f"{indicator} belongs to the composite {owners[indicator]}, and relates to other variables only through it. "
        f"Write {owners[indicator]} here, or take {indicator} out of the composite."
    )


# The moments.
#
# For indicators x with means μ and covariances T, the composite c = wᵀx has the variance v = wᵀTw. All that the
# indicators share with other variables passes through c. So x = ν + λ·c + e, with λ = T·w/v, ν = μ − λ·wᵀμ and
# Cov(e) = T − v·λ·λᵀ. These are the RAM cells, which the table holds as hidden parameters.


# A complex step has no difference to round, so it can be as small as this (Squire and Trapp 1998).
_STEP = 1e-150


@dataclass(frozen=True, eq=False)
class Composite:
    name: str
    indicators: tuple[str, ...]
    layout: Layout
    inputs: Array
    """The indices of w, then of μ and T."""
    outputs: Array
    """The indices of λ, then of ν and Cov(e)."""

    def cells(self, inputs: Array) -> Array:
        """The outputs, then the composite's variance and mean. Leading axes are a batch."""
        weights = inputs[..., : self.layout.p]
        means, cov = self.layout.split(inputs[..., self.layout.p :])
        with_composite = times_vector(cov, weights)
        variance = _dot(with_composite, weights)
        loadings = with_composite / variance
        mean = np.zeros(variance.shape)
        intercepts = None
        if self.layout.means:
            mean = _dot(means, weights)
            intercepts = means - loadings * mean
        residuals = self.layout.vector(intercepts, cov - outer(loadings, with_composite))
        return np.concatenate([loadings, residuals, variance, mean], -1)

    def jacobian(self, inputs: Array) -> Array:
        """The derivative of `cells` (rows) with respect to the inputs."""
        return _derivative(self.cells, inputs)

    def curvature(self, inputs: Array, gradient: Array) -> Array:
        """The Hessian of gradientᵀ·`cells` in the inputs."""
        return _derivative(partial(self._pull_back, gradient[..., None, :]), inputs)

    def _pull_back(self, gradient: Array, inputs: Array) -> Array:
        """The derivative of gradientᵀ·`cells` with respect to the inputs, less that of its linear terms.

        Let the gradient hold a for λ, b for ν, R for Cov(e), α for the variance v and β for the mean m. With u = T·w,
        the other terms are q/v + α·v + β·m, where q = (a − b·m)ᵀu − ½·uᵀRu.
        """
        layout = self.layout
        p = layout.p
        weights = inputs[..., :p]
        means, cov = layout.split(inputs[..., p:])
        a = gradient[..., :p]
        b, r = layout.split_gradient(gradient[..., p:-2])
        if not layout.means:
            means = b = np.zeros(p)
        u = times_vector(cov, weights)
        v = _dot(u, weights)
        linear = a - b * _dot(means, weights)
        r_u = times_vector(r, u)
        q = _dot(linear - r_u / 2, u)
        by_v = gradient[..., -2:-1] - q / v**2
        by_m = gradient[..., -1:] - _dot(b, u) / v
        by_u = (linear - r_u) / v + by_v * weights

        by_weights = times_vector(cov, by_u) + by_v * u + by_m * means
        by_cov = outer(by_u, weights)
        by_moments = layout.gradient(by_m * weights, by_cov + transposed(by_cov))
        return np.concatenate([by_weights, by_moments], -1)


def _derivative(function: Callable[[Array], Array], inputs: Array) -> Array:
    """The Jacobian of a function that takes batches, by a complex step in each input."""
    stepped = inputs[..., None, :] + 1j * _STEP * np.eye(inputs.shape[-1])
    return transposed(function(stepped).imag) / _STEP


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(-1, keepdims=True)


def indicator_terms(name: str, op: str, indicators: Sequence[str], has_means: bool) -> list[tuple[str, str, str]]:
    """A composite's weights or loadings, as `op` says, and then its indicators' moments in the order of a `Layout`."""
    terms = [(name, op, indicator) for indicator in indicators]
    terms += [(indicator, INTERCEPT, "") for indicator in indicators if has_means]
    return terms + [(first, COVARIANCE, second) for first, second in combinations_with_replacement(indicators, 2)]


def composites_of(table: ParameterTable, index: int) -> list[Composite]:
    index_of = {(table.parameters[i].hidden, table.parameters[i].key): i for i in table.block_indices[index]}
    has_means = table.switches.meanstructure
    composites = []
    for name, indicators in table.blocks[index].roles.composites.items():
        inputs, outputs = (
            np.array([index_of[is_hidden, key_of(*term)] for term in indicator_terms(name, op, indicators, has_means)])
            for op, is_hidden in ((WEIGHT, False), (LOADING, True))
        )
        composites.append(Composite(name, indicators, layout_of(len(indicators), has_means), inputs, outputs))
    return composites


class CompositeBlock(DeterminedBlock):
    """Each composite's total variance and mean are given, so its residual variance and its intercept follow."""

    takes_batches = True

    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        self.composites = composites_of(table, index)
        inputs = np.concatenate([composite.inputs for composite in self.composites]).tolist()
        super().__init__(ram, free, table, index, [composite.name for composite in self.composites], inputs)
        intercept_of = {cell.i: cell.parameter for cell in ram.intercepts}
        with_means = self.determined if self.layout.means else self.determined[:0]
        self.intercept_indices = np.array([intercept_of[i] for i in with_means], dtype=np.intp)
        self.solved_cells += self.cells(self.intercept_indices)
        self.given_moments = np.concatenate([self.given_moments, with_means])
        self.input_jacobians = [self.selector(composite.inputs) for composite in self.composites]
        """For each composite, the derivative of its inputs with respect to the free parameters."""

    def implied(self, values: Array) -> "CompositeMoments":
        moments = []
        for composite in self.composites:
            cells = composite.cells(values.take(composite.inputs, -1))
            values[..., composite.outputs] = cells[..., :-2]
            moments.append(cells[..., -2:])
        variances, means = np.moveaxis(np.stack(moments, -1), -2, 0)

        values[..., self.intercept_indices] = 0.0
        at_zero = set_residual_variances(self.paths, values, self.determined, self.variance_indices, variances)
        if self.layout.means:
            total_effects = submatrix(at_zero.total, self.determined, self.determined)
            unexplained = means - at_zero.mean.take(self.determined, -1)
            values[..., self.intercept_indices] = times_vector(general_inverse(total_effects), unexplained)
        return CompositeMoments(self, PathState(self.paths, values))


class CompositeMoments(DeterminedMoments):
    block: CompositeBlock

    @lazy
    def cell_jacobian(self) -> Array:
        block = self.block
        values = self.paths.values
        jacobian = np.tile(block.selector(block.paths.rows), (*values.shape[:-1], 1, 1))
        of_variances = []
        of_means = []
        for composite, of_inputs in zip(block.composites, block.input_jacobians, strict=True):
            of_cells = composite.jacobian(values.take(composite.inputs, -1)) @ of_inputs
            jacobian[..., block.cells(composite.outputs), :] = of_cells[..., :-2, :]
            of_variances.append(of_cells[..., -2, :])
            if self.layout.means:
                of_means.append(of_cells[..., -1, :])
        return self.with_solved_cells(jacobian, np.stack(of_variances + of_means, -2))

    def explicit_curvature(self, by_cell: Array, by_given: Array) -> Array | float:
        block = self.block
        count = len(block.composites)
        if not self.layout.means:
            by_given = np.concatenate([by_given, np.zeros(by_given.shape)], -1)
        total: Array | float = 0.0
        for k, (composite, of_inputs) in enumerate(zip(block.composites, block.input_jacobians, strict=True)):
            by_output = by_cell.take(block.cells(composite.outputs), -1)
            gradient = np.concatenate([by_output, by_given[..., k::count]], -1)
            in_inputs = composite.curvature(self.paths.values.take(composite.inputs, -1), gradient)
            total = total + of_inputs.T @ in_inputs @ of_inputs
        return total


# lavaan's convention, by which the covariances among a composite's indicators are taken as given.


# The share by which a standard error may fall short before that is said.
_TOLERATED = 0.05


class GivenCovariances(Reported):
    """They are always estimated, so that every test is right. The convention changes only what is reported."""

    def __init__(self, fitted: FittedModel) -> None:
        super().__init__(fitted)
        self.fitted = fitted
        table = fitted.table
        owners = [owners_of(block.roles.composites) for block in table.blocks]
        self.given = [
            index
            for index, p in enumerate(table.parameters)
            if p.is_second_moment and p.free and not p.written and p.lhs in owners[p.block]
        ]
        self.is_conditional = fitted.settings.se.name == "standard" and fitted.estimator.efficient

    @property
    def npar(self) -> int:
        return self.fitted.npar - len(self.given)

    @lazy
    def table(self) -> ParameterTable:  # type: ignore[override]
        parameters = list(self.fitted.table.parameters)
        for index in self.given if self.is_conditional else ():
            parameters[index] = parameters[index]._replace(status=Status.DERIVED)
        return replace(self.fitted.table, parameters=tuple(parameters))

    def covariance(self, of_theta: Array) -> Array:
        """V − V_{·g}·V_gg⁻¹·V_{g·}, which is the inverse information of the other parameters alone."""
        if not self.is_conditional or not np.isfinite(of_theta).all():
            return of_theta
        given = self.model.parametrization.index[self.given]
        with_given = of_theta[:, given]
        conditional = of_theta - with_given @ pseudo_inverse(with_given[given])[0] @ with_given.T
        conditional[given] = conditional[:, given] = 0.0
        return conditional

    def problems(self) -> list[str]:
        if not self.is_conditional or not self.fitted.identified:
            return []
        free = np.array([index for index, p in enumerate(self.table.parameters) if p.free], dtype=np.intp)
        jacobian = self.jacobian(free)
        whole = self.fitted.covariance_by(self.fitted.settings.se)
        ratios = self.fitted.standard_errors(jacobian) / self.fitted.standard_errors(jacobian, whole)
        shortfalls = np.nan_to_num(1 - ratios)
        if shortfalls.max(initial=0.0) <= _TOLERATED:
            return []
        worst = int(shortfalls.argmax())
        return [
            "As in lavaan, the standard errors take the covariances among each composite's indicators as known. That "
            f"makes them too small here, by {shortfalls[worst]:.0%} for {self.table.describe(free[worst])}. Use "
            "composites_cov='free'."
        ]
