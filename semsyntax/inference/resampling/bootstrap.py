"""The nonparametric bootstrap of the estimates (Efron 1979), and the running and counting of any draws."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from semsyntax.common.arguments import check_draws, whole_number
from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.common.registry import Needs
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.resampling.builtin import BOOTSTRAP_NEEDS
from semsyntax.inference.resampling.intervals import DEFAULT_INTERVAL
from semsyntax.inference.resampling.refits import Orientation, Refits, Refitter, failures, units_of
from semsyntax.inference.resampling.runner import report, run, seed_of
from semsyntax.inference.resampling.schemes import Bootstrap, Jackknife, Scheme

_MANY_INADMISSIBLE = 0.1


@dataclass(frozen=True)
class DrawCounts:
    """`requested` = `used` + `failed`. The `inadmissible` draws are among those used."""

    requested: int
    used: int
    failed: int
    inadmissible: int
    seed: int
    """Repeats these draws, also if the fit was given no seed."""
    interval: str = DEFAULT_INTERVAL


@dataclass(frozen=True)
class Plan:
    """How many draws to make, and how. The draws do not depend on the number of workers."""

    count: int
    seed: int
    n_jobs: int | None = field(compare=False)

    @classmethod
    def of(
        cls, fitted: FittedModel, draws: int | None = None, seed: int | None = None, n_jobs: int | None = None
    ) -> "Plan":
        """What is not given is taken from the fit."""
        return cls(
            fitted.settings.bootstrap if draws is None else check_draws("draws", draws),
            seed_of(fitted) if seed is None else whole_number("seed", seed, 0),
            fitted.settings.n_jobs if n_jobs is None else n_jobs,
        )

    def run(self, work: Callable[[range], Refits], size: int, name: str) -> Refits:
        """`work` on all draws, `size` at a time, with a warning if some failed."""
        parts = run(work, self.count, size, self.n_jobs, name[0].upper() + name[1:])
        refits = Refits(*map(np.concatenate, zip(*parts, strict=True)))
        if reasons := Counter(refits.reasons[refits.failed]):
            report(f"{reasons.total():,} of {self.count:,} {name} draws failed and are left out. {failures(reasons)}")
        return refits

    def counts(self, refits: Refits) -> DrawCounts:
        failed = int(refits.failed.sum())
        inadmissible = int((refits.inadmissible & ~refits.failed).sum())
        return DrawCounts(self.count, self.count - failed, failed, inadmissible, self.seed)


def require_estimates(fitted: FittedModel, needs: Needs, what: str) -> None:
    fitted.settings.require(needs, what)
    if not fitted.converged:
        raise EstimationError(f"{what} needs a fit that converged, and this one did not. See fit.problems.")


def bootstrap_draws(fitted: FittedModel) -> Refits:
    """The fit's own draws of the optimized parameters, made once."""
    return fitted.cached(_bootstrap_draws)


def _aligned_refits(fitted: FittedModel, scheme: Scheme, plan: Plan, name: str) -> Refits:
    require_memory(plan.count, len(fitted.values), "Keeping the draws", "Ask for fewer.")
    refitter = Refitter(fitted)
    draws = plan.run(partial(refitter.refit, scheme), refitter.size, name)
    return draws._replace(values=Orientation(fitted).align(draws.values))


def _bootstrap_draws(fitted: FittedModel) -> Refits:
    require_estimates(fitted, BOOTSTRAP_NEEDS, "The bootstrap")
    plan = Plan.of(fitted)
    draws = _aligned_refits(fitted, Bootstrap(units_of(fitted), plan.seed), plan, "bootstrap")
    inadmissible = int(draws.inadmissible.sum())
    if inadmissible > _MANY_INADMISSIBLE * plan.count:
        report(
            f"{inadmissible:,} of {plan.count:,} bootstrap draws are not admissible, as with a negative variance. "
            "They are kept, since leaving them out would make the intervals too short."
        )
    return draws


def reported_draws(fitted: FittedModel) -> Array:
    """The reported parameters of the draws that did not fail."""
    draws = bootstrap_draws(fitted)
    return fitted.reported.of_draws(draws.values[~draws.failed])


def jackknife_draws(fitted: FittedModel) -> tuple[Array, Array]:
    """The reported parameters with each unit left out, and the stratum of that unit."""
    scheme = Jackknife(units_of(fitted))
    draws = _aligned_refits(fitted, scheme, replace(Plan.of(fitted), count=len(scheme.strata)), "jackknife")
    is_used = ~draws.failed
    return fitted.reported.of_draws(draws.values[is_used]), scheme.strata[is_used]


def draw_counts(fitted: FittedModel) -> DrawCounts:
    """How many draws were asked for, used, failed and inadmissible. A fit that did not converge has none."""
    plan = Plan.of(fitted)
    if not fitted.converged:
        return DrawCounts(plan.count, 0, plan.count, 0, plan.seed)
    return plan.counts(bootstrap_draws(fitted))


def bootstrap_covariance(fitted: FittedModel) -> Array:
    """se="bootstrap": the covariance matrix of θ over the B draws that did not fail, with divisor B − 1."""
    draws = bootstrap_draws(fitted)
    size = fitted.model.size
    theta = fitted.model.parametrization.entries(draws.values[~draws.failed])
    return np.cov(theta, rowvar=False).reshape(size, size) if len(theta) > 1 else np.full((size, size), np.nan)
