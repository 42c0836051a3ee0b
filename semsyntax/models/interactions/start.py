"""The linear model that stands in for a nonlinear one, to give it start values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import inadmissible_parts
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import well_conditioned
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable


def linear_model(table: ParameterTable, changed: Mapping[int, Parameter]) -> Model:
    """With the `changed` rows, and with only those equalities that leave them alone."""
    parameters = [changed.get(row, p)._replace(lower=None, upper=None) for row, p in enumerate(table.parameters)]
    formulas = table.formulas
    equalities = (each for each in formulas.constraints if each.is_equality and formulas.linear_form(each))
    kept = tuple(each for each in equalities if formulas.rows_in(each).isdisjoint(changed))
    linear = replace(table, parameters=tuple(parameters), formulas=replace(formulas, constraints=kept), rules=())
    return compile_model(linear)


def linear_estimates(model: Model, samples: Sequence[GroupSample], estimator: Estimator) -> Array:
    """The value of every row at the linear model's optimum, or at its start if that optimum is no use."""
    try:
        descent = estimator.solve(Search(well_conditioned(model, samples), samples))
    except EstimationError:
        descent = None
    if descent is not None and descent.converged and not inadmissible_parts(descent.point):
        return descent.point.values.copy()
    guess = model.parametrization.nearest(start_values(model, list(samples)))
    return model.values(guess, model.constants(samples))


def given_starts(model: Model, samples: Sequence[GroupSample]) -> list[Array]:
    """The guess that holds the user's own start values, if there are any."""
    has_some = any(parameter.start is not None for parameter in model.table.parameters)
    return [start_values(model, list(samples))] if has_some else []
