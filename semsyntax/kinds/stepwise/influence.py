"""How each independent unit moves the estimates of the first step, and the factors' moments.

Every matrix here has a row for each case of each group, in turn, or for each direction of a normal Γ if there are no
cases. After `unit_rows`, its cross-product is the covariance matrix of the estimates that its columns stand for.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import pseudo_inverse, square_root
from semsyntax.corrections.optimum import Optimum
from semsyntax.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.estimators.weights import Weight
from semsyntax.kinds.incomplete.sample import IncompleteSample
from semsyntax.kinds.stepwise.measurement import Measurement
from semsyntax.losses.rows import unit_totals
from semsyntax.sample.gamma import FourthMoments, normal_gamma
from semsyntax.sample.group import GroupSample

_NO_COVARIATES = np.empty(0, dtype=np.intp)


def on_moments(sample: GroupSample, derivative: Array) -> Array:
    """One group's influence on functions of its own moments, which have this derivative (moments × functions)."""
    if sample.cases is None:
        return _normal_root(sample) @ derivative / np.sqrt(sample.n)
    found = np.empty((len(sample.cases), derivative.shape[1]))
    pieces: Iterator[tuple[slice | Array, Array]]
    if isinstance(sample, IncompleteSample):
        derivative = pseudo_inverse(sample.information.matrix)[0] @ derivative
        pieces = sample.saturated.scores()
    else:
        pieces = FourthMoments(sample.cases, sample.layout, sample.mean, sample.biased_cov, _NO_COVARIATES).influence()
    for part, values in pieces:
        found[part] = values @ derivative
    return _weighted(sample, found) / sample.n


def trace(sample: GroupSample, weight: Weight) -> float:
    """tr(W·Γ) in one group."""
    rows = on_moments(sample, np.eye(sample.layout.size))
    if sample.cases is not None:
        rows = unit_totals([sample.cases], rows)
    return sample.n * float(np.vdot(weight.times(rows), rows))


def _normal_root(sample: GroupSample) -> Array:
    return square_root(normal_gamma(sample.layout, sample.cov, _NO_COVARIATES)).T


def _weighted(sample: GroupSample, by_case: Array) -> Array:
    weights = sample.raw().weights
    return by_case if weights is None else by_case * weights[:, None]


def scores(optimum: Optimum, group: int) -> Array:
    """The derivatives of one group's weighted log-likelihoods with respect to θ, over N."""
    evaluation = optimum.moments.evaluations[group]
    sample = optimum.samples[group]
    assert isinstance(evaluation, LikelihoodEvaluation)
    require_memory(len(sample.raw()), optimum.model.size, "Keeping each case's scores", "Use se='twostep'.")
    cells = optimum.model.maps[group]
    found = np.empty((len(sample.raw()), optimum.model.size))
    for part, values in evaluation.scores(optimum.point.implied[group].jacobian):
        found[part] = cells.spread(values)
    return _weighted(sample, found) / optimum.ntotal


def on_block(block: Measurement, samples: Sequence[GroupSample]) -> Array:
    """The influence on the rows of the whole table that a measurement block estimates."""
    fitted = block.fitted
    by_group = []
    for group, sample in enumerate(samples):
        if sample.cases is None:
            by_group.append(_normal_scores(block, group, sample))
        else:
            own = np.zeros((len(sample.cases), fitted.model.size))
            own[block.cases[group]] = scores(fitted, group)
            by_group.append(own)
    bread = fitted.inverse_hessian if fitted.information.kind == "observed" else fitted.expected.bread
    to_rows = fitted.row_jacobian(np.arange(len(block.part.rows)))
    return np.concatenate(by_group) @ (bread @ to_rows.T)


def _normal_scores(block: Measurement, group: int, sample: GroupSample) -> Array:
    """The block's estimating function ΔᵀW·s, as a function of all of the group's moments."""
    fitted = block.fitted
    columns = block.columns[group]
    own = fitted.samples[group].layout
    places = sample.layout.offset + sample.layout.positions[columns[own.pairs[0]], columns[own.pairs[1]]]
    delta = fitted.model.maps[group].spread(fitted.point.implied[group].jacobian.dense)
    derivative = np.zeros((sample.layout.size, fitted.model.size))
    derivative[own.join(columns, places)] = fitted.expected.weights[group].times(delta.T).T
    return on_moments(sample, fitted.shares[group] * derivative)


def unit_rows(samples: Sequence[GroupSample], influence: Array) -> Array:
    """Cases are summed within their clusters, and then the rows are reduced to as few as give the same product."""
    if samples[0].cases is not None:
        influence = unit_totals([sample.raw() for sample in samples], influence)
    return np.asarray(np.linalg.qr(influence, mode="r")) if len(influence) > influence.shape[1] else influence
