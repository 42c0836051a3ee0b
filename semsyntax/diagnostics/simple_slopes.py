"""Simple slopes (Aiken and West 1991), and the region in which they are significant (Johnson and Neyman 1936)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.printing import frame_formats
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.interaction import Interaction, interactions
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.frames import group_column, wald_columns

Values = float | Sequence[float] | Array | None


@dataclass(frozen=True, eq=False, repr=False)
class SimpleSlopes:
    """The slope of `outcome` on `predictor`, as it changes with `moderator`."""

    outcome: str
    predictor: str
    moderator: str
    level: float
    table: pd.DataFrame
    """For each value `at` of the moderator: `est se z pvalue ci_lower ci_upper`."""
    region: pd.DataFrame
    """The intervals of the moderator in which the slope is significant: `lower upper slope`."""

    def __repr__(self) -> str:
        def shown(frame: pd.DataFrame) -> str:
            return frame.to_string(index=False, **frame_formats(frame))

        alpha = f"p < {1 - self.level:.3g}"
        lines = [f"Slope of {self.outcome} on {self.predictor}, at values of {self.moderator}", shown(self.table), ""]
        if self.region.empty:
            return "\n".join([*lines, f"No value of {self.moderator} gives the slope {alpha} (Johnson-Neyman)."])
        return "\n".join([*lines, f"Values of {self.moderator} with {alpha} (Johnson-Neyman)", shown(self.region)])


def simple_slopes(
    fitted: FittedModel, predictor: str | None, moderator: str | None, outcome: str | None, at: Values, level: float
) -> SimpleSlopes:
    """For y = b₁·x + b₂·z + b₃·x·z, the slope is b₁ + b₃·z, with variance V₁₁ + 2·z·V₁₃ + z²·V₃₃.

    At the typical values of a latent z, the delta method includes its estimated mean and standard deviation.
    """
    critical = critical_z(level)
    found = probed(fitted, predictor, moderator, outcome)
    tables = []
    intervals = []
    for interaction in found:
        values = moderator_values(interaction, at)
        est, se = interaction.slopes(None if at is None else values)
        keys = group_column(fitted.table, [interaction.block] * len(values))
        tables.append(pd.DataFrame({**keys, "at": values, "est": est, **wald_columns(est, se, level)}))
        intervals += [(interaction.block, *each) for each in interaction.region(critical)]
    blocks, lower, upper, signs = np.reshape(intervals, (-1, 4)).T
    region = {
        **group_column(fitted.table, blocks.astype(int).tolist()),
        "lower": lower,
        "upper": upper,
        "slope": np.where(signs > 0, "positive", "negative"),
    }
    return SimpleSlopes(*found[0].choice, level, pd.concat(tables, ignore_index=True), pd.DataFrame(region))


def probed(fitted: FittedModel, predictor: str | None, moderator: str | None, outcome: str | None) -> list[Interaction]:
    """The chosen product in each block, if the fit has what its slopes need."""
    require_estimates(fitted, "Simple slopes")
    found = interactions(fitted, outcome, predictor, moderator)
    if not np.isfinite(fitted.covariance).all():
        raise EstimationError("Simple slopes need standard errors, and this fit has none. Leave out se='none'.")
    for interaction in found:
        if not interaction.moderator.sd > 0 or not interaction.predictor.sd > 0:
            raise EstimationError(
                f"Simple slopes need positive variances of {interaction.choice.predictor} and "
                f"{interaction.choice.moderator}. fit.problems says why the solution is not admissible."
            )
    return found


def moderator_values(interaction: Interaction, at: Values) -> Array:
    if at is None:
        return interaction.moderator.typical
    try:
        values = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise SpecificationError(f"at must hold values of the moderator, such as [-1, 0, 1]; it is {at!r:.60}.")
    return values
