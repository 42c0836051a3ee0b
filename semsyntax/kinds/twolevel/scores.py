"""The posterior means of the latent variables of each level."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.compiler.continuous import Implied
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.factor_scores.scores import factor_scores
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.by_level import groups_of, point_of
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.likelihood.integrated import Integrated
from semsyntax.kinds.twolevel.likelihood.woodbury import ClusterSums
from semsyntax.kinds.twolevel.structure import StructureState
from semsyntax.results.levels import cluster_scores


@factor_scores.register(TwoLevel)
def _row_scores(
    fitted: FittedModel, data: Any = None, method: object = "regression", group: Hashable = None
) -> pd.DataFrame:
    """The factors of level 1, on the index of the data."""
    _check(fitted, data, method)
    blocks = fitted.table.blocks[::2]
    factors = list(dict.fromkeys(name for block in blocks for name in block.roles.latent))
    if not factors:
        raise SpecificationError("The model has no factor at level 1. For the clusters' scores, pass level=2.")
    index = fitted.sample.index
    assert index is not None
    scores = np.full((len(index), len(factors)), np.nan)
    for block, sample, state in zip(blocks, groups_of(fitted), point_of(fitted).states, strict=True):
        found = np.concatenate([_within(state, piece) for piece in _posteriors(fitted, block.group)])
        columns = np.array([factors.index(name) for name in block.roles.latent], dtype=np.intp)
        scores[np.ix_(sample.raw().positions[sample.order], columns)] = found[:, len(block.roles.observed) :]
    return pd.DataFrame(scores, index.copy(), factors)


@cluster_scores.register(TwoLevel)
def _cluster_scores(fitted: FittedModel, data: Any, method: object) -> pd.DataFrame:
    """The slopes and factors of level 2, then the between parts, by cluster label."""
    _check(fitted, data, method)
    tables = {}
    for block, sample, state in zip(fitted.table.blocks[1::2], groups_of(fitted), point_of(fitted).states, strict=True):
        pieces = _posteriors(fitted, block.group)
        found = np.concatenate([_between(state, fitted.point.implied, piece) for piece in pieces])
        cases = sample.raw()
        assert cases.clusters is not None and cases.cluster_labels is not None
        table = pd.DataFrame(found, cases.cluster_labels[np.unique(cases.clusters)])
        table.columns = pd.Index([*block.roles.observed, *block.roles.latent])
        tables[block.label] = table[[*block.roles.latent, *sample.variables.split]]
    return tables[block.label] if len(tables) == 1 else pd.concat(tables, names=["group"])


def _check(fitted: FittedModel, data: Any, method: object) -> None:
    if choose("method", method, ("regression", "bartlett"), {"ebm": "regression"}) == "bartlett":
        raise SpecificationError("Bartlett scores are not implemented for a two-level model. Leave out method=.")
    if data is not None:
        raise SpecificationError("A two-level model scores only the rows that it was fitted to. Leave out data.")
    require_estimates(fitted, "Factor scores")


def _posteriors(fitted: FittedModel, group: int) -> Iterator[Integrated]:
    point = point_of(fitted)
    sums = point.loss.sums[group]
    by_cluster = sums if isinstance(sums, ClusterSums) else ClusterSums(sums.rows)
    return by_cluster.at(point.states[group].moments).states()


def _between(state: StructureState, implied: Sequence[Implied], posterior: Integrated) -> Array:
    """E(v) + Cov(v, b)·k, for all variables v of level 2, its modelled ones b, and the cluster's pull k on these."""
    paths = implied[state.structure.blocks.start + 1].paths
    covariances = state.structure.selections[1] @ paths.cov[: state.between.layout.p]
    rows = posterior.sums.rows
    if rows.slope_origins:
        # The likelihood has the random intercepts at the covariates' origins.
        slopes, split = len(rows.slope_origins), len(rows.variables.split)
        shift = state.moments.within.reach[:split] * rows.slope_origins
        covariances[slopes : slopes + split] += shift @ covariances[:slopes]
    return paths.mean + posterior.pull @ covariances


def _within(state: StructureState, posterior: Integrated) -> Array:
    """Given its cluster's effects a row is a one-level case, and its scores are linear in those effects."""
    paths = state.within.paths
    rows = posterior.sums.rows
    covariances = state.structure.selections[0] @ paths.cov[: state.within.layout.p]
    slopes = posterior.mean[rows.cluster, : len(rows.variables.slopes)]
    of_slopes = (slopes * rows.slope_covariates) @ paths.total[:, state.structure.outcomes].T
    return paths.mean + of_slopes + posterior.pulled_rows(subtract_effects=True) @ covariances
