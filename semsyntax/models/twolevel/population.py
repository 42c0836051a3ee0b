"""Two-level populations, from model text or from a fit."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from semsyntax.common.arguments import whole_number
from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import pseudo_inverse, square_root, submatrix
from semsyntax.common.wording import listing
from semsyntax.data.sample import Sample
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.twolevel.levels import Variables, level_blocks, pairs, slopes_of, variables_of
from semsyntax.models.twolevel.model_type import TwoLevel
from semsyntax.models.twolevel.results import groups_of
from semsyntax.models.twolevel.rules import TwoLevelRules, with_slopes
from semsyntax.results.diagnostics.regression_surface import NonlinearTerms
from semsyntax.simulation.population import (
    GROUP_COLUMN,
    OWN_POPULATIONS,
    LinearPopulation,
    Missingness,
    Population,
    fitted_sizes,
    linear_population,
    text_sizes,
    with_groups,
    with_population_advice,
)
from semsyntax.simulation.predictors import observed_predictors
from semsyntax.simulation.structure import Structure, population_values, products_of, structure_of
from semsyntax.spec.blocks import blocks_of
from semsyntax.spec.ram import ram_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Relation, Statement

CLUSTER_COLUMN = "cluster"
_NOT_BUILT = {
    "standardized": "Write each level's variances, as in 'y ~~ 0.2*y'.",
    "skewness": "Shape the factors and errors of both levels with latent_skewness.",
    "kurtosis": "Shape the factors and errors of both levels with latent_kurtosis.",
}
# An exact sample grows with the cube of its clusters' size.
_LARGEST_EXACT_CLUSTER = 10


@dataclass(frozen=True, eq=False)
class _Group:
    variables: Variables
    within: Structure
    between: Structure
    """Its observed variables include the slopes."""
    sizes: Array

    def columns(self, by_case: Array, by_cluster: Array, sizes: Array) -> dict[str, Array]:
        """The observed variables, from the variables of each level."""
        lower = self.within.observed
        upper = dict(zip(self.between.observed, np.repeat(by_cluster, sizes, axis=0).T, strict=True))
        values = by_case.copy()
        for slope in self.variables.slopes:
            total_effects = self.within.total[:, self.within.variables.index(slope.outcome)]
            values += np.outer(upper[slope.name] * by_case[:, lower.index(slope.covariate)], total_effects)
        columns = {name: within + upper.get(name, 0.0) for name, within in zip(lower, values.T, strict=True)}
        return columns | {name: upper[name] for name in self.variables.by_cluster}


@dataclass(frozen=True, eq=False)
class TwoLevelPopulation(Population):
    groups: Sequence[_Group]
    levels: LinearPopulation
    """Its structures are each group's within and between ones, in turn."""

    @property
    def is_linear(self) -> bool:
        return all(level.is_linear for level in self.levels.structures)

    @property
    def design(self) -> dict[str, str]:
        return {"cluster": CLUSTER_COLUMN} | ({"group": GROUP_COLUMN} if len(self.groups) > 1 else {})

    @property
    def incomplete(self) -> tuple[str, ...]:
        return self.levels.incomplete

    def loading(self, group: Hashable, factor: str, item: str) -> float:
        labelled = [each for each in self.groups if each.within.label == group] or self.groups
        loadings = {**labelled[0].between.loadings, **labelled[0].within.loadings}
        return loadings.get((factor, item), 0.0)

    def draw(self, generator: np.random.Generator) -> pd.DataFrame:
        parts = []
        for number, group in enumerate(self.groups):
            by_case = self.levels.rows(2 * number, group.sizes.sum(), generator)
            by_cluster = self.levels.rows(2 * number + 1, len(group.sizes), generator)
            columns = group.columns(by_case, by_cluster, group.sizes)
            self.levels.missingness.apply(columns, generator)
            firsts = group.sizes.cumsum() - group.sizes
            for name in group.variables.by_cluster:
                # A cluster's value is missing in all of its cases, or in none.
                columns[name] = np.repeat(columns[name][firsts], group.sizes)
            parts.append((columns, group.sizes))
        return self._frame(parts)

    def _frame(self, parts: Sequence[tuple[dict[str, Array], Array]]) -> pd.DataFrame:
        frames = []
        first = 1
        for columns, sizes in parts:
            labels = np.repeat(np.arange(first, first + len(sizes)), sizes)
            frames.append(pd.DataFrame(columns | {CLUSTER_COLUMN: labels}))
            first += len(sizes)
        return with_groups(frames, [group.within.label for group in self.groups])

    def template(self) -> pd.DataFrame:
        """A sample in which the likelihood's sums equal their expectations, so that a fit gives the true values."""
        if not self.is_linear:
            complete = replace(self.levels, missingness=Missingness({}, None))
            return replace(self, levels=complete).draw(np.random.default_rng(0))
        return self._frame([_exact_clusters(group) for group in self.groups])

    def exact(self, sample: Sample) -> Sample | None:
        known = {group.within.label: set(group.variables.observed) for group in self.groups}
        is_exact = all(known.get(group.label, set()).issuperset(group.names) for group in sample.groups)
        return sample if is_exact and self.is_linear else None

    def true_values(self, target: FittedModel) -> Array | None:
        return self.levels.true_values(target)


