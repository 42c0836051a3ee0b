"""What can be worked out from printed statistics alone."""

import math
from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.wording import listing
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.results.measures.indices import Misfit, nfi, tli


def scaled_difference(
    *,
    chisq: tuple[float, float],
    scaling_factor: tuple[float, float],
    df: tuple[float, float],
    scaled: bool,
) -> TestResult:
    """Satorra and Bentler's (2001) scaled difference test, from the published figures of two nested models.

    With 0 for the restricted model, the statistic is (T₀ − T₁)/c_d on d₀ − d₁ degrees of freedom, where
    c_d = (d₀c₀ − d₁c₁)/(d₀ − d₁).

    Args:
        chisq: The two models' statistics.
        scaling_factor: Their scaling factors c, in the same order.
        df: Their degrees of freedom d, in the same order.
        scaled: Whether `chisq` holds the scaled statistics T/c, as Mplus prints them, or the unscaled T.

    Returns:
        The test's `stat`, `df`, `pvalue` and `scaling_factor`.

    Raises:
        SpecificationError: If the figures cannot be those of two nested models.
        EstimationError: If c_d is not positive, so that the test does not exist.

    Examples:
        >>> ss.scaled_difference(chisq=(80.87, 49.70), scaling_factor=(1.055, 1.054), df=(24, 23), scaled=True)
        TestResult(stat=30.5511, df=1, pvalue=3.25193e-08, scaling_factor=1.078)
    """
    if not isinstance(scaled, bool | np.bool_):
        raise SpecificationError(f"scaled must be True or False, not {scaled!r}.")
    figures = _pair("df", df), _pair("chisq", chisq), _pair("scaling_factor", scaling_factor)
    (d1, t1, c1), (d0, t0, c0) = sorted(zip(*figures, strict=True))
    if d0 == d1:
        raise SpecificationError(f"Both models have {d0:g} degrees of freedom, so there is nothing to test.")
    if not c0 or (d1 and not c1):
        raise SpecificationError("A scaling factor must be above zero.")
    difference = t0 * c0 - t1 * c1 if scaled else t0 - t1
    if difference < 0:
        raise SpecificationError(
            f"The model with {d0:g} degrees of freedom has the smaller unscaled statistic, so it is not nested "
            "in the other. Check the order of the figures, and `scaled`."
        )
    factor = (d0 * c0 - d1 * c1) / (d0 - d1)
    if factor <= 0:
        raise EstimationError(
            f"The scaling factor of the difference is {factor:.4g}, so this test does not exist. The 2010 test "
            "is always positive, but needs the data: fit both models and use ss.compare."
        )
    return TestResult.chi_square(difference / factor, d0 - d1, scaling_factor=factor)


def differentiating_parameters(chisq_diff: float, df_diff: int, *, alpha: float = 0.05) -> int:
    """Bentler and Bonett's (1980) minimal number of model-differentiating parameters, q = d − d*.

    d* is the largest number of degrees of freedom, up to d, on which the difference is significant, or 0 if there is
    none.

    Args:
        chisq_diff: The difference of two nested models' chi-squares.
        df_diff: Its degrees of freedom, d.
        alpha: The level of significance.

    Returns:
        q, which is 0 for a difference that is significant as it is.

    Raises:
        SpecificationError: If a figure is negative, or `alpha` is not between 0 and 1.

    Examples:
        >>> ss.differentiating_parameters(12.0, 8)  # 12.0 is significant on 5 df, but not on 6
        3
    """
    check_alpha(alpha)
    if not is_figure(chisq_diff) or not is_figure(df_diff) or df_diff % 1:
        raise SpecificationError(
            f"chisq_diff must be a number and df_diff a whole number, neither below 0; they are {chisq_diff!r} "
            f"and {df_diff!r}."
        )
    significant = 0
    too_many = int(df_diff) + 1
    while too_many - significant > 1:
        middle = (significant + too_many) // 2
        if special.chdtrc(float(middle), chisq_diff) < alpha:
            significant = middle
        else:
            too_many = middle
    return int(df_diff) - significant


def check_alpha(alpha: float) -> float:
    if not is_figure(alpha) or not 0 < alpha < 1:
        raise SpecificationError(f"alpha must lie between 0 and 1, such as 0.05; it is {alpha!r}.")
    return float(alpha)


def is_figure(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def _pair(name: str, value: tuple[float, float]) -> list[float]:
    figures = list(value) if np.iterable(value) else []
    if len(figures) != 2 or not all(map(is_figure, figures)):
        raise SpecificationError(f"{name} takes two numbers, one a model and neither below 0, not {value!r}.")
    return [float(figure) for figure in figures]


# Bentler and Bonett's (1980) increments in fit, from printed chi-squares.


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
