"""A statistic of one model, or of a nested pair, over draws in which the narrower model holds."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.counts import check_draws, whole_number
from semsyntax.common.errors import EstimationError
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.bootstrap import require_estimates
from semsyntax.resampling.builtin import NULL_ROWS
from semsyntax.resampling.null.draws import NullDraws
from semsyntax.resampling.refits import CHUNK, Refits, Refitter, first_sentence
from semsyntax.resampling.runner import run
from semsyntax.resampling.schemes import Scheme
from semsyntax.resampling.streams import seed_of


def plan(fitted: FittedModel, draws: int | None, seed: int | None, n_jobs: int | None) -> tuple[int, int, int | None]:
    """The three settings, which default to the fit's own."""
    settings = fitted.settings
    return (
        settings.bootstrap if draws is None else check_draws("draws", draws),
        seed_of(fitted) if seed is None else whole_number("seed", seed, 0),
        settings.n_jobs if n_jobs is None else n_jobs,
    )


def require_statistic(fitted: FittedModel, what: str) -> None:
    require_estimates(fitted, NULL_ROWS, what)
    if math.isnan(fitted.statistic):
        raise EstimationError(f"{what} needs a chi-square, and this fit has none. See fit.problems.")


def share_as_extreme(extreme: int, used: int) -> float:
    """(k + 1)/(B + 1), which counts the data themselves and so is never 0 (Davison and Hinkley 1997)."""
    return (extreme + 1) / (used + 1) if used else math.nan


def refitters(models: Sequence[FittedModel], draws: NullDraws) -> list[tuple[Refitter, NullDraws]]:
    """For each model, what fits it to the draws. These are made under the first."""
    schemes = [draws, *(draws.arranged(models[0], wider) for wider in models[1:])]
    pairs = zip(models, schemes, strict=True)
    return [(Refitter(scheme.parent(model), needs_statistic=True), scheme) for model, scheme in pairs]


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Figures that need whole solutions. They are the `values` of the refits."""

    fits: Sequence[tuple[Refitter, Scheme]]
    figures: Callable[[Sequence[FittedModel]], Sequence[float]]
    """From one draw's solutions, in the order of `fits`."""
    width: int
    """The number of figures."""

    def over(self, count: int, n_jobs: int | None, title: str) -> Refits:
        size = min(3 * CHUNK, *(refitter.size for refitter, _ in self.fits))
        return Refits.joined(run(self, count, size, n_jobs, title))

    def __call__(self, draws: range) -> Refits:
        values = np.full((len(draws), self.width), np.nan)
        failed = np.zeros(len(draws), dtype=bool)
        inadmissible = np.zeros(len(draws), dtype=bool)
        reasons: Counter[str] = Counter()
        by_model = [refitter.solutions(scheme, draws) for refitter, scheme in self.fits]
        for place, found in enumerate(zip(*by_model, strict=True)):
            solutions = [one for one in found if not isinstance(one, str)]
            causes = [one for one in found if isinstance(one, str)]
            if not causes:
                try:
                    values[place] = self.figures(solutions)
                except EstimationError as error:
                    causes = [first_sentence(error)]
            reasons.update(causes[:1])
            failed[place] = bool(causes)
            inadmissible[place] = not all(fitted.admissible for fitted in solutions)
        return Refits(values, np.full(len(draws), np.nan), failed, inadmissible, reasons)
