"""The tables of `compare` and `fit_increments`: several models of the same data, from the least restricted on."""

import math
from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Any

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import (
    needs_likelihoods,
    parameter_count,
    require_comparable,
    same_covariates,
)
from semsyntax.inference.comparison.difference import Difference, Pair, difference, method_for, without_local_minima
from semsyntax.inference.comparison.increments import baseline_notes, own_baseline
from semsyntax.inference.comparison.published import differentiating_parameters
from semsyntax.results.measures.catalogue import criteria
from semsyntax.results.measures.indices import Misfit, nfi, tli

Models = Mapping[str, FittedModel]
TableAndNotes = tuple[pd.DataFrame, list[str]]


def comparison_table(models: Models, method: str | None, null: FittedModel | str | None) -> TableAndNotes:
    """One row a model, each set against the row above; and the warnings."""
    by_likelihood = needs_likelihoods(*models.values())
    if by_likelihood and null is not None:
        raise SpecificationError("These models are compared by their likelihoods alone. Leave out baseline=.")
    ranked, notes = _ranked(models, by_likelihood)
    first = next(iter(ranked.values()))
    baseline = None
    if not by_likelihood:
        method = method_for(next(iter(models.values())), method)
        baseline = _baseline(ranked, null, notes)
    rows = [_model_columns(first, by_likelihood) | _pair_columns(Difference(math.nan, 0)) | {"df_diff": math.nan}]
    for one, other in pairwise(ranked):
        pair = Pair(ranked[one], ranked[other], (f"'{one}'", f"'{other}'"), by_likelihood)
        test = difference(pair, method)
        rows.append(_model_columns(pair.restricted, by_likelihood) | _pair_columns(test) | _increments(pair, baseline))
        notes += test.notes
    has_criteria = first.estimator.maximizes_likelihood and not by_likelihood
    if has_criteria and not all(same_covariates(first, fitted) for fitted in ranked.values()):
        notes.append(
            "The models take different covariates as fixed, so their AIC and BIC cannot be compared. Fit all "
            "with fixed_x=False for that."
        )
    return pd.DataFrame(rows, pd.Index(list(ranked), name="model")), notes


def increments_table(models: Models, method: str | None, null: FittedModel | str | None, alpha: float) -> TableAndNotes:
    """One row for each pair of the models and the baseline, as in Table 1 of Bentler and Bonett (1980)."""
    first = next(iter(models.values()))
    first.settings.require(Needs(), "This comparison")
    ranked, notes = _ranked(models, by_likelihood=False)
    method = method_for(first, method)
    baseline = _baseline(ranked, null, notes)
    named = list(ranked.items())
    if baseline not in ranked.values():
        named = sorted([*named, ("baseline", baseline)], key=lambda item: item[1].df)
    rows = []
    for (other, restricted), (one, less_restricted) in combinations(named[::-1], 2):
        pair = Pair(less_restricted, restricted, (f"'{one}'", f"'{other}'"))
        test = difference(pair, method)
        count = math.nan
        if test.nesting == "nested" and test.method not in ("mixture", "calibrated") and test.pvalue >= 0:
            count = float(differentiating_parameters(max(test.stat, 0), test.df, alpha=alpha))
        columns = _pair_columns(test) | _increments(pair, baseline)
        rows.append({"restricted": other, "wider": one, **columns, "differentiating": count})
        notes += test.notes
    return pd.DataFrame(rows), notes


def _ranked(models: Models, by_likelihood: bool) -> tuple[dict[str, FittedModel], list[str]]:
    """The models in order, once they are known to be comparable; and notes on those that had to be refitted."""
    for one, other in combinations(models, 2):
        require_comparable(models[one], models[other], (f"'{one}'", f"'{other}'"), by_likelihood)
    ranked = without_local_minima(models)
    notes = []
    for name, given in models.items():
        if ranked[name] is given:
            continue
        figure = "log-likelihood" if by_likelihood else "chi-square"
        before, after = (fit.log_likelihood if by_likelihood else fit.statistic for fit in (given, ranked[name]))
        state = f"was at a local optimum, with a {figure} of {before:.3f}" if given.converged else "had failed"
        notes.append(
            f"'{name}' {state}. Started from a model that is nested in it, it reaches {after:.3f}, which the table "
            "uses. Do not report the estimates of the fit that you passed."
        )
    return ranked, notes


def _baseline(ranked: Models, null: FittedModel | str | None, notes: list[str]) -> FittedModel:
    """The null model of the incremental indices. Warnings about it are appended to `notes`."""
    named = [(f"'{name}'", fitted) for name, fitted in ranked.items()]
    name, most_restricted = named[-1]
    if null is None:
        return most_restricted.baseline
    baseline = own_baseline(most_restricted, null, name)
    notes += baseline_notes(baseline, named)
    return baseline


def _increments(pair: Pair, baseline: FittedModel | None) -> dict[str, float]:
    if baseline is None:
        return {}
    gained, held, null = (Misfit(fit.statistic, fit.df) for fit in (pair.less_restricted, pair.restricted, baseline))
    return {"nfi_diff": nfi(gained, null) - nfi(held, null), "nnfi_diff": tli(gained, null) - tli(held, null)}


def _model_columns(fitted: FittedModel, by_likelihood: bool) -> dict[str, Any]:
    columns = {"df": fitted.df if fitted.has_chi_square else math.nan, "chisq": fitted.statistic}
    # The criteria count every estimated parameter, whichever of them the fit's own measures count.
    npar = parameter_count(fitted) if by_likelihood else fitted.npar
    if by_likelihood:
        columns |= {"npar": npar, "logl": fitted.log_likelihood}
    log_likelihood = fitted.log_likelihood if fitted.estimator.maximizes_likelihood else math.nan
    aic, bic, _ = criteria(log_likelihood, npar, fitted.ntotal)
    return columns | {"aic": aic, "bic": bic}


def _pair_columns(test: Difference) -> dict[str, Any]:
    return {
        "chisq_diff": test.stat,
        "df_diff": test.df,
        "pvalue": test.pvalue,
        "nfi_diff": math.nan,
        "nnfi_diff": math.nan,
        "method": test.method or math.nan,
        "nesting": test.nesting or math.nan,
    }
