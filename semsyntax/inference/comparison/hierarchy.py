"""The tables of `compare` and `fit_increments`: several models of the same data, from the least restricted on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

import pandas as pd

from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import (
    needs_likelihoods,
    parameter_count,
    require_comparable,
    same_covariates,
)
from semsyntax.inference.comparison.difference import Difference, Pair, difference, method_for, without_local_minima
from semsyntax.inference.comparison.increments import baseline_notes, user_baseline
from semsyntax.inference.comparison.published import differentiating_parameters, is_figure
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
    rows = [_model_columns(first, by_likelihood) | pair_columns(Difference(math.nan, 0)) | {"df_diff": math.nan}]
    for one, other in pairwise(ranked):
        pair = Pair(ranked[one], ranked[other], (f"'{one}'", f"'{other}'"), by_likelihood)
        test = difference(pair, method)
        misfits = [] if baseline is None else _misfits(pair, baseline)
        rows.append(_model_columns(ranked[other], by_likelihood) | pair_columns(test, misfits))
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
        rows.append(_increment_row(one, other, test, _misfits(pair, baseline), alpha))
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
    baseline = user_baseline(most_restricted, null, name)
    notes += baseline_notes(baseline, named)
    return baseline


def _misfits(pair: Pair, baseline: FittedModel) -> list[Misfit]:
    return [Misfit(fitted.statistic, fitted.df) for fitted in (pair.less_restricted, pair.restricted, baseline)]


def _model_columns(fitted: FittedModel, by_likelihood: bool) -> dict[str, Any]:
    columns = {"df": fitted.df if fitted.has_chi_square else math.nan, "chisq": fitted.statistic}
    # The criteria count every estimated parameter, whichever of them the fit's own measures count.
    npar = parameter_count(fitted) if by_likelihood else fitted.npar
    if by_likelihood:
        columns |= {"npar": npar, "logl": fitted.log_likelihood}
    log_likelihood = fitted.log_likelihood if fitted.estimator.maximizes_likelihood else math.nan
    aic, bic, _ = criteria(log_likelihood, npar, fitted.ntotal)
    return columns | {"aic": aic, "bic": bic}


def pair_columns(test: Difference, misfits: Sequence[Misfit] = ()) -> dict[str, Any]:
    """`misfits` are those of the less restricted model l, the restricted one k and the baseline 0, if there is one.

    With Q = T/d, the increments in fit are (T_k − T_l)/T₀ and (Q_k − Q_l)/(Q₀ − 1) (Bentler and Bonett 1980).
    """
    normed = nonnormed = math.nan
    if misfits:
        less_restricted, restricted, null = misfits
        normed = nfi(less_restricted, null) - nfi(restricted, null)
        nonnormed = tli(less_restricted, null) - tli(restricted, null)
    return {
        "chisq_diff": test.stat,
        "df_diff": test.df,
        "pvalue": test.pvalue,
        "nfi_diff": normed,
        "nnfi_diff": nonnormed,
        "method": test.method or math.nan,
        "nesting": test.nesting or math.nan,
    }


def _increment_row(
    less_restricted: str, restricted: str, test: Difference, misfits: Sequence[Misfit], alpha: float
) -> dict[str, Any]:
    count = math.nan
    if test.nesting in ("nested", "assumed") and test.method not in ("mixture", "calibrated") and test.pvalue >= 0:
        count = float(differentiating_parameters(max(test.stat, 0), test.df, alpha=alpha))
    return {"restricted": restricted, "wider": less_restricted, **pair_columns(test, misfits), "differentiating": count}


# Bentler and Bonett's (1980) increments in fit, from printed chi-squares.


def printed_increments(chisq: object, df: object, baseline: object, alpha: float) -> TableAndNotes:
    """The table of `fit_increments` for models known only by T and d; and the warnings."""
    models = _models(chisq, df)
    if not isinstance(baseline, str) or baseline not in models:
        raise SpecificationError(
            f"With printed chi-squares, baseline must name the null model: one of {listing(models)}. It is "
            f"{baseline!r:.60}."
        )
    null = models[baseline]
    if more_restricted := [name for name, model in models.items() if model.df > null.df]:
        raise SpecificationError(
            f"The baseline '{baseline}' must be the most restricted model, but there are more degrees of freedom in "
            f"{listing(more_restricted)}."
        )
    rows = []
    notes = []
    ranked = sorted(models, key=lambda name: -models[name].df)
    for other, one in combinations(ranked, 2):
        restricted, less_restricted = models[other], models[one]
        test = Difference(restricted.stat - less_restricted.stat, int(restricted.df - less_restricted.df))
        if not test.df:
            notes.append(f"'{other}' and '{one}' have the same degrees of freedom, so there is no test.")
        elif test.stat < 0:
            notes.append(
                f"'{other}' has more degrees of freedom than '{one}' but the smaller chi-square, so it is not nested "
                "in it, and there is no test."
            )
        else:
            test = replace(test, pvalue=chi2_sf(test.stat, test.df), method="standard", nesting="assumed")
        rows.append(_increment_row(one, other, test, (less_restricted, restricted, null), alpha))
    return pd.DataFrame(rows), notes


def _models(chisq: object, df: object) -> dict[str, Misfit]:
    stats = _by_name("chisq", chisq)
    counts = _by_name("df", df)
    if odd := sorted(stats.keys() ^ counts.keys()):
        raise SpecificationError(f"chisq and df must name the same models, but only one of them has {listing(odd)}.")
    if len(stats) < 2:
        raise SpecificationError("chisq and df need two or more models, the baseline among them.")
    if fractional := [name for name, count in counts.items() if count % 1]:
        raise SpecificationError(
            f"The df of {listing(fractional)} is not a whole number. Adjusted statistics cannot be subtracted."
        )
    return {name: Misfit(stats[name], counts[name]) for name in stats}


def _by_name(argument: str, given: object) -> dict[str, float]:
    if not isinstance(given, Mapping | pd.Series):
        raise SpecificationError(
            f"{argument} takes a dict of numbers by model, such as {{'null': 15, 'model': 6}}, not {given!r:.60}."
        )
    figures: dict[str, float] = {}
    for name, value in given.items():
        if not is_figure(value):
            raise SpecificationError(f"The {argument} of '{name}' must be a number, not below 0; it is {value!r}.")
        if str(name) in figures:
            raise SpecificationError(f"{argument} has two models with the name '{name}'.")
        figures[str(name)] = float(value)
    return figures
