"""A population's parameters in the terms of a model that is fitted to it, where its moments do not give them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import outer, submatrix, times_vector
from semsyntax.estimation.fitted import FittedModel
from semsyntax.results.diagnostics.regression_surface import NonlinearTerms
from semsyntax.simulation.structure import Structure, products_of, structure_of
from semsyntax.spec.parameter import Status

# In standard deviations, for the differences between the two sets of equations.
_MATCHED = 1e-7


def matching_values(target: FittedModel, structures: Sequence[Structure], cases: Sequence[Array]) -> Array | None:
    """The values of the parameters, then of `:=`, at which the model's equations are those of the population.

    The model may give each factor another unit and origin, c·η + d. Least squares finds θ, c and d for which both have
    the same residuals v − A(v)·v − M(v) and the same S(v), at each structure's `cases` of the observed variables and at
    random values of the factors. The result is None if there are none, and NaN for a parameter that they leave open.
    """
    from scipy.optimize import least_squares

    model = target.model
    if target.table.thresholds or not target.reported.is_optimized or any(block.ram.scales for block in model.blocks):
        return None
    try:
        counts, by_block = zip(
            *(_comparison(target, i, structures, cases) for i in range(len(model.blocks))), strict=True
        )
    except SpecificationError:
        return None
    ends = np.cumsum([model.size, *(2 * count for count in counts)])

    def values_at(unknowns: Array) -> Array:
        values = model.values(unknowns[: model.size], target.point.loss.constants)
        return np.concatenate([values, target.table.formulas.defined(values)])

    def differences(unknowns: Array) -> Array:
        values = values_at(unknowns)
        metrics = np.split(unknowns, ends)[1:-1]
        return np.concatenate([of_block(values, metric) for of_block, metric in zip(by_block, metrics, strict=True)])

    start = np.concatenate([target.point.theta, *(np.repeat([1.0, 0.0], count) for count in counts)])
    with np.errstate(all="ignore"):
        if not np.isfinite(differences(start)).all():
            return None
        solution = least_squares(differences, start, x_scale="jac", gtol=1e-13, xtol=1e-13, max_nfev=50)
        if np.abs(solution.fun).max() > _MATCHED:
            return None
        values = values_at(solution.x)
        lengths = np.linalg.norm(solution.jac, axis=0)
        lengths[lengths < _MATCHED] = 1.0
        open_directions = null_space(np.linalg.qr(solution.jac / lengths, "r"), 1e-7) / lengths[:, None]
        for direction in open_directions.T:
            is_open = ~np.isclose(values_at(solution.x + direction), values_at(solution.x), 1e-5, 1e-5)
            values[is_open] = np.nan
    return values


def _comparison(
    target: FittedModel, index: int, structures: Sequence[Structure], samples: Sequence[Array]
) -> tuple[int, Callable[[Array, Array], Array]]:
    """One block's number of factors, and its differences from the population at given values and (c, d).

    It raises `SpecificationError` if the model's variables have no counterparts.
    """
    block = target.table.blocks[index]
    compiled = target.model.blocks[index]
    in_group = [pair for pair in zip(structures, samples, strict=True) if pair[0].label == block.label]
    if len(in_group) != len(target.table.blocks) // target.table.group_count:
        raise SpecificationError("The model has other groups or levels than the population.")
    population, observed = in_group[(block.level or 1) - 1]
    products = [name for name in products_of(block) if name not in population.observed]
    terms = NonlinearTerms(compiled.ram, np.ones(len(target.values)), products, compiled.moderated_cells)
    structure = structure_of(target.table, index, compiled.ram, target.values, {}, terms)
    plain = np.flatnonzero(~_is_product(structure))
    names = [structure.variables[place] for place in plain]
    counterparts = [_counterpart(name, block.roles.indicators.get(name, ()), population) for name in names]
    if block.level is not None and not set(population.observed) <= set(names):
        raise SpecificationError("The model lacks a random slope, or a variable's part at this level.")
    places = np.array([population.places[name] for name in counterparts])

    latent = np.random.default_rng(0).standard_normal((len(observed), len(population.variables) - observed.shape[1]))
    cases = np.hstack([observed, latent])
    residuals, cov = _equations(population, cases)
    covariates = {p.lhs for p in target.table.parameters if p.block == index and p.status is Status.COVARIATE}
    explained = np.flatnonzero([name in compiled.ram.variables and name not in covariates for name in names])
    if np.delete(cov[:, places[explained]], places, -1).any():
        raise SpecificationError("The model lacks a variable that covaries with its residuals.")
    factors = np.flatnonzero(places >= len(population.observed))
    sd = cases[:, places].std(0)

    def differences(values: Array, metric: Array) -> Array:
        units = np.ones(len(places))
        origins = np.zeros(len(places))
        units[factors], origins[factors] = np.split(metric, 2)
        rescaled = np.zeros((len(cases), len(structure.variables)))
        rescaled[:, plain] = units * cases[:, places] + origins
        model = structure_of(target.table, index, compiled.ram, values, {}, terms)
        model_residuals, model_cov = _equations(model, rescaled)

        of_residuals = (model_residuals[:, plain] - units * residuals[:, places]) / sd
        if not target.table.switches.meanstructure:
            of_residuals -= of_residuals.mean(0)
        of_cov = submatrix(model_cov, plain, plain) - outer(units, units) * submatrix(cov, places, places)
        return np.append(of_residuals[:, explained], (of_cov / outer(sd, sd))[:, explained])

    return len(factors), differences


def _counterpart(name: str, indicators: Sequence[str], population: Structure) -> str:
    """A factor may have another name, if it has the same indicators."""
    if name in population.variables and name not in population.responses:
        return name
    for factor in dict.fromkeys(factor for factor, _ in population.loadings):
        if {item for other, item in population.loadings if other == factor} == set(indicators):
            return factor
    raise SpecificationError(f"The population's equations do not have {name}.")


def _is_product(structure: Structure) -> Array:
    return np.array([name in structure.terms.products for name in structure.variables])


def _equations(structure: Structure, cases: Array) -> tuple[Array, Array]:
    """Each case's residuals and their covariance matrix."""
    a, s, m = structure.casewise(cases)
    with_products = np.where(_is_product(structure), m, cases)
    return with_products - times_vector(a, with_products) - m, s
