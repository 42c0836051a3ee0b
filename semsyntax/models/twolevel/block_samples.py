"""One level's moments, in the order of its block."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix
from semsyntax.data.sample import GroupSample, MomentRequest
from semsyntax.models.twolevel.levels import WITHIN, Slope, Variables
from semsyntax.models.twolevel.moments import Levels
from semsyntax.spec.blocks import Block

if TYPE_CHECKING:
    from semsyntax.models.twolevel.sample import TwoLevelSample

# The share of its outcome's variance with which a slope's variance starts.
_SLOPE_SHARE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelSample(GroupSample):
    """`n` counts the cases at level 1, and the clusters at level 2."""

    group: "TwoLevelSample"
    level: int

    @property
    def covariate_moments(self) -> tuple[tuple[str, ...], Array, Array]:
        of_level = self.group.given[self.level - 1]
        return level_names(self.group.variables, self.level), of_level.mean, of_level.cov


def level_names(variables: Variables, level: int | None) -> tuple[str, ...]:
    """The observed variables of a level."""
    return variables.by_case if level == WITHIN else variables.split + variables.by_cluster


def level_sample(group: "TwoLevelSample", block: Block, moments: Levels, slopes: dict[str, float]) -> LevelSample:
    """`slopes` holds the variances of the random slopes that follow the block's observed variables."""
    assert block.level is not None
    of_level = moments[block.level - 1]
    known = level_names(group.variables, block.level)
    places = np.array([known.index(name) for name in block.roles.observed], dtype=np.intp)
    cov = np.diag(np.r_[np.zeros(len(places)), list(slopes.values())])
    cov[: len(places), : len(places)] = submatrix(of_level.cov, places, places)
    return LevelSample(
        label=group.label,
        names=(*block.roles.observed, *slopes),
        n=group.n if block.level == WITHIN else group.clustered.count,
        mean=np.r_[of_level.mean[places], np.zeros(len(slopes))],
        cov=cov,
        request=MomentRequest(means=True, covariates=block.roles.covariates),
        group=group,
        level=block.level,
    )


def start_samples(
    group: "TwoLevelSample", within: Block, between: Block, slopes: tuple[Slope, ...]
) -> list[LevelSample]:
    """The rough moments from which start values are guessed."""
    variances = dict(zip(group.variables.by_case, group.start.within.cov.diagonal(), strict=True))
    means = dict(zip(group.variables.by_case, group.start.within.mean, strict=True))
    of_slopes = {}
    for slope in slopes:
        outcome = variances.get(_first_indicator(within, slope.outcome), 1.0)
        mean_square = variances[slope.covariate] + means[slope.covariate] ** 2
        of_slopes[slope.name] = _SLOPE_SHARE * outcome / mean_square
    return [level_sample(group, within, group.start, {}), level_sample(group, between, group.start, of_slopes)]


def _first_indicator(block: Block, name: str) -> str:
    """The observed variable whose units a factor mostly has; an observed variable is its own."""
    for _ in block.roles.latent:
        name = next(iter(block.roles.indicators.get(name, ())), name)
    return name