def _exact_clusters(group: _Group) -> tuple[dict[str, Array], Array]:
    """Every design of the slopes' covariates, crossed with every set of the other random terms.

    Given the covariates, a log-likelihood is quadratic in those terms, so only their means and covariances matter.
    """
    within = group.within
    between = group.between
    size = int(np.clip(np.round(group.sizes.mean()), 2, _LARGEST_EXACT_CLUSTER))
    width = len(within.observed)
    covariates = np.unique([within.observed.index(slope.covariate) for slope in group.variables.slopes]).astype(int)
    among = submatrix(within.cov, covariates, covariates)
    regression = within.cov[:, covariates] @ pseudo_inverse(among)[0]
    residual_cov = within.cov - regression @ among @ regression.T
    residual_cov[covariates] = residual_cov[:, covariates] = 0.0

    designs = _exact_normals(size * len(covariates))
    terms = _exact_normals(size * width + len(between.observed))
    require_memory(len(designs) * len(terms) * size, width, "Finding the true values", "Use fewer random slopes.")
    of_covariates = designs.reshape(len(designs), 1, size, len(covariates)) @ (regression @ square_root(among)).T
    of_errors = terms[:, : size * width].reshape(len(terms), size, width) @ square_root(residual_cov).T
    by_case = (within.mean + of_covariates + of_errors).reshape(-1, width)
    by_cluster = np.tile(between.mean + terms[:, size * width :] @ square_root(between.cov).T, (len(designs), 1))
    sizes = np.full(len(by_cluster), size)
    return group.columns(by_case, by_cluster, sizes), sizes


def _exact_normals(count: int) -> Array:
    """The fewest vectors of `count` numbers whose means are 0 and whose covariance matrix is the identity."""
    return np.sqrt(count + 1) * helmert(count + 1).T


def two_level_population(
    source: Sequence[Statement] | FittedModel, n: object, options: Mapping[str, Any]
) -> TwoLevelPopulation | None:
    """None for a population of one level."""
    if isinstance(source, FittedModel):
        is_two_level = isinstance(source.settings.model_type, TwoLevel)
    else:
        is_two_level = any(isinstance(r, Relation) and (r.level is not None or r.modifiers.slope) for r in source)
    if not is_two_level:
        return None
    for name, remedy in _NOT_BUILT.items():
        if options.get(name, False) is not False:
            raise SpecificationError(f"{name} is not implemented for a two-level population. {remedy}")
    shaping = dict(options)
    cluster_size = shaping.pop("cluster_size", None)
    if isinstance(source, FittedModel):
        groups = _from_fit(source, n, cluster_size)
    else:
        groups = _from_text(source, n, cluster_size)
    observed = [group.variables.observed for group in groups]
    if any(CLUSTER_COLUMN in names for names in observed):
        raise SpecificationError(f"The column '{CLUSTER_COLUMN}' holds the clusters' labels. Rename that variable.")

    structures = [structure for group in groups for structure in (group.within, group.between)]
    counts = [int(count) for group in groups for count in (group.sizes.sum(), len(group.sizes))]
    levels = linear_population(structures, counts, shaping, isinstance(source, FittedModel), observed)
    return TwoLevelPopulation(groups, levels)


