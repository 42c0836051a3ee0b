"""What can be worked out from printed statistics alone."""

import math
from numbers import Real

import numpy as np
from scipy import special

from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.estimation.corrections.registry import TestResult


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
