"""What a model's estimates tend to: its fit to the population's own moments."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.pipeline import prepare
from semsyntax.simulation.population import Population
from semsyntax.syntax.statements import Statement


def target_of(
    population: Population, template: pd.DataFrame, statements: Sequence[Statement], options: Mapping[str, Any]
) -> tuple[FittedModel, bool]:
    """The solution, and whether it is exact. It is not if the model has a product, whose moments are unknown."""
    table, sample, settings = prepare(statements, template, options)
    model = compile_model(table)
    exact = population.exact(sample) if all(block.is_linear for block in model.blocks) else None
    target = solve(model, exact or sample, settings)
    target.reported.align_with_loadings(population.loading)
    return target, exact is not None
