"""Observed predictors that keep a distribution of their own: that of a fit's data, or of their categories."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import correlation, square_root, submatrix
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.results.diagnostics.regression_surface import NonlinearTerms, closure
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# This many points give the shares of the combinations of correlated categories to about four decimals.
_SOBOL_POINTS = 2**16
# It keeps raking finite where no weights reach the moments.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Predictors:
    """A discrete joint distribution. It is independent of any other in the population."""

    names: tuple[str, ...]
    values: Array
    """One combination a row."""
    weights: Array
    """In proportion to their probabilities."""
    is_representative: bool = True
    """False for the complete cases of incomplete data."""

    @lazy
    def mean(self) -> Array:
        return np.average(self.values, axis=0, weights=self.weights)

    @lazy
    def cov(self) -> Array:
        return np.atleast_2d(np.cov(self.values.T, aweights=self.weights, ddof=0))

    def draw(self, generator: np.random.Generator, n: int) -> Array:
        return self.values[generator.choice(len(self.values), n, p=self.weights / self.weights.sum())]

    def without(self, names: Collection[str]) -> "Predictors":
        kept = [place for place, name in enumerate(self.names) if name not in names]
        return replace(self, names=tuple(self.names[place] for place in kept), values=self.values[:, kept])

    def reweighted(self, mean: Array, cov: Array) -> "Predictors":
        """With the nearest weights that give these moments: w·exp(λ·g), for g the moments' deviations (raking)."""
        from scipy.optimize import minimize

        sd = np.sqrt(cov.diagonal())
        z = (self.values - mean) / sd
        first, second = np.triu_indices(len(sd))
        deviations = np.hstack([z, z[:, first] * z[:, second] - correlation(cov)[first, second]])

        def dual(multipliers: Array) -> tuple[float, Array]:
            logs = np.log(self.weights) + deviations @ multipliers
            penalty = _RIDGE * multipliers
            return logsumexp(logs) + penalty @ multipliers / 2, softmax(logs) @ deviations + penalty

        multipliers = minimize(dual, np.zeros(deviations.shape[1]), jac=True, method="L-BFGS-B").x
        return replace(self, weights=softmax(np.log(self.weights) + deviations @ multipliers), is_representative=True)

    def cumulants(self, slopes: Array) -> tuple[Array, Array]:
        """The third and the fourth of the linear combination that each row of `slopes` gives."""
        centred = (self.values - self.mean) @ slopes.T
        second, third, fourth = (np.average(centred**power, axis=0, weights=self.weights) for power in (2, 3, 4))
        return third, fourth - 3 * second**2


def observed_predictors(
    table: ParameterTable, ram: Ram, cases: Cases, among: Collection[str], terms: NonlinearTerms | None = None
) -> tuple[Predictors, ...]:
    """The cases' values of each set of predictors whose means and covariances the model leaves unrestricted.

    Moderators that are no variables of the model are drawn together with all of these, since it leaves their relations
    to the predictors open.
    """
    terms = terms or NonlinearTerms(ram, np.zeros(len(table.parameters)), (), {})
    numeric = set(among).intersection(ram.variables).difference(table.thresholds, terms.products)
    columns = {name: cases.values[:, place] for place, name in enumerate(cases.names) if name in numeric}
    weights = np.ones(len(cases)) if cases.weights is None else cases.weights

    def complete_cases(names: tuple[str, ...]) -> Predictors:
        values = np.column_stack([columns[name] if name in columns else cases.side[name] for name in names])
        is_complete = ~np.isnan(values).any(axis=1)
        return Predictors(names, values[is_complete], weights[is_complete], bool(is_complete.all()))

    exogenous = [name for name in _exogenous(table, ram, terms) if name in columns]
    is_nonzero = np.array([p.status is not Status.FIXED or p.value != 0 for p in table.parameters])
    unrestricted = (names for names in _covarying(ram, exogenous, is_nonzero) if _is_unrestricted(table, ram, names))
    distributions = [joint for joint in map(complete_cases, unrestricted) if len(joint.values) > len(joint.names)]
    kept = {name for joint in distributions for name in joint.names}
    if side := [name for name in terms.inputs if name not in ram.variables]:
        joint = complete_cases((*(name for name in columns if name in kept), *side))
        if len(joint.values) <= len(joint.names):
            raise SpecificationError(
                f"Too few cases{cases.where} have all of {listing(joint.names)} to draw these from."
            )
        # The model has no moments of these moderators to which the cases could be reweighted.
        distributions = [replace(joint, is_representative=True)]
    others = {name: column[~np.isnan(column)] for name, column in columns.items() if name not in kept}
    if binary := [name for name, column in others.items() if len(np.unique(column)) == 2]:
        warn(
            f"The data have two values of {listing(binary)}{cases.where}, but the samples will have normal values, "
            "as the model says. To keep a variable binary, name it in ordered= if it is dependent, or make it a "
            "predictor whose mean, variance and covariances are free."
        )
    return tuple(distributions)


