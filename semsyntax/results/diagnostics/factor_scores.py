"""Factor scores, for the fitted cases or for new ones."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import compress
from typing import Any, Protocol

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError, SpecificationError, warn
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import (
    correlation,
    general_inverse,
    outer,
    regular_inverse,
    row_lengths,
    times_vector,
    transposed,
)
from semsyntax.common.patterns import distinct_rows
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose, listing
from semsyntax.data.cases import Cases
from semsyntax.data.columns import as_frame, column, numeric_column, source_columns
from semsyntax.data.from_frame import label_codes, label_text
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.spec.blocks import Roles

# The loadings that Bartlett scores are unbiased for, order by order.


def orders_of(paths: Array, p: int) -> list[tuple[Array, Array]]:
    """Sort the factors by their distance from the `p` observed variables. `paths` is RAM's A.

    A higher-order factor takes the place of the factors that it points to, and its loadings are its effects
    through them. An observed predictor measures itself. A factor that has no effect on any observed variable
    is in no order.

    An order is given by its factors' places among all factors, and by the effects on the observed variables: first of
    these factors, then of the variables held constant.
    """
    arrows = paths != 0
    is_factor = np.arange(len(paths)) >= p
    held = arrows.any(0) & ~is_factor
    reached = ~is_factor
    orders = []
    while (current := arrows[reached].any(0) & ~reached).any():
        below = arrows[:, current].any(1) & is_factor
        held = (held & ~below) | current
        # Holding a variable constant cuts the arrows that point to it.
        effects = general_inverse(np.eye(len(paths)) - paths * ~held[:, None])
        columns = np.concatenate([np.flatnonzero(current), np.flatnonzero(held & ~current)])
        orders.append((np.flatnonzero(current) - p, effects[:p, columns]))
        reached = reached | current
    return orders


# Regression (Thomson 1934) and Bartlett (1937) scores for continuous variables.


class LinearScorer:
    """E(η) + C·(y − μ), over the values that a case has.

    Regression: C = Cov(η, y)·Σ⁻¹. Bartlett: C = (ΛᵀΣ⁻¹Λ)⁻¹·ΛᵀΣ⁻¹, which equals the usual form with Θ⁻¹ and
    also holds where Θ is singular. A higher-order factor's Λ holds its effects through the factors below it.
    Without a mean structure, μ is `mean` and the factors' intercepts are 0.
    """

    def __init__(self, fitted: FittedModel, index: int, bartlett: bool, mean: Array) -> None:
        state = fitted.reported.implied[index].paths
        sample = fitted.samples[index]
        p = sample.layout.p
        means = sample.layout.means
        if regular_inverse(state.cov[:p, :p]) is None:
            raise EstimationError(
                f"Factor scores need a positive definite implied covariance matrix, and this one{sample.where} "
                "is not. fit.problems names the estimates at fault."
            )
        units = fitted.reported.implied[index].units
        self.centre = units * state.mean[:p]
        self.origin = state.mean[p:]
        if not means:
            self.centre = mean
            # The factors' means follow from the observed intercepts that reproduce `mean`.
            to_factors = state.total[p:, :p] @ general_inverse(state.total[:p, :p])
            self.origin = to_factors @ (mean / units)
        # Working in units of the observed standard deviations keeps the rank decisions free of units.
        sd = np.sqrt(state.cov.diagonal()[:p])
        self.sd = units * sd
        self.cor = correlation(state.cov[:p, :p])
        self.with_factors = state.cov[:p, p:] / sd[:, None]
        paths = fitted.model.blocks[index].ram.matrices(fitted.reported.values)[0]
        self.is_used = ~np.isin(sample.names, fitted.table.auxiliary)
        """Which variables the scores draw on."""
        paths[:p][~self.is_used] = 0.0
        paths[:p] *= np.reshape(units, (-1, 1))
        paths[:, :p] /= units
        self.orders = orders_of(paths, p) if bartlett else []

    def scores(self, values: Array) -> Array:
        present = ~np.isnan(values) & self.is_used
        z = np.where(present, (values - self.centre) / self.sd, 0.0)
        if present.all():
            return self.origin + z @ self.coefficients(present[:1])[0].T
        patterns, member = distinct_rows(present)
        order = np.argsort(member, kind="stable")
        deviations = np.empty((len(z), len(self.origin)))
        p = len(self.sd)
        for part in chunks(len(z), p * max(p, len(self.origin))):
            cases = order[part]
            first, last = member[cases[[0, -1]]]
            coefficients = self.coefficients(patterns[first : last + 1])
            deviations[cases] = times_vector(coefficients[member[cases] - first], z[cases])
        return self.origin + deviations

    def coefficients(self, patterns: Array) -> Array:
        """C for each pattern of observed variables, with zeros for the missing ones."""
        # A missing variable is made independent of all others, so it gets no weight.
        padded = np.where(outer(patterns, patterns), self.cor, np.eye(len(self.cor)))
        with_factors = self.with_factors * patterns[..., None]
        # A factor that is in no order keeps its regression scores.
        coefficients = transposed(np.linalg.solve(padded, with_factors))
        for factors, loadings in self.orders:
            bartlett = _unbiased_coefficients(loadings / self.sd[:, None], padded, patterns)
            coefficients[:, factors] = bartlett[:, : len(factors)]
        return coefficients


def _unbiased_coefficients(loadings: Array, cor: Array, patterns: Array) -> Array:
    """(ΛᵀΣ⁻¹Λ)⁻¹·ΛᵀΣ⁻¹ for each pattern; NaN for a factor that its variables cannot tell from the others."""
    lengths = row_lengths(loadings.T).T
    present = loadings / lengths * patterns[..., None]
    weighted = transposed(np.linalg.solve(cor, present))
    information = weighted @ present
    spread = np.linalg.pinv(information, 1e-11, hermitian=True)
    # The projection on what the variables determine keeps such a factor whole.
    kept_share = np.einsum("kij,kji->ki", spread, information)
    determined_lengths = np.where(kept_share > 1 - 1e-6, lengths, np.nan)
    return spread @ weighted / determined_lengths[..., None]


# Cases to be scored, read as the fitted ones were.


def _new_cases(fitted: FittedModel, frame: pd.DataFrame, group: Hashable) -> list[Cases]:
    """By group, the cases that the fit's rule for missing values would keep. `group` names the column of labels."""
    source = fitted.sample.source
    membership = _membership(fitted, frame, group)
    groups = []
    for index, (sample, block) in enumerate(zip(fitted.samples, fitted.table.blocks, strict=True)):
        positions = np.flatnonzero(membership == index)
        names = block.roles.observed
        categories = {} if sample.cases is None else sample.cases.categories
        in_group = frame if len(positions) == len(frame) else frame.take(positions)
        if block.roles.auxiliary:
            # Scores do not draw on them.
            in_group = in_group.assign(**dict.fromkeys(block.roles.auxiliary, np.nan))
        values = np.array([_variable(in_group, n, categories.get(n)) if len(in_group) else [] for n in names]).T
        absent = np.isnan(values)
        needed = sample.request.covariates if source.keeps_incomplete else names
        if source.keeps_incomplete_covariates:
            needed = ()
        kept = ~absent[:, [names.index(name) for name in needed]].any(1) & ~absent.all(1)
        side = {name: numeric_column(frame, name)[positions] for name in source.side_columns}
        # A variable that this group's model lacks is missing in all its cases.
        absent_by_name = defaultdict(partial(np.ones, len(absent), bool), zip(names, absent.T, strict=True))
        for name, read in side.items():
            kept &= ~(np.isnan(read) & source.needs_side(name, absent_by_name.__getitem__))
        cases = Cases(sample.label, names, values, positions, side=side).take(np.flatnonzero(kept))
        if fitted.sample.standardizations:
            cases = fitted.sample.standardizations[index].applied(cases)
        groups.append(cases)
    return groups


