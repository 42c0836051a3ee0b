"""Factor scores."""

from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose, listing
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.factor_scores.linear import LinearScorer
from semsyntax.diagnostics.factor_scores.new_rows import fitted_rows, new_rows
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample
from semsyntax.spec.roles import Roles


class Scorer(Protocol):
    def scores(self, values: Array) -> Array:
        """A column for each factor, from rows of the block's observed variables and then of any side columns."""


@by_kind
def factor_scores(
    fitted: FittedModel, data: Any = None, method: object = "regression", group: Hashable = None
) -> pd.DataFrame:
    """A column for each factor, on the index of the fitted rows or of `data`; NaN for a row that is left out."""
    bartlett = choose("method", method, ("regression", "bartlett"), {"ebm": "regression"}) == "bartlett"
    require_estimates(fitted, "Factor scores")
    blocks = fitted.table.blocks
    factors = list(dict.fromkeys(name for block in blocks for name in block.roles.latent))
    if not factors:
        raise SpecificationError("The model has no factor (=~), so there are no factor scores.")
    rows = fitted_rows(fitted) if data is None else new_rows(fitted, data, group)
    scores = np.full((len(rows.index), len(factors)), np.nan)
    for index, (block, cases) in enumerate(zip(blocks, rows.groups, strict=True)):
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
    if not any(len(cases) for cases in rows.groups) and len(scores):
        warn(
            "Every score is NaN, because each row lacks a value that the fit's rule for missing values requires. "
            "A fit with missing='ml_x', or for ordinal items missing='pairwise', scores incomplete rows."
        )
    return pd.DataFrame(scores, rows.index.copy(), factors)


@by_kind
def scorer_of(fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> Scorer:
    fitted.settings.require(Needs(), "fit.predict()")
    sample = fitted.samples[index]
    scorer = LinearScorer(fitted, index, bartlett, _mean(sample, cases))
    if bartlett:
        _explain_bartlett(scorer, np.array(fitted.table.blocks[index].roles.latent), sample.where)
    return scorer


def _explain_bartlett(scorer: LinearScorer, factors: Array, where: str) -> None:
    undetermined = factors[scorer.undetermined()]
    if len(undetermined):
        warn(
            f"The Bartlett scores of {listing(undetermined)}{where} are NaN: their loadings are linearly dependent, "
            "as when there are more factors than indicators, so no unbiased score exists. Use method='regression'."
        )
    unmeasured = factors[scorer.unmeasured()]
    if len(unmeasured):
        warn(
            f"No observed variable depends on {listing(unmeasured)}{where}, so there is no Bartlett score. The "
            "regression score stands in its place."
        )


def _explain_empty_columns(cases: Cases, where: str, roles: Roles) -> None:
    is_empty: Array = np.atleast_1d(np.isnan(cases.values).all(0))
    empty = {name for name, absent in zip(cases.names, is_empty, strict=True) if absent}
    factors = [factor for factor, names in roles.indicators.items() if names and empty.issuperset(names)]
    if factors:
        warn(
            f"No row{where} has a value on an indicator of {listing(factors)}, so its Bartlett scores are NaN. "
            "Use method='regression', which draws on the other variables."
        )


def _mean(sample: GroupSample, cases: Cases) -> Array:
    """The fitted sample's means. A covariance matrix alone has none, and the new rows' own stand in."""
    if sample.cases is not None or sample.layout.means or sample.mean.any():
        return sample.mean
    warn(
        f"The fit has no means{sample.where}, so the scores are measured from the means of these "
        f"{len(cases):,} rows. Fit with sample_mean to score all rows from one origin."
    )
    return cases.values.mean(0)
