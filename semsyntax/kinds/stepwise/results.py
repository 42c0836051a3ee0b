"""Results that need only the estimates, and so hold whether or not those are an optimum."""

from collections.abc import Callable
from typing import Any

from semsyntax.diagnostics.factor_scores.scores import scorer_of
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.stepwise.fitted import StepwiseModel
from semsyntax.kinds.stepwise.kind import InSteps
from semsyntax.simulation.structure import from_solution


def _as_of_one_step(usual: Callable[..., Any]) -> Callable[..., Any]:
    def version(fitted: FittedModel, *arguments: Any) -> Any:
        assert isinstance(fitted, StepwiseModel)
        return usual(FittedModel(fitted.descent, fitted.sample, fitted.estimator.usual), *arguments)

    return version


scorer_of.register(InSteps)(_as_of_one_step(scorer_of.usual))
from_solution.register(InSteps)(_as_of_one_step(from_solution.usual))
