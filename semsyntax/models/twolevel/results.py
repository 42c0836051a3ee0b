"""The results of each level: intraclass correlations, residuals, reliabilities and factor scores."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import correlation
from semsyntax.common.wording import choose
from semsyntax.data.sample import MomentRequest
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.twolevel.block_samples import LevelSample, level_sample
from semsyntax.models.twolevel.clusters import RoughMoments, clustered_cases
from semsyntax.models.twolevel.integrated import ClusterSums
from semsyntax.models.twolevel.levels import BETWEEN, WITHIN, Variables
from semsyntax.models.twolevel.loss import TwoLevelPoint
from semsyntax.models.twolevel.model_type import TwoLevel
from semsyntax.models.twolevel.moments import Levels
from semsyntax.models.twolevel.products import ProductLoss
from semsyntax.models.twolevel.sample import TwoLevelSample
from semsyntax.results.diagnostics.factor_scores import factor_scores
from semsyntax.results.diagnostics.reliability import Scales, scales_of
from semsyntax.results.diagnostics.residuals import TYPES, covariance_residuals, mean_residuals
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.results.matrices import frame, require_linear
from semsyntax.results.measures.residual import MeasureGroup, residual_measures

# A level with less than this share of a variable's variance has none but for rounding.
_NEGLIGIBLE = 1e-6
# The error of numerical integration that a cluster's log-likelihood may have when it is scored.
_SCORE_TOLERANCE = 1e-5


def point_of(fitted: FittedModel) -> TwoLevelPoint:
    assert isinstance(fitted.point, TwoLevelPoint)
    return fitted.point


def groups_of(fitted: FittedModel) -> list[TwoLevelSample]:
    return [group for group in fitted.sample.groups if isinstance(group, TwoLevelSample)]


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


def intraclass_correlations(fitted: FittedModel) -> pd.DataFrame:
    """σ²_B/(σ²_B + σ²_W), in an unrestricted model."""
    tables = []
    for number, group in enumerate(groups_of(fitted)):
        unrestricted_sample(fitted, 2 * number)
        names = group.variables.split
        within, between = (level.cov.diagonal()[: len(names)] for level in _decomposed_moments(group))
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
    cases = group.clustered
    split = list(variables.split)
    centred = []
    by_cluster = list(variables.by_cluster)
    if np.isnan(cases.by_case[:, : len(split)]).any():
        for place, name in enumerate(variables.within_only, len(variables.split)):
            means = group.rough.cluster_means[:, place]
            within = np.nanvar(cases.by_case[:, place] - means[cases.cluster])
            if within < _NEGLIGIBLE * np.nanvar(means):
                by_cluster.append(name)
            elif np.nanvar(means) < _NEGLIGIBLE * within:
                centred.append(name)
            else:
                split.append(name)
    decomposed = Variables(tuple(split), tuple(centred), tuple(by_cluster))
    places = [variables.observed.index(name) for name in decomposed.observed]
    values = np.column_stack([cases.by_case, cases.by_cluster[cases.cluster]])[:, places]
    rough = RoughMoments(clustered_cases(decomposed, values, cases.sizes, cases.overall_weights))
    sample = replace(
        group,
        names=decomposed.observed,
        mean=rough.clustered.centre,
        cov=rough.total_cov,
        request=MomentRequest(means=True),
        rough=rough,
        _sums={},
    )
    if not sample.unrestricted.is_estimated:
        raise EstimationError(f"The unrestricted model for the intraclass correlations did not converge{group.where}.")
    return sample.unrestricted.moments


@residual_measures.register(TwoLevel)
def _residual_measures(fitted: FittedModel) -> list[MeasureGroup]:
    def compute() -> Sequence[float]:
        within = srmr(fitted, WITHIN)
        between = srmr(fitted, BETWEEN)
        return within + between, within, between

    return [(("srmr", "srmr_within", "srmr_between"), compute)] if fitted.has_chi_square else []


def srmr(fitted: FittedModel, level: int) -> float:
    """The root mean square of a level's correlation residuals, averaged over the groups by their cases."""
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
    correlations = np.where(np.outer(is_possible, is_possible), correlation(cov), np.nan)
    np.fill_diagonal(correlations, 1.0)
    return correlations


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
    """Each level's reliabilities (Geldhof, Preacher and Zyphur 2014)."""
    scales = scales_of.usual(fitted, index)
    scales.observed = unrestricted_sample(fitted, index).cov
    scales.strengths = np.abs(correlation(scales.observed))
    return scales


