"""Likelihood-ratio tests, for models that are not all fitted through moments. Index 0 is the narrower model."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import inverse, submatrix
from semsyntax.common.wording import choose
from semsyntax.comparison.likelihood_comparability import require_comparable
from semsyntax.comparison.likelihood_nesting import SAME_LIKELIHOOD, carried_values, reproduction
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel, solve, working
from semsyntax.losses.rows import unit_totals
from semsyntax.results.measures.likelihood import criteria
from semsyntax.sample.group import GroupSample

# With every hook that a kind of model may register to be compared.
__all__ = [
    "boundary_notes",
    "carried_values",
    "likelihood_method",
    "likelihood_ratio",
    "likelihood_table",
    "parameter_count",
    "require_nested",
    "score_trace",
]

_METHODS = ("standard", "satorra_bentler_2001")
_PAIR_COLUMNS = ("chisq_diff", "df_diff", "pvalue", "nfi_diff", "nnfi_diff", "method", "nesting")


def likelihood_table(models: Mapping[str, FittedModel], method: str | None) -> tuple[pd.DataFrame, list[str]]:
    """One row a model, by falling number of parameters, each set against the row above; and the warnings."""
    (first_name, first), *others = models.items()
    for name, fitted in others:
        require_comparable(first, fitted, f"'{first_name}' and '{name}'")
    method = likelihood_method(first, method)

    ranked, notes = _in_order(models)
    pairs: list[dict[str, Any]] = [{}]
    for wider, narrower in pairwise(ranked):
        columns, doubts = _test(ranked[wider], ranked[narrower], (f"'{wider}'", f"'{narrower}'"), method)
        pairs.append(columns)
        notes += doubts
    blank = dict.fromkeys(_PAIR_COLUMNS, math.nan)
    rows = [_own_columns(fitted) | blank | pair for fitted, pair in zip(ranked.values(), pairs, strict=True)]
    return pd.DataFrame(rows, pd.Index(list(ranked), name="model")), notes


def likelihood_method(fitted: FittedModel, method: str | None) -> str:
    usual = "standard" if fitted.scaled_method is None else "satorra_bentler_2001"
    return usual if method is None else choose("method", method, _METHODS)


def likelihood_ratio(wider: FittedModel, narrower: FittedModel, method: str) -> TestResult:
    """2·(log L₁ − log L₀)/c against χ²(m), with m·c = tr(A₁⁻¹B₁) − tr(A₀⁻¹B₀) (Satorra and Bentler 2001).

    It is NaN unless c is positive.
    """
    df = parameter_count(wider) - parameter_count(narrower)
    factor = 1.0 if method == "standard" else (score_trace(wider) - score_trace(narrower)) / df
    stat = max(2 * (wider.log_likelihood - narrower.log_likelihood), 0.0)
    return TestResult.chi_square(stat / factor if factor > 0 else math.nan, df)


def require_nested(wider: FittedModel, narrower: FittedModel, names: tuple[str, str]) -> None:
    """Refuse two fits whose likelihood ratio is no test."""
    require_comparable(wider, narrower, " and ".join(names))
    if (
        parameter_count(wider) <= parameter_count(narrower)
        or narrower.log_likelihood > wider.log_likelihood + SAME_LIKELIHOOD
    ):
        raise SpecificationError(
            f"{names[1]} is not nested in {names[0]}. It must be the same model with further restrictions."
        )


def _in_order(models: Mapping[str, FittedModel]) -> tuple[dict[str, FittedModel], list[str]]:
    """The widest first, each fitted again from the estimates of the next if it fell short of them."""
    names = sorted(models, key=lambda name: -parameter_count(models[name]))
    ranked = {name: models[name] for name in names}
    notes = []
    for wider, narrower in reversed(list(pairwise(names))):
        given = ranked[wider]
        if not given.log_likelihood < ranked[narrower].log_likelihood - SAME_LIKELIHOOD:
            continue
        start = reproduction(given, ranked[narrower])
        again = given if start is None else solve(given.model, given.sample, given.settings, start)
        if again.identified and again.log_likelihood > given.log_likelihood + SAME_LIKELIHOOD:
            ranked[wider] = again
            notes.append(
                f"'{wider}' was at a local optimum. Started from a model that is nested in it, it reaches a "
                f"log-likelihood of {again.log_likelihood:.3f}, which the table uses. Do not report the estimates "
                "of the fit that you passed."
            )
    return ranked, notes


def _own_columns(fitted: FittedModel) -> dict[str, Any]:
    count = parameter_count(fitted)
    aic, bic, _ = criteria(fitted.log_likelihood, count, fitted.ntotal)
    df = fitted.df if fitted.has_chi_square else math.nan
    return {"df": df, "chisq": fitted.statistic, "npar": count, "logl": fitted.log_likelihood, "aic": aic, "bic": bic}


def _test(
    wider: FittedModel, narrower: FittedModel, names: tuple[str, str], method: str
) -> tuple[dict[str, Any], list[str]]:
    df = parameter_count(wider) - parameter_count(narrower)
    for name, fitted in zip(names, (wider, narrower), strict=True):
        if not fitted.converged or not fitted.identified:
            fault = "is not identified" if fitted.converged else "did not converge"
            return {"df_diff": df}, [f"{name} {fault}, so it has no difference test."]
    both = " and ".join(names)
    stat = 2 * (wider.log_likelihood - narrower.log_likelihood)
    if not df:
        advice = f"{both} have the same number of parameters, so there is no test. Compare their AIC or BIC."
        return {"chisq_diff": stat, "df_diff": 0}, [advice]

    is_nested = reproduction(wider, narrower) is not None
    columns = {"df_diff": df, "method": method, "nesting": "nested" if is_nested else "not confirmed"}
    notes = boundary_notes(wider, narrower, names)
    if not is_nested:
        notes.append(
            f"{names[0]} does not reproduce the likelihood of {names[1]} when it is given that model's estimates. "
            "Unless they are nested all the same, as when only their factors' scales are set differently, the p-value "
            "must not be reported. Compare their AIC or BIC."
        )
    if stat < -2 * SAME_LIKELIHOOD:
        return columns | {"chisq_diff": stat}, [
            *notes,
            f"{names[1]} has the higher likelihood, so there is no p-value.",
        ]
    test = likelihood_ratio(wider, narrower, method)
    if math.isnan(test.stat) and is_nested:
        factor = _factor_of_added_rows(wider, narrower, df)
        if factor > 0:
            test = TestResult.chi_square(max(stat, 0.0) / factor, df)
            columns["method"] = "satorra_2000_scaled"
            notes.append(f"The 2001 scaling factor of {both} is not positive, so the table uses Satorra's (2000).")
    if math.isnan(test.stat):
        advice = f"The scaling factor of {both} is not positive, so there is no test. Use wald_test on {names[0]}."
        return columns, [*notes, advice]
    return columns | {"chisq_diff": test.stat, "pvalue": test.pvalue}, notes


@by_kind
def boundary_notes(wider: FittedModel, narrower: FittedModel, names: tuple[str, str]) -> list[str]:
    """Warnings that the statistic is not quite a chi-square."""
    return [
        f"An inequality constraint or bound is active in {name}. The degrees of freedom do not count it, so the "
        "p-value is only approximate."
        for name, fitted in zip(names, (wider, narrower), strict=True)
        if len(fitted.descent.active) > fitted.model.restrictions.equalities
    ]


@by_kind
def parameter_count(fitted: FittedModel) -> int:
    """With the means, which a covariance structure estimates without counting them."""
    if fitted.table.switches.meanstructure:
        return fitted.npar
    return fitted.npar + sum(len(sample.names) - len(sample.covariates) for sample in fitted.samples)


@by_kind
def score_trace(fitted: FittedModel) -> float:
    """tr(A⁻¹B), with the means' part."""
    with working(fitted.table):
        trace = fitted.model_trace
    if not fitted.table.switches.meanstructure:
        for sample, implied in zip(fitted.samples, fitted.point.implied, strict=True):
            trace += _trace_of_means(sample, implied.cov)
    return trace


