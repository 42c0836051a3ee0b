"""What a model's estimates tend to: its fit to the population's own moments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.errors import DataError
from semsyntax.common.linalg import outer, submatrix
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.pipeline import prepare
from semsyntax.kinds.ordinal.sample import OrdinalSample
from semsyntax.sample.gamma import covariate_slopes
from semsyntax.sample.group import GroupSample
from semsyntax.simulation.missingness import Missingness
from semsyntax.simulation.population import Population
from semsyntax.simulation.structure import Structure
from semsyntax.syntax.statements import Statement

_TEMPLATE_ROWS = 10_000


def template_of(population: Population) -> pd.DataFrame:
    """A large complete sample. It gives the model its variables and categories, and a weight matrix if it needs one."""
    factor = math.ceil(_TEMPLATE_ROWS / sum(population.sizes))
    large = replace(population, sizes=[factor * n for n in population.sizes], missingness=Missingness({}, None))
    return large.draw(np.random.default_rng(0))


def target_of(
    population: Population, template: pd.DataFrame, statements: Sequence[Statement], options: Mapping[str, Any]
) -> tuple[FittedModel, bool]:
    """The solution, and whether it is exact. It is not if the model has a product, whose moments are unknown."""
    table, sample, settings = prepare(statements, template, options)
    structures = {structure.label: structure for structure in population.structures}
    exact = all(
        group.label in structures and set(group.source_cases.names) <= set(structures[group.label].observed)
        for group in sample.groups
    )
    if exact:
        sample = replace(sample, groups=tuple(_exact(group, structures[group.label]) for group in sample.groups))
    return solve(compile_model(table), sample, settings), exact


def _exact(group: GroupSample, structure: Structure) -> GroupSample:
    y = np.array([structure.observed.index(name) for name in group.names])
    if not isinstance(group, OrdinalSample):
        mean, cov = structure.mean[y], submatrix(structure.cov, y, y)
        return GroupSample(
            label=group.label,
            names=group.names,
            n=group.n,
            mean=mean,
            cov=cov,
            request=group.request,
            cases=group.cases,
        )
    x = np.array([structure.observed.index(name) for name in group.request.covariates], dtype=np.intp)
    slopes = covariate_slopes(structure.cov, x)[:, y].T
    cov = submatrix(structure.cov, y, y) - slopes @ submatrix(structure.cov, x, y)
    intercepts, layout = structure.mean[y] - slopes @ structure.mean[x], group.layout
    scale, location = np.ones(len(y)), intercepts[layout.owner]
    for i in layout.ordinal:
        cuts = structure.thresholds.get(group.names[i], np.empty(0))
        if len(cuts) != layout.categories[i] - 1:
            raise DataError(f"A category of {group.names[i]} is too rare to occur in a sample. Move its thresholds.")
        scale[i] = cov[i, i] ** -0.5
        location[layout.owner == i] = (cuts - intercepts[i]) * scale[i]
    cov = cov * outer(scale, scale)
    statistics = replace(group.statistics, location=location, slopes=slopes * scale[:, None], cov=cov)
    return replace(group, cov=cov, statistics=statistics)
