"""Several models of the same data, from the least restricted to the most."""

import math
from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Any

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import require_comparable, same_covariates
from semsyntax.inference.comparison.difference import Difference, Pair, difference, method_for
from semsyntax.inference.comparison.increments import baseline_notes, own_baseline
from semsyntax.inference.comparison.likelihood_ratio import likelihood_table
from semsyntax.inference.comparison.nesting import in_order, refit_notes
from semsyntax.inference.comparison.published import differentiating_parameters
from semsyntax.results.measures import catalogue as likelihood
from semsyntax.results.measures import indices

Named = tuple[str, FittedModel]
Answer = tuple[pd.DataFrame, list[str]]
"""A table, and what the user must be told about it."""


def comparison_table(models: Mapping[str, FittedModel], method: str | None, null: FittedModel | str | None) -> Answer:
    """One row a model, by rising df, each set against the row above."""
    if not all(fitted.has_moments for fitted in models.values()):
        if null is not None:
            raise SpecificationError("These models are compared by their likelihoods alone. Leave out baseline=.")
        return likelihood_table(models, method)
    ranked, method, baseline, notes = _prepare(models, method, null)
    first = ranked[0][1]
    rows = [_own_columns(first) | _pair_columns(Difference(math.nan, 0)) | {"df_diff": math.nan}]
    for wider, narrower in pairwise(ranked):
        found = _test(wider, narrower, method)
        gains = _increments(wider[1], narrower[1], baseline)
        rows.append(_own_columns(narrower[1]) | _pair_columns(found, *gains))
        notes += found.notes
    if first.estimator.maximizes_likelihood and not all(same_covariates(first, s) for _, s in ranked):
        notes.append(
            "The models take different covariates as fixed, so their AIC and BIC cannot be compared. Fit all "
            "with fixed_x=False for that."
        )
    return pd.DataFrame(rows, pd.Index([name for name, _ in ranked], name="model")), _distinct(notes)


def increments_table(
    models: Mapping[str, FittedModel], method: str | None, null: FittedModel | str | None, alpha: float
) -> Answer:
    """One row for each pair of the models and the baseline, as in Table 1 of Bentler and Bonett (1980)."""
    ranked, method, baseline, notes = _prepare(models, method, null)
    if not any(fitted is baseline for _, fitted in ranked):
        ranked = sorted([*ranked, ("baseline", baseline)], key=lambda named: named[1].df)
    rows = []
    for narrower, wider in combinations(ranked[::-1], 2):
        found = _test(wider, narrower, method)
        has_own_reference = found.method in ("mixture", "calibrated")
        is_chi_square = found.nesting == "nested" and not has_own_reference and found.pvalue >= 0
        count = differentiating_parameters(max(found.stat, 0), found.df, alpha=alpha) if is_chi_square else None
        rows.append(
            {"restricted": narrower[0], "wider": wider[0]}
            | _pair_columns(found, *_increments(wider[1], narrower[1], baseline))
            | {"differentiating": math.nan if count is None else float(count)}
        )
        notes += found.notes
    return pd.DataFrame(rows), _distinct(notes)


def _prepare(
    models: Mapping[str, FittedModel], method: str | None, null: FittedModel | str | None
) -> tuple[list[Named], str, FittedModel, list[str]]:
    (first_name, first), *others = models.items()
    first.settings.require(Needs(), "This comparison")
    for name, fitted in others:
        require_comparable(first, fitted, (_quoted(first_name), _quoted(name)))
    method = method_for(first, method)
    refitted = in_order(models)
    notes = refit_notes(models, refitted)
    ranked = sorted(refitted.items(), key=lambda named: named[1].df)
    if null is None:
        return ranked, method, ranked[-1][1].baseline, notes
    baseline = own_baseline(ranked[-1][1], null, _quoted(ranked[-1][0]))
    return ranked, method, baseline, notes + baseline_notes(baseline, [(_quoted(name), s) for name, s in ranked])


def _test(wider: Named, narrower: Named, method: str) -> Difference:
    return difference(Pair(wider[1], narrower[1], (_quoted(wider[0]), _quoted(narrower[0]))), method)


def _increments(wider: FittedModel, narrower: FittedModel, baseline: FittedModel) -> tuple[float, float]:
    """Δ = (F_k − F_l)/F₀ and ρ = (Q_k − Q_l)/(Q₀ − 1), with Q = T/d (Bentler and Bonett 1980)."""
    gained, held, null = (indices.Misfit(s.statistic, s.df) for s in (wider, narrower, baseline))
    return indices.nfi(gained, null) - indices.nfi(held, null), indices.tli(gained, null) - indices.tli(held, null)


def _own_columns(fitted: FittedModel) -> dict[str, Any]:
    criteria = {"aic": math.nan, "bic": math.nan}
    if fitted.estimator.maximizes_likelihood:
        # With every estimated parameter, whichever of them the fit's own measures count.
        aic, bic, _ = likelihood.criteria(fitted.log_likelihood, fitted.npar, fitted.ntotal)
        criteria = {"aic": aic, "bic": bic}
    return {"df": fitted.df, "chisq": fitted.statistic} | criteria


def _pair_columns(found: Difference, nfi: float = math.nan, nnfi: float = math.nan) -> dict[str, Any]:
    return {
        "chisq_diff": found.stat,
        "df_diff": found.df,
        "pvalue": found.pvalue,
        "nfi_diff": nfi,
        "nnfi_diff": nnfi,
        "method": found.method or math.nan,
        "nesting": found.nesting or math.nan,
    }


def _quoted(name: str) -> str:
    return f"'{name}'"


def _distinct(notes: list[str]) -> list[str]:
    return list(dict.fromkeys(notes))