def categorical_predictors(
    table: ParameterTable, ram: Ram, values: Array, terms: NonlinearTerms
) -> tuple[Predictors, ...]:
    """Those that thresholds cut, with their categories numbered from 1. Their `values` are changed in place.

    The text's moments of such a predictor are those of its normal response. They become the moments of the category
    number, less 1, so that a slope is the difference between neighbouring categories.
    """
    names = [name for name in _exogenous(table, ram, terms) if name in table.thresholds]
    cuts = thresholds_of(ram, values)
    _, cov, mean = ram.matrices(values)
    cut_cov = cut_moments(ram.variables, mean, cov, {name: cuts[name] for name in names})[1]
    distributions = []
    for related in _covarying(ram, names, values):
        places = np.array([ram.variables.index(name) for name in related])
        among = submatrix(cov, places, places)
        if not np.linalg.eigvalsh(among)[0] > 0:
            raise SpecificationError(
                f"The covariance matrix of {listing(related)} is not positive definite, so thresholds cannot cut it. "
                "Lower the covariances, or raise the variances."
            )
        predictors = _categories(related, among, [cuts[ram.variables[i]] - mean[i] for i in places])
        cut_cov[np.ix_(places, places)] = predictors.cov
        mean[places] = predictors.mean - 1
        distributions.append(predictors)
    for index, i, j in ram.covariances:
        values[index] = cut_cov[i, j]
    for index, i, _ in ram.intercepts:
        values[index] = mean[i]
    return tuple(distributions)


def thresholds_of(ram: Ram, values: Array) -> dict[str, Array]:
    cuts: dict[str, list[float]] = {}
    for index, i, _ in ram.thresholds:
        cuts.setdefault(ram.variables[i], []).append(values[index])
    for name, thresholds in cuts.items():
        if not (np.diff(thresholds) > 0).all():
            raise SpecificationError(f"The thresholds of {name} must rise, as in '{name} | -0.5*t1 + 0.5*t2'.")
    return {name: np.array(thresholds) for name, thresholds in cuts.items()}


def cut_moments(names: Sequence[str], mean: Array, cov: Array, cuts: Mapping[str, Array]) -> tuple[Array, Array]:
    """The moments of normal variables, of which some are replaced by their category numbers, from 1.

    For standardized thresholds a and b, a number has the covariance Σ φ(a)·Cov(z, y) with an uncut y, and with
    another number Σ ∫ φ₂(a, b; r) dr from 0 to their responses' correlation (Plackett's identity).
    """
    cut_mean = mean.copy()
    slopes = np.ones(len(names))
    standard = {}
    for name, thresholds in cuts.items():
        i = names.index(name)
        sd = np.sqrt(max(cov[i, i], np.finfo(float).eps))
        standard[i] = (thresholds - mean[i]) / sd
        cut_mean[i] = 1 + ndtr(-standard[i]).sum()
        slopes[i] = np.exp(-(standard[i] ** 2) / 2).sum() / np.sqrt(2 * np.pi) / sd
    cut_cov = cov * np.outer(slopes, slopes)
    for i, a in standard.items():
        cut_cov[i, i] = (ndtr(-np.maximum.outer(a, a)) - np.outer(ndtr(-a), ndtr(-a))).sum()
        for j, b in standard.items():
            if j < i and cov[i, i] * cov[j, j] > 0:
                cut_cov[i, j] = cut_cov[j, i] = _cut_covariance(a, b, cov[i, j] / np.sqrt(cov[i, i] * cov[j, j]))
    return cut_mean, cut_cov


def _cut_covariance(first: Array, second: Array, rho: float) -> float:
    """Gauss-Legendre quadrature in the angle whose sine is r, where the integrand is smooth."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    half = np.arcsin(np.clip(rho, -1, 1)) / 2
    angles = half * (nodes + 1)
    a = first[:, None, None]
    b = second[None, :, None]
    densities = np.exp(-(a * a - 2 * a * b * np.sin(angles) + b * b) / (2 * np.cos(angles) ** 2)) / (2 * np.pi)
    return float(half * (densities @ weights).sum())


def _categories(names: tuple[str, ...], cov: Array, cuts: Sequence[Array]) -> Predictors:
    if len(names) == 1:
        shares = np.diff(np.r_[0, ndtr(cuts[0] / np.sqrt(cov[0, 0])), 1])
        return Predictors(names, np.arange(1.0, len(shares) + 1)[:, None], shares)
    from scipy.stats import qmc

    uniform = qmc.Sobol(len(names), scramble=False).random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS
    responses = ndtri(uniform) @ square_root(cov).T
    numbers = np.column_stack(
        [1.0 + thresholds.searchsorted(column) for thresholds, column in zip(cuts, responses.T, strict=True)]
    )
    combinations, counts = np.unique(numbers, axis=0, return_counts=True)
    return Predictors(names, combinations, counts)


def _exogenous(table: ParameterTable, ram: Ram, terms: NonlinearTerms) -> list[str]:
    """The observed variables that have effects, and no causes."""
    causes = {ram.variables[cell.j] for cell in ram.paths}.union(terms.inputs)
    effects = {ram.variables[cell.i] for cell in ram.paths}.union(terms.outputs)
    observed = {name for block in table.blocks for name in block.roles.observed}
    return [name for name in ram.variables if name in (causes - effects) & observed]


def _covarying(ram: Ram, names: Sequence[str], values: Array) -> list[tuple[str, ...]]:
    """The names, in sets between which the values of all covariances are 0."""
    places = np.array([ram.variables.index(name) for name in names], dtype=np.intp)
    cov = submatrix(ram.matrices(values)[1], places, places)
    connected = closure((cov != 0) | np.eye(len(names), dtype=bool))
    return list(dict.fromkeys(tuple(compress(names, members)) for members in connected))


def _is_unrestricted(table: ParameterTable, ram: Ram, names: Sequence[str]) -> bool:
    places = {ram.variables.index(name) for name in names}
    covariances = [index for index, i, j in ram.covariances if i in places and j in places]
    means = [index for index, i, _ in ram.intercepts if i in places]
    uses = Counter(p.label for p in table.parameters if p.label)
    parameters = [table.parameters[index] for index in covariances + means]
    has_all = len(covariances) == len(names) * (len(names) + 1) // 2
    return has_all and all(p.status is not Status.FIXED and uses[p.label] < 2 for p in parameters)
