"""Bentler and Bonett's (1980) pseudo chi-square tests: a statistic against the most df a submodel can have."""

import math

import pandas as pd

from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs
from semsyntax.comparison import structural
from semsyntax.comparison.null_distribution import expected_statistic
from semsyntax.corrections.registry import TESTS
from semsyntax.engine.fitted import FittedModel

Row = tuple[float, float, float, str]
_SUBMODEL = (
    "Not rejected: a more restricted model may fit.",
    "Rejected: no model between this one and the baseline can fit.",
)
_MEASUREMENT = (
    "Not rejected: some structural model may fit with this measurement model.",
    "Rejected: the measurement model is misspecified, and no structural model can mend it.",
)


def pseudo_chi_square(fitted: FittedModel, baseline: FittedModel | None, alpha: float) -> pd.DataFrame:
    fitted.settings.require(Needs(), "fit.pseudo_chi_square()")
    if math.isnan(fitted.statistic) or not fitted.identified:
        raise EstimationError(
            "The pseudo chi-square tests need a model that converged, is identified and has a chi-square. "
            "See fit.problems."
        )
    null_df = _independence_df(fitted) if baseline is None else baseline.df
    rows = [_ideal_submodel(fitted, null_df, alpha), _measurement_model(fitted, alpha)]
    index = pd.Index(["ideal_submodel", "measurement_model"], name="test")
    return pd.DataFrame(rows, index, ["stat", "df", "pvalue", "verdict"])


def _independence_df(fitted: FittedModel) -> int:
    """The baseline of a model that is conditional on covariates keeps their slopes; a submodel need not."""
    return fitted.baseline.df + sum(p.is_regression for p in fitted.baseline.table.parameters)


def _ideal_submodel(fitted: FittedModel, null_df: int, alpha: float) -> Row:
    """T on d₀ − 1 degrees of freedom: no submodel short of the null model has a smaller T or more df."""
    if null_df - 1 < max(fitted.df, 1):
        return _no_test("no model lies between this one and the baseline")
    return _test(fitted, null_df - 1, alpha, _SUBMODEL)


def _measurement_model(fitted: FittedModel, alpha: float) -> Row:
    """T of the saturated structural model, on the df of the null structural model: d + t(t − 1)/2."""
    if not any(structural.measured_factors(block.roles) for block in fitted.table.blocks):
        return _no_test("the model has no factors")
    saturated = structural.saturated_structure(fitted)
    if not saturated.converged:
        return _no_test("the model with a saturated structural part did not converge")
    if not saturated.identified:
        return _no_test("the model is not identified once its structural part is saturated")
    if saturated.df > fitted.df:
        return _no_test("the model does not divide into a measurement and a structural part")
    # A structural model that also restricts variances or means may have more df than the null one.
    df = max(saturated.df + structural.relation_count(fitted.table), fitted.df)
    return _test(saturated, df, alpha, _MEASUREMENT) if df else _no_test("the model is saturated")


def _test(fitted: FittedModel, df: int, alpha: float, verdicts: tuple[str, str]) -> Row:
    stat = _chi_square(fitted)
    pvalue = chi2_sf(stat, df)
    if math.isnan(pvalue):
        return _no_test("the scaling factor cannot be computed")
    return stat, df, pvalue, verdicts[pvalue < alpha]


def _chi_square(fitted: FittedModel) -> float:
    """T, or for a robust fit T/c; without rows, ULS has only the residual-based statistic."""
    if fitted.df == 0 or (fitted.estimator.efficient and fitted.scaled_method is None):
        return fitted.statistic
    if fitted.scaled_method is None and not fitted.sample.has_rows:
        return fitted.test(TESTS["browne_residual_nt"]).stat
    return fitted.statistic * fitted.df / expected_statistic(fitted)


def _no_test(reason: str) -> Row:
    return math.nan, math.nan, math.nan, f"No test: {reason}."
