"""The nonparametric bootstrap of the estimates (Efron 1979)."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.resampling.builtin import ANY_ROWS
from semsyntax.inference.resampling.intervals import DEFAULT_INTERVAL
from semsyntax.inference.resampling.refits import Orientation, Refits, Refitter, failures, units_of
from semsyntax.inference.resampling.runner import report, seed_of
from semsyntax.inference.resampling.schemes import Bootstrap, Jackknife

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
    fitted.settings.require(needs, what)
    if not fitted.converged:
        raise EstimationError(f"{what} needs a fit that converged, and this one did not. See fit.problems.")


def bootstrap_draws(fitted: FittedModel) -> Refits:
    """The fit's own draws of the optimized parameters, made once."""
    return fitted.cached(_bootstrap_draws)


def _bootstrap_draws(fitted: FittedModel) -> Refits:
    require_estimates(fitted, ANY_ROWS, "The bootstrap")
    count = fitted.settings.bootstrap
    scheme = Bootstrap(units_of(fitted), seed_of(fitted))
    draws = Refitter(fitted).refit_all(scheme, count, fitted.settings.n_jobs, "Bootstrap")
    report_failures(draws, "bootstrap")
    inadmissible = int(draws.inadmissible.sum())
    if inadmissible > _MANY_INADMISSIBLE * count:
        report(
            f"{inadmissible:,} of {count:,} bootstrap draws are not admissible, as with a negative variance. They are "
            "kept, since leaving them out would make the intervals too short."
        )
    return replace(draws, values=Orientation(fitted).align(draws.values))


def reported_draws(fitted: FittedModel) -> Array:
    """The reported parameters of the draws that did not fail."""
    draws = bootstrap_draws(fitted)
    return fitted.reported.of_draws(draws.values[~draws.failed])


def report_failures(draws: Refits, kind: str) -> None:
    if failed := int(draws.failed.sum()):
        report(f"{failed:,} of {len(draws.failed):,} {kind} draws failed and are left out. {failures(draws.reasons)}")


def counted(draws: Refits, kind: str, seed: int) -> DrawCounts:
    """The counts of these draws, with a warning if some failed."""
    report_failures(draws, kind)
    return DrawCounts._of(draws.failed, draws.inadmissible, seed)


def jackknife_draws(fitted: FittedModel) -> tuple[Array, Array]:
    """The reported parameters with each unit left out, and the stratum of that unit."""
    scheme = Jackknife(units_of(fitted))
    draws = Refitter(fitted).refit_all(scheme, len(scheme.strata), fitted.settings.n_jobs, "Jackknife")
    report_failures(draws, "jackknife")
    values = Orientation(fitted).align(draws.values)
    values[~draws.failed] = fitted.reported.of_draws(values[~draws.failed])
    return values, scheme.strata


def draw_counts(fitted: FittedModel) -> DrawCounts:
    """How many draws were asked for, used, failed and inadmissible. A fit that did not converge has none."""
    if not fitted.converged:
        return DrawCounts(fitted.settings.bootstrap, 0, fitted.settings.bootstrap, 0, seed_of(fitted))
    draws = bootstrap_draws(fitted)
    return DrawCounts._of(draws.failed, draws.inadmissible, seed_of(fitted))


def bootstrap_covariance(fitted: FittedModel) -> Array:
    """se="bootstrap": the covariance matrix of θ over the B draws that did not fail, with divisor B − 1."""
    draws = bootstrap_draws(fitted)
    size = fitted.model.size
    theta = fitted.model.parametrization.entries(draws.values[~draws.failed])
    return np.cov(theta, rowvar=False).reshape(size, size) if len(theta) > 1 else np.full((size, size), np.nan)