def _factor_of_added_rows(wider: FittedModel, narrower: FittedModel, df: int) -> float:
    """tr(V⁻¹·R)/m, for the plain and the sandwich covariances of the m added parameters (Satorra 2000).

    NaN unless the wider model differs just by parameters that the narrower fixes or lacks.
    """
    known = {(narrower.table.blocks[p.block].label, p.key) for p in narrower.table.parameters if p.free}
    has_means = narrower.table.switches.meanstructure
    added = []
    for row, p in enumerate(wider.table.parameters):
        is_known = (wider.table.blocks[p.block].label, p.key) in known or (p.is_intercept and not has_means)
        if p.free and not is_known:
            added.append(row)
    jacobian = np.unique(wider.row_jacobian(np.array(added, dtype=np.intp)), axis=0)
    if len(jacobian) != df:
        return math.nan
    with working(wider.table):
        bread = jacobian @ wider.inverse_hessian
        return float(np.vdot(inverse(bread @ jacobian.T), bread @ wider.score_covariance @ bread.T)) / df


def _trace_of_means(sample: GroupSample, cov: Array) -> float:
    """A free mean has the score P·(x − x̄) and the information P, for P = Σ⁻¹, and none in common with the rest."""
    cases = sample.raw()
    modelled = np.setdiff1d(np.arange(len(sample.names)), sample.covariates)
    precision = inverse(cov)
    scores = (cases.values - sample.mean) @ precision[:, modelled]
    if cases.weights is not None:
        scores *= cases.weights[:, None]
    totals = unit_totals([cases], scores)
    return float(np.vdot(inverse(submatrix(precision, modelled, modelled)), totals.T @ totals)) / sample.n
