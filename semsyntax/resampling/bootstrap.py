"""The nonparametric bootstrap of the estimates (Efron 1979)."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.refits import Refits, Refitter, failures, units_of
from semsyntax.resampling.runner import report
from semsyntax.resampling.schemes import Bootstrap, Jackknife
from semsyntax.resampling.signs import Orientation
from semsyntax.resampling.streams import seed_of

NEEDS = Needs(raw_rows=True)
DEFAULT_INTERVAL = "percentile"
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

    @classmethod
    def _of(cls, failed: Array, inadmissible: Array, seed: int) -> "DrawCounts":
        return cls(len(failed), int((~failed).sum()), int(failed.sum()), int((inadmissible & ~failed).sum()), seed)


def require_estimates(fitted: FittedModel, needs: Needs, what: str) -> None:
    fitted.settings.situation.require(needs, what)
    if not fitted.converged:
        raise EstimationError(f"{what} needs a fit that converged, and this one did not. See fit.problems.")


def bootstrap_draws(fitted: FittedModel) -> Refits:
    """The fit's own draws, made once."""
    if "bootstrap" not in fitted.kept:
        require_estimates(fitted, NEEDS, "The bootstrap")
        count = fitted.settings.bootstrap
        scheme = Bootstrap(units_of(fitted), seed_of(fitted))
        draws = Refitter(fitted).refit_all(scheme, count, fitted.settings.n_jobs, "Bootstrap")
        fitted.kept["bootstrap"] = replace(draws, values=Orientation(fitted).align(draws.values))
        report_failures(draws, "bootstrap")
        if (odd := int(draws.inadmissible.sum())) > _MANY_INADMISSIBLE * count:
            report(
                f"{odd:,} of {count:,} bootstrap draws are not admissible, as with a negative variance. They are "
                "kept, since leaving them out would make the intervals too short."
            )
    return fitted.kept["bootstrap"]


def report_failures(draws: Refits, kind: str) -> None:
    if failed := int(draws.failed.sum()):
        report(f"{failed:,} of {len(draws.failed):,} {kind} draws failed and are left out. {failures(draws.reasons)}")


def jackknife_draws(fitted: FittedModel) -> tuple[Array, Array]:
    """The row values with each unit left out, and the stratum of that unit."""
    if "jackknife" not in fitted.kept:
        scheme = Jackknife(units_of(fitted))
        draws = Refitter(fitted).refit_all(scheme, len(scheme.strata), fitted.settings.n_jobs, "Jackknife")
        fitted.kept["jackknife"] = Orientation(fitted).align(draws.values), scheme.strata
        report_failures(draws, "jackknife")
    return fitted.kept["jackknife"]


def draw_counts(fitted: FittedModel) -> DrawCounts:
    """How many draws were asked for, used, failed and inadmissible. A fit that did not converge has none."""
    if not fitted.converged:
        return DrawCounts(fitted.settings.bootstrap, 0, fitted.settings.bootstrap, 0, seed_of(fitted))
    draws = bootstrap_draws(fitted)
    return DrawCounts._of(draws.failed, draws.inadmissible, seed_of(fitted))


def bootstrap_covariance(fitted: FittedModel) -> Array:
    """se="bootstrap": the covariance matrix of θ over the B draws that did not fail, with divisor B − 1.

    A summary gets the counts from `semsyntax.resampling.bootstrap.draw_counts(solution)`: `.requested`, `.used`,
    `.failed`, `.inadmissible`, and `.interval`, the name of the default interval.
    """
    draws, size = bootstrap_draws(fitted), fitted.model.size
    theta = fitted.model.parametrization.entries(draws.values[~draws.failed])
    return np.cov(theta, rowvar=False).reshape(size, size) if len(theta) > 1 else np.full((size, size), np.nan)
