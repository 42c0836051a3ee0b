"""What a fit says of each level alone: its residuals, its reliabilities and the intraclass correlations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import correlation
from semsyntax.common.wording import choose
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.reliability.coefficients import Scales, scales_of
from semsyntax.diagnostics.residuals.tables import TYPES, covariance_residuals, mean_residuals
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.block_samples import LevelSample, level_sample
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.levels import BETWEEN, WITHIN
from semsyntax.kinds.twolevel.loss import TwoLevelPoint
from semsyntax.kinds.twolevel.moments import Levels
from semsyntax.kinds.twolevel.rough import RoughMoments
from semsyntax.kinds.twolevel.rows import clustered_rows
from semsyntax.kinds.twolevel.sample import TwoLevelSample
from semsyntax.kinds.twolevel.variables import Variables
from semsyntax.results.levels import intraclass_correlations
from semsyntax.results.matrices import frame, require_linear
from semsyntax.results.measures.residual import Family, residual_measures
from semsyntax.sample.group import MomentRequest

# A level with less than this share of a variable's variance has none but for rounding.
_NEGLIGIBLE = 1e-6


def point_of(fitted: FittedModel) -> TwoLevelPoint:
    assert isinstance(fitted.point, TwoLevelPoint)
    return fitted.point


def groups_of(fitted: FittedModel) -> list[TwoLevelSample]:
    return point_of(fitted).loss.groups


def unrestricted_sample(fitted: FittedModel, index: int) -> LevelSample:
    """The unrestricted estimates of a block's moments, which stand for the sample's."""
    block = fitted.table.blocks[index]
    group = groups_of(fitted)[block.group]
    if not group.unrestricted.is_estimated:
        raise EstimationError(
            f"The unrestricted two-level model could not be estimated{group.where}, so there are no sample moments "
            "by level. fit.problems names the cause."
        )
    return level_sample(group, block, group.unrestricted.moments, {})


@intraclass_correlations.register(TwoLevel)
def _intraclass_correlations(fitted: FittedModel) -> pd.DataFrame:
    """σ²_B/(σ²_B + σ²_W), in an unrestricted model."""
    tables = []
    for number, group in enumerate(groups_of(fitted)):
        unrestricted_sample(fitted, 2 * number)
        names = group.variables.split
        moments = _decomposed_moments(group)
        within, between = (level.cov.diagonal()[: len(names)] for level in moments)
        table = pd.DataFrame({"variable": list(names), "within": within, "between": between})
        table["icc"] = between / (within + between)
        if fitted.table.group_count > 1:
            table.insert(1, "group", [group.label] * len(names))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _decomposed_moments(group: TwoLevelSample) -> Levels:
    """Unrestricted moments in which no variable at level 1 only can carry variance from one level to the other.

    Such variables are left out, unless values are missing. They may then explain why, so each is kept at the levels
    at which it varies.
    """
    variables = group.variables
    if not variables.within_only or not variables.split:
        return group.unrestricted.moments
    rows = group.rows
    split = list(variables.split)
    centred = []
    by_cluster = list(variables.by_cluster)
    if np.isnan(rows.by_row[:, : len(split)]).any():
        for name in variables.within_only:
            place = variables.by_row.index(name)
            means = group.rough.row_means[:, place]
            within = np.nanvar(rows.by_row[:, place] - means[rows.cluster])
            if within < _NEGLIGIBLE * np.nanvar(means):
                by_cluster.append(name)
            elif np.nanvar(means) < _NEGLIGIBLE * within:
                centred.append(name)
            else:
                split.append(name)
    decomposed = Variables(tuple(split), tuple(centred), tuple(by_cluster))
    places = [variables.observed.index(name) for name in decomposed.observed]
    values = np.column_stack([rows.by_row, rows.by_cluster[rows.cluster]])[:, places]
    rough = RoughMoments(clustered_rows(decomposed, values, rows.sizes))
    request = MomentRequest(means=True)
    sample = replace(
        group,
        names=decomposed.observed,
        mean=rough.rows.centre,
        cov=rough.total_cov,
        request=request,
        rough=rough,
        _sums={},
    )
    if not sample.unrestricted.is_estimated:
        raise EstimationError(f"The unrestricted model for the intraclass correlations did not converge{group.where}.")
    return sample.unrestricted.moments


@residual_measures.register(TwoLevel)
def _residual_measures(fitted: FittedModel) -> list[Family]:
    def compute() -> Sequence[float]:
        within = srmr(fitted, WITHIN)
        between = srmr(fitted, BETWEEN)
        return within + between, within, between

    return [(("srmr", "srmr_within", "srmr_between"), compute)] if fitted.has_chi_square else []


def srmr(fitted: FittedModel, level: int) -> float:
    """The root mean square of a level's correlation residuals, averaged over the groups by their rows."""
    if math.isnan(fitted.statistic):
        return math.nan
    total = 0.0
    for number, group in enumerate(groups_of(fitted)):
        index = 2 * number + level - 1
        sample = unrestricted_sample(fitted, index)
        residuals = _correlations(sample.cov) - _correlations(fitted.point.implied[index].cov)
        total += group.n / fitted.ntotal * math.sqrt(np.mean(sample.layout.triangle(residuals) ** 2))
    return total


def _correlations(cov: Array) -> Array:
    """NaN beside a negative variance, and 0 beside one of zero."""
    is_possible = cov.diagonal() >= 0
    found = np.where(np.outer(is_possible, is_possible), correlation(cov), np.nan)
    np.fill_diagonal(found, 1.0)
    return found


@covariance_residuals.register(TwoLevel)
def _covariance_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.DataFrame:
    is_raw = _is_raw(fitted, kind)
    sample = unrestricted_sample(fitted, index)
    implied = fitted.point.implied[index].cov
    residuals = sample.cov - implied if is_raw else _correlations(sample.cov) - _correlations(implied)
    return frame(residuals, sample.names)


@mean_residuals.register(TwoLevel)
def _mean_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.Series:
    """The data show only the sum of a variable's two means, and its residual stands at level 2."""
    is_raw = _is_raw(fitted, kind)
    sample = unrestricted_sample(fitted, index)
    residuals = pd.Series(sample.mean - fitted.point.implied[index].mean, list(sample.names))
    split = list(sample.group.variables.split)
    if sample.level == WITHIN:
        residuals[split] = 0.0
    else:
        residuals[split] -= point_of(fitted).states[index // 2].moments.within.mean[: len(split)]
    if not is_raw:
        residuals /= np.sqrt(sample.cov.diagonal())
    return residuals.add_suffix("~1").rename("residual")


def _is_raw(fitted: FittedModel, kind: object) -> bool:
    kind = choose("type", kind, TYPES, {"cor_bollen": "cor"})
    require_linear(fitted, "A table of residuals")
    if kind == "standardized":
        raise SpecificationError("Standardized residuals are not implemented for a two-level model. Use type='cor'.")
    require_estimates(fitted, "Residuals")
    return kind == "raw"


@scales_of.register(TwoLevel)
def _scales(fitted: FittedModel, index: int) -> Scales:
    """Each level's own reliabilities (Geldhof, Preacher and Zyphur 2014)."""
    scales = scales_of.usual(fitted, index)
    scales.observed = unrestricted_sample(fitted, index).cov
    scales.strengths = np.abs(correlation(scales.observed))
    return scales
