"""What a model's estimates tend to: its fit to the population's own moments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.pipeline import prepare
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
    return group.with_population(structure.observed, structure.mean, structure.cov, structure.thresholds)