# The posterior means of the latent variables of each level.


@factor_scores.register(TwoLevel)
def _case_scores(
    fitted: FittedModel, data: Any = None, method: object = "regression", group: Hashable = None
) -> pd.DataFrame:
    """The factors of level 1, on the index of the data."""
    _check(fitted, data, method)
    if not any(block.roles.indicators for block in fitted.table.blocks[::2]):
        raise SpecificationError("The model has no factor at level 1. For the clusters' scores, pass level=2.")
    tables = [
        _posterior_means(fitted, 2 * number).set_axis(sample.raw().positions[sample.order])
        for number, sample in enumerate(groups_of(fitted))
    ]
    index = fitted.sample.index
    assert index is not None
    return pd.concat(tables).reindex(range(len(index))).set_axis(index.copy())


def cluster_scores(fitted: FittedModel, data: Any, method: object) -> pd.DataFrame:
    """The slopes and factors of level 2, then the between parts, by cluster label."""
    _check(fitted, data, method)
    tables = {}
    for number, sample in enumerate(groups_of(fitted)):
        cases = sample.raw()
        assert cases.clusters is not None and cases.cluster_labels is not None
        means = _posterior_means(fitted, 2 * number + 1, *sample.variables.split)
        tables[sample.label] = means.set_axis(cases.cluster_labels[np.unique(cases.clusters)])
    return tables[sample.label] if len(tables) == 1 else pd.concat(tables, names=["group"])


def _check(fitted: FittedModel, data: Any, method: object) -> None:
    if choose("method", method, ("regression", "bartlett"), {"ebm": "regression"}) == "bartlett":
        raise SpecificationError("Bartlett scores are not implemented for a two-level model. Leave out method=.")
    if data is not None:
        raise SpecificationError("A two-level model scores only the cases that it was fitted to. Leave out data.")
    require_estimates(fitted, "Factor scores")


def _posterior_means(fitted: FittedModel, index: int, *parts: str) -> pd.DataFrame:
    """E(variable | data) for a block's factors and for the latent `parts` of observed variables, by case or cluster."""
    block = fitted.table.blocks[index]
    names = [*block.roles.indicators, *parts]
    loss = fitted.point.loss
    if isinstance(loss, ProductLoss):
        means = loss.groups[block.group].posterior_means(fitted.values, _SCORE_TOLERANCE)
        return pd.DataFrame({each.name: means[each] for each in means if each.level == block.level})[names]
    point = point_of(fitted)
    state = point.states[block.group]
    sums = point.loss.sums[block.group]
    by_cluster = sums if isinstance(sums, ClusterSums) else ClusterSums(sums.clustered)
    paths = fitted.reported.implied[index].paths
    pieces = []
    for posterior in by_cluster.at(state.moments).states():
        cases = posterior.sums.clustered
        slopes = len(cases.variables.slopes)
        if block.level == WITHIN:
            # Given its cluster's effects a case has a one-level model, and its scores are linear in those effects.
            covariances = state.structure.selections[0] @ paths.cov[: state.within.layout.p]
            slope_terms = posterior.mean[cases.cluster, :slopes] * cases.slope_covariates
            of_slopes = slope_terms @ paths.total[:, state.structure.outcomes].T
            pieces.append(of_slopes + posterior.scaled_cases(subtract_effects=True) @ covariances)
        else:
            # Cov(v, b)·k, for all variables v of level 2, its modelled ones b, and the cluster's score k in E(b).
            covariances = state.structure.selections[1] @ paths.cov[: state.between.layout.p]
            if cases.slope_origins:
                # The likelihood has the random intercepts at the covariates' origins.
                split = len(cases.variables.split)
                shift = state.moments.within.slope_effects[:split] * cases.slope_origins
                covariances[slopes : slopes + split] += shift @ covariances[:slopes]
            pieces.append(posterior.between_score @ covariances)
    return pd.DataFrame(paths.mean + np.concatenate(pieces), columns=fitted.model.blocks[index].ram.variables)[names]