def _membership(fitted: FittedModel, frame: pd.DataFrame, group: Hashable) -> Array:
    labels = fitted.sample.labels
    group = fitted.sample.group_column if group is None else group
    if len(labels) == 1 and (group is None or group not in frame.columns):
        return np.zeros(len(frame))
    if group is None:
        raise DataError(
            f"The fit has the groups {listing(labels)}. Name the column that holds each case's group: "
            "predict(data, group='column')."
        )
    # A label is found under every spelling that the fit took for the same.
    by_text = {label_text(label): label for label in labels}
    codes, in_data = label_codes(frame, group)
    spelled = [by_text.get(label_text(label), label) for label in in_data.tolist()]
    return _codes(pd.Series([*spelled, None], dtype=object, name=group), labels, "group")[codes]


def _variable(frame: pd.DataFrame, name: str, categories: Sequence[Any] | None) -> Array:
    if categories:
        return _codes(column(frame, name), categories, "category")
    return np.prod([numeric_column(frame, part) for part in source_columns(name, frame.columns)], axis=0)


def _codes(series: pd.Series, known: Sequence[Any], noun: str) -> Array:
    """Each value's place among the known ones; NaN for a missing one."""
    try:
        codes, distinct = pd.factorize(series.astype(object))
    except TypeError:
        raise DataError(f"Column '{series.name}' holds lists or other containers, not one value a case.") from None
    place = {value: code for code, value in enumerate(known)}
    if unknown := [f"{value!r:.40}" for value in distinct.tolist() if value not in place]:
        raise DataError(
            f"Column '{series.name}' holds {listing(unknown)}, but the model was fitted with no such {noun}: it "
            f"knows {listing(map(repr, known), most=12)}. Recode those rows, or leave them out."
        )
    return np.array([place[value] for value in distinct.tolist()] + [np.nan], dtype=float)[codes]


