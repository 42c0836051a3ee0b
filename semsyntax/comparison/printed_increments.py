"""Bentler and Bonett's (1980) increments in fit, from printed chi-squares."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import pandas as pd

from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.comparison.published import differentiating_parameters, is_figure
from semsyntax.results.measures.indices import Misfit, nfi, tli


def printed_increments(chisq: object, df: object, baseline: object, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """The table of `fit_increments` for models known only by T and d, and what the user must be told about it.

    With Q = T/d, the gain from model k to model l is (T_k − T_l)/T₀ in the normed index and (Q_k − Q_l)/(Q₀ − 1) in
    the nonnormed one, where 0 is the baseline.
    """
    models = _models(chisq, df)
    if not isinstance(baseline, str) or baseline not in models:
        raise SpecificationError(
            f"With printed chi-squares, baseline must name the null model: one of {listing(models)}. It is "
            f"{baseline!r:.60}."
        )
    null = models[baseline]
    if wider_than_null := [name for name, model in models.items() if model.df > null.df]:
        raise SpecificationError(
            f"The baseline '{baseline}' must be the most restricted model, but there are more degrees of freedom in "
            f"{listing(wider_than_null)}."
        )
    rows = []
    notes = []
    ranked = sorted(models, key=lambda name: -models[name].df)
    for restricted, wider in combinations(ranked, 2):
        row = _increment(models[restricted], models[wider], null, alpha)
        rows.append({"restricted": restricted, "wider": wider} | row)
        if not row["df_diff"]:
            notes.append(f"'{restricted}' and '{wider}' have the same degrees of freedom, so there is no test.")
        elif row["chisq_diff"] < 0:
            notes.append(
                f"'{restricted}' has more degrees of freedom than '{wider}' but the smaller chi-square, so it is not "
                "nested in it, and there is no test."
            )
    return pd.DataFrame(rows), notes


def _increment(restricted: Misfit, wider: Misfit, null: Misfit, alpha: float) -> dict[str, Any]:
    stat = restricted.stat - wider.stat
    df = int(restricted.df - wider.df)
    testable = df > 0 and stat >= 0
    return {
        "chisq_diff": stat,
        "df_diff": df,
        "pvalue": chi2_sf(stat, df) if testable else math.nan,
        "nfi_diff": nfi(wider, null) - nfi(restricted, null),
        "nnfi_diff": tli(wider, null) - tli(restricted, null),
        "method": "standard" if testable else math.nan,
        "nesting": "assumed" if testable else math.nan,
        "differentiating": float(differentiating_parameters(stat, df, alpha=alpha)) if testable else math.nan,
    }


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