def _from_text(statements: Sequence[Statement], n: object, cluster_size: object) -> list[_Group]:
    if cluster_size is None:
        raise SpecificationError("A two-level population needs cluster_size=, the number of cases in a cluster.")
    if any(isinstance(each, Relation) and (each.is_threshold or each.is_scale) for each in statements):
        raise SpecificationError("Thresholds are not implemented for a two-level population. Leave them out.")
    sizes = text_sizes(n)
    with with_population_advice():
        blocks = level_blocks(blocks_of(statements, list(sizes)))
        table, values = population_values(statements, blocks, (TwoLevelRules(),), standardized=False)
    return [_group(table, values, k, _cluster_sizes(count, cluster_size)) for k, count in enumerate(sizes.values())]


def _from_fit(fitted: FittedModel, n: object, cluster_size: object) -> list[_Group]:
    """A predictor of one level, such as a treatment, is drawn from the values of the data's cases or clusters."""
    table = fitted.table
    groups = []
    for number, (count, sample) in enumerate(zip(fitted_sizes(fitted, n), groups_of(fitted), strict=True)):
        sizes = _cluster_sizes(count, sample.clustered.sizes if cluster_size is None else cluster_size)
        group = _group(table, fitted.values, number, sizes)
        cases = sample.raw()
        counts = pd.DataFrame(cases.values, columns=cases.names).nunique()
        if binary := [name for name in group.variables.split if counts[name] == 2]:
            warn(
                f"The data have two values of {listing(binary)}{cases.where}, but the samples will have normal "
                "values: the model takes a variable at both levels as the sum of two normal parts. To keep a predictor "
                "binary, use it at level 1 only, and its cluster mean, as a column of its own, at level 2."
            )
        clusters = replace(
            cases.take(sample.order[sample.clustered.starts[:-1]]), weights=sample.clustered.cluster_weights
        )
        of_cases = observed_predictors(table, group.within.ram, cases, group.variables.within_only)
        of_clusters = observed_predictors(table, ram_of(table, 2 * number + 1), clusters, group.variables.by_cluster)
        within = group.within.with_predictors(of_cases)
        groups.append(replace(group, within=within, between=group.between.with_predictors(of_clusters)))
    return groups


def _group(table: ParameterTable, values: Array, number: int, sizes: Array) -> _Group:
    """A level may have products of its factors, as long as no random slope affects these."""
    lower, upper = pairs(table.blocks)[number]
    levels = []
    for index, block in enumerate((lower, upper), 2 * number):
        ram = ram_of(table, index)
        if block is upper:
            ram = with_slopes(ram, lower)
        products = [name for name in products_of(block) if set(name.split(":")) & set(ram.variables)]
        terms = NonlinearTerms(ram, values, products, {})
        outcomes = [terms.places[slope.outcome] for slope in slopes_of(block)]
        for part in terms.inputs:
            if part not in block.roles.indicators or terms.depends[terms.places[part], outcomes].any():
                raise SpecificationError(
                    f"A two-level population with a product of '{part}'{block.where} is not supported. Both parts "
                    "must be factors of that level that no random slope affects."
                )
        levels.append(structure_of(table, index, ram, values, {}, terms))
    within, between = levels
    return _Group(variables_of(lower, upper), within, between, sizes)


def _cluster_sizes(cases: int, given: Any) -> Array:
    """The given sizes, over and over, until the cases are used up. The last cluster gets what is left."""
    listed = list(given) if isinstance(given, list | tuple | range | np.ndarray | pd.Series) else [given]
    if not listed:
        raise SpecificationError("cluster_size is empty. Give one size, or a list of sizes that is repeated.")
    require_memory(cases, 1, "A sample of this size", "Lower n.")
    pattern = np.array([min(whole_number("cluster_size", size, 1), cases) for size in listed])
    ends = np.tile(pattern, cases // pattern.sum() + 1).cumsum()
    return np.diff(np.r_[0, ends[ends < cases], cases])


OWN_POPULATIONS.append(two_level_population)
