"""The two steps, as an estimator of the whole model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.sample import MomentBuilder, Sample
from semsyntax.estimation.estimators.base import Problem
from semsyntax.estimation.estimators.discrepancy import MomentLoss
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.options.settings import Settings
from semsyntax.likelihood.loss import Descent
from semsyntax.models.sam.kind import moment_settings
from semsyntax.models.sam.parts import Parts
from semsyntax.models.sam.steps import FactorMoments, Measurement, fit_step, measure
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import RecodedModel
from semsyntax.spec.parameter import Status


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(Descent):
    """The whole model at the estimates of both steps, which are not its optimum."""

    blocks: tuple[Measurement, ...]
    second: FittedModel
    """The structural part on the factors' moments, or else the whole model with its measurement part fixed."""
    moments: FactorMoments | None
    """None for the global method."""


class Stepwise(MaximumLikelihood):
    """Each step is fitted by ML, with the `usual` settings."""

    fits_batches = False

    def __init__(self, parts: Parts, is_local: bool, usual: Settings, builder: MomentBuilder) -> None:
        self.parts = parts
        self.is_local = is_local
        self.usual = usual
        self.builder = builder

    @lazy
    def second_settings(self) -> Settings:
        """For the second step's inference. Two fits are nested only if their first steps are the same."""
        blocks = sorted(" with ".join(sorted(factors)) for factors in self.parts.division.factors)
        count = sum(compile_model(part.table).size for part in self.parts.blocks)
        terms = {
            "sam_method=": "local" if self.is_local else "global",
            "their measurement models": f"{', '.join(blocks)}: {count} parameters",
        }
        indicators = {
            name for part in self.parts.blocks for block in part.table.blocks for name in block.roles.observed
        }
        return moment_settings(self.usual, terms, indicators)

    def solve(self, problem: Problem) -> Steps:
        model = compile_model(self.parts.whole) if isinstance(problem.model, RecodedModel) else problem.model
        thorough = isinstance(problem, Search) and problem.thorough
        sample = Sample(tuple(problem.samples), self.builder)
        values = np.zeros(len(model.table.parameters))
        blocks = tuple(measure(part, sample, self.usual, thorough) for part in self.parts.blocks)
        for block in blocks:
            values[list(block.part.rows)] = block.fitted.values[: len(block.part.rows)]

        rows = list(self.parts.structure.rows)
        moments = None
        if self.is_local:
            moments = FactorMoments(self.parts, sample, blocks, values)
            second = fit_step(self.parts.structure.table, moments.sample(), self.second_settings, thorough)
            values[rows] = second.values[: len(rows)]
        else:
            second = solve(self._given_measurement(values), sample, self.usual, thorough=thorough)
            values[rows] = second.values[rows]

        loss = MomentLoss(model, [self.discrepancy(group) for group in sample.groups])
        fits = [*(block.fitted for block in blocks), second]
        return Steps(
            loss.at(model.parametrization.nearest(values)),
            converged=all(fitted.converged for fitted in fits),
            iterations=sum(fitted.descent.iterations for fitted in fits),
            active=_active(model, fits),
            statistic=np.nan if self.is_local else None,
            blocks=blocks,
            second=second,
            moments=moments,
        )

    def _given_measurement(self, values: Array) -> Model:
        whole = self.parts.whole
        structural = set(self.parts.structure.rows)
        parameters = [
            p if row in structural else p._replace(status=Status.FIXED, value=float(values[row]))
            for row, p in enumerate(whole.parameters)
        ]
        formulas = replace(whole.formulas, constraints=self.parts.structure.table.formulas.constraints)
        return compile_model(replace(whole, parameters=tuple(parameters), formulas=formulas))


def _active(model: Model, fits: Sequence[FittedModel]) -> tuple[int, ...]:
    """The whole model's restrictions that hold with equality in either step."""
    texts = {fitted.model.restrictions.texts[place] for fitted in fits for place in fitted.descent.active}
    return tuple(place for place, text in enumerate(model.restrictions.texts) if text in texts)