# Factor scores.


class Scorer(Protocol):
    def scores(self, values: Array) -> Array:
        """A column for each factor, from cases of the block's observed variables and then of any side columns."""


@by_model_type
def factor_scores(
    fitted: FittedModel, data: Any = None, method: object = "regression", group: Hashable = None
) -> pd.DataFrame:
    """A column for each factor, on the index of the fitted cases or of `data`; NaN for a case that is left out."""
    bartlett = choose("method", method, ("regression", "bartlett"), {"ebm": "regression"}) == "bartlett"
    require_estimates(fitted, "Factor scores")
    blocks = fitted.table.blocks
    factors = list(dict.fromkeys(name for block in blocks for name in block.roles.latent))
    if not factors:
        raise SpecificationError("The model has no factor (=~), so there are no factor scores.")
    if data is not None:
        frame = as_frame(data)
        labels = frame.index
        groups = _new_cases(fitted, frame, group)
    elif fitted.sample.index is not None:
        labels = fitted.sample.index
        groups = [sample.source_cases for sample in fitted.sample.groups]
    else:
        raise DataError("This fit has only summary statistics, and no cases to score. Pass them: predict(data).")
    scores = np.full((len(labels), len(factors)), np.nan)
    for index, (block, cases) in enumerate(zip(blocks, groups, strict=True)):
        if not len(cases) or not block.roles.latent:
            continue
        scorer = scorer_of(fitted, index, bartlett, cases)
        variables = fitted.model.blocks[index].ram.variables[: len(cases.names)]
        order = [cases.names.index(name) for name in variables]
        columns = np.array([factors.index(name) for name in block.roles.latent])
        for part, values in cases.pieces(4 * len(order)):
            side = [column[part] for column in cases.side.values()]
            scores[np.ix_(cases.positions[part], columns)] = scorer.scores(np.column_stack([values[:, order], *side]))
        if bartlett and len(cases) > 1:
            _explain_empty_columns(cases, fitted.samples[index].where, block.roles)
    if not any(map(len, groups)) and len(scores):
        warn(
            "Every score is NaN, because each case lacks a value that the fit's rule for missing values requires. "
            "A fit with missing='ml_x', or for ordinal items missing='pairwise', scores incomplete rows."
        )
    return pd.DataFrame(scores, labels.copy(), factors)


@by_model_type
def scorer_of(fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> Scorer:
    if not fitted.has_moments:
        fitted.settings.require(Needs(), "fit.predict()")
    sample = fitted.samples[index]
    scorer = LinearScorer(fitted, index, bartlett, _mean(sample, cases))
    if bartlett:
        _explain_bartlett(scorer, np.array(fitted.table.blocks[index].roles.latent), sample.where)
    return scorer


def _explain_bartlett(scorer: LinearScorer, factors: Array, where: str) -> None:
    (in_complete_case,) = scorer.coefficients(scorer.is_used[None])
    undetermined = factors[np.isnan(in_complete_case).any(1)]
    if len(undetermined):
        warn(
            f"The Bartlett scores of {listing(undetermined)}{where} are NaN: their loadings are linearly dependent, "
            "as when there are more factors than indicators, so no unbiased score exists. Use method='regression'."
        )
    unmeasured = np.delete(factors, [place for places, _ in scorer.orders for place in places])
    if len(unmeasured):
        warn(
            f"No observed variable depends on {listing(unmeasured)}{where}, so there is no Bartlett score. The "
            "regression score stands in its place."
        )


def _explain_empty_columns(cases: Cases, where: str, roles: Roles) -> None:
    empty = set(compress(cases.names, np.isnan(cases.values).all(0).flat))
    factors = [factor for factor, names in roles.indicators.items() if names and empty.issuperset(names)]
    if factors:
        warn(
            f"No case{where} has a value on an indicator of {listing(factors)}, so its Bartlett scores are NaN. "
            "Use method='regression', which draws on the other variables."
        )


def _mean(sample: GroupSample, cases: Cases) -> Array:
    """The fitted sample's means. A covariance matrix alone has none, and the new cases' own stand in."""
    if sample.cases is not None or sample.layout.means or sample.mean.any():
        return sample.mean
    warn(
        f"The fit has no means{sample.where}, so the scores are measured from the means of these "
        f"{len(cases):,} cases. Fit with sample_mean to score all cases from one origin."
    )
    return cases.values.mean(0)
