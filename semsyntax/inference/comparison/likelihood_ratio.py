"""Likelihood-ratio tests, for models that are not all fitted through their moments."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import inverse, submatrix
from semsyntax.common.wording import choose, listing
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel, by_kind, solve, working
from semsyntax.inference.comparison.comparability import refuse_other_data, require_same_design
from semsyntax.inference.comparison.nesting import is_feasible
from semsyntax.likelihood.cases import unit_totals
from semsyntax.results.measures.catalogue import criteria
from semsyntax.spec.parameter import Key
from semsyntax.syntax.statements import INTERCEPT

# Whether two likelihoods are of the same data, by the same method.


def require_comparable(first: FittedModel, second: FittedModel, both: str) -> None:
    """Refuse two fits whose likelihoods are on different scales. `both` names them in the message."""
    for fitted in (first, second):
        settings = fitted.settings
        if not settings.kind.maximizes_likelihood(fitted.estimator) or settings.unbiased:
            raise SpecificationError(
                f"{both} can be compared only by their likelihoods. Fit both by ML or MLR, with the same options."
            )
    require_same_design(first, second, _methods(first, second), both, "likelihoods")
    by_label = {sample.label: sample for sample in first.sample.groups}
    for sample in second.sample.groups:
        partner = by_label.get(sample.label, first.sample.groups[0])
        refuse_other_data(_data_difference(partner, sample), both)


def likelihood_difference(first: FittedModel, second: FittedModel) -> str | None:
    """Why the information criteria of two fits cannot be compared, or None if they can.

    Groups, clusters and fixed covariates may differ, since they are only what the likelihood is conditional on.
    """
    own, other = _spreads(first), _spreads(second)
    if odd := sorted(own.keys() ^ other.keys()):
        return f"only one of the likelihoods is of {listing(odd)}"
    if _convention(first) != _convention(second):
        return "their likelihoods are defined differently"
    if odd := [name for name in own if not np.allclose(own[name], other[name], rtol=1e-6, atol=0)]:
        return f"their cases, weights or units differ in {listing(odd)}"
    return None


def _convention(fitted: FittedModel) -> tuple[object, ...]:
    settings = fitted.settings
    is_of_cases = settings.kind.maximizes_likelihood(fitted.estimator)
    return settings.unbiased, settings.kind.weighted, None if is_of_cases else settings.kind.terms()


def _spreads(fitted: FittedModel) -> dict[str, tuple[float, float]]:
    """For each variable in the likelihood, its number of values and its variance, over all groups."""
    moments: dict[str, list[tuple[float, float, float]]] = {}
    for sample in fitted.sample.groups:
        names = sample.names if sample.cases is None else sample.cases.names
        for place, name in enumerate(names):
            if name not in sample.conditioned_on:
                moments.setdefault(name, []).append(_moments(sample, place))
    spreads = {}
    for name, by_group in moments.items():
        counts, means, variances = np.array(by_group).T
        deviations = means - np.average(means, weights=counts)
        spreads[name] = counts.sum(), np.average(variances + deviations**2, weights=counts)
    return spreads


def _moments(sample: GroupSample, place: int) -> tuple[float, float, float]:
    """One variable's number of values, mean and variance."""
    cases = sample.cases
    if cases is None:
        return sample.n, 0.0 if sample.mean is None else sample.mean[place], sample.cov[place, place]
    is_present = ~np.isnan(cases.values[:, place])
    values = cases.values[is_present, place]
    weights = np.ones(len(values)) if cases.weights is None else cases.weights[is_present]
    mean = np.average(values, weights=weights)
    return weights.sum(), mean, np.average((values - mean) ** 2, weights=weights)


def _methods(first: FittedModel, second: FittedModel) -> Iterator[tuple[str, object, object]]:
    if first.scaled_method is not second.scaled_method:
        yield "their estimators", first.settings.preset.name, second.settings.preset.name
        own_test, other_test = (s.scaled_method.name if s.scaled_method else "none" for s in (first, second))
        yield "their scaled tests", own_test, other_test
    other_terms = second.settings.kind.terms()
    for what, own in first.settings.kind.terms().items():
        # Whether they keep the same rows is checked with the data.
        if what != "missing=" and what in other_terms:
            yield what, own, other_terms[what]


def _data_difference(first: GroupSample, second: GroupSample) -> str | None:
    """The likelihoods must be of the same variables. They may be given different ones."""
    modelled = [set(s.source_cases.names) - set(s.conditioned_on) for s in (first, second)]
    if odd := sorted(modelled[0] ^ modelled[1]):
        return (
            f"only one of the likelihoods is of {listing(odd)}. Keep the same variables in both models, with their "
            "coefficients fixed to zero where they have no part, and use the same fixed_x=."
        )
    cases = first.source_cases, second.source_cases
    if len(cases[0]) != len(cases[1]):
        return f"they use {len(cases[0]):,} and {len(cases[1]):,} rows{second.where}. Fit both to the same rows."
    names = sorted(modelled[0])
    if not np.allclose(_fingerprint(cases[0], names), _fingerprint(cases[1], names), rtol=1e-9):
        return f"their rows differ{second.where}. Fit both to the same rows, with the same units, weights and clusters."
    return None


def _fingerprint(cases: Cases, names: list[str]) -> Array:
    """Figures that depend on the values, the weights and who shares a cluster, but on no order."""
    values = np.nan_to_num(cases.values[:, [cases.names.index(name) for name in names]])
    if cases.weights is not None:
        values = values * cases.weights[:, None]
    totals = unit_totals([cases], values)
    return np.concatenate([np.abs(values).sum(0), (totals**2).sum(0)])


# Nesting by the likelihood: given the narrower model's estimates, the wider one reproduces its likelihood.


# Log-likelihoods that differ by less are the same. A quadrature repeats to about this accuracy.
SAME_LIKELIHOOD = 0.02


def reproduction(wider: FittedModel, narrower: FittedModel) -> Array | None:
    """Values for the rows of `wider` that give the likelihood of `narrower`, or None if its own do not."""
    with working(wider.table):
        values = carried_values(wider, narrower)
        point = wider.point.loss.accurate_at(values).at(wider.model.parametrization.nearest(values))
        is_same = abs(point.log_likelihood - narrower.log_likelihood) < SAME_LIKELIHOOD
        return point.values if is_same and is_feasible(point) else None


@by_kind
def carried_values(wider: FittedModel, narrower: FittedModel) -> Array:
    """The narrower model's value for each row of the wider, and 0 where it has none."""
    known: dict[tuple[object, int | None, Key], float] = {}
    for p, value in zip(narrower.table.parameters, narrower.values, strict=True):
        block = narrower.table.blocks[p.block]
        known[block.label, block.level, p.key] = value
    if not narrower.table.switches.meanstructure:
        for block, sample, compiled in zip(narrower.table.blocks, narrower.samples, narrower.model.blocks, strict=True):
            paths = compiled.ram.matrices(narrower.values)[0]
            for name, intercept in zip(sample.names, _intercepts(paths, sample.mean), strict=True):
                known[block.label, block.level, (name, INTERCEPT, "")] = intercept
    blocks = wider.table.blocks
    keys = [(blocks[p.block].label, blocks[p.block].level, p.key) for p in wider.table.parameters]
    return np.array([known.get(key, 0.0) for key in keys])


def _intercepts(paths: Array, mean: Array) -> Array:
    """Those of the observed variables that reproduce their means, if the factors' intercepts are 0."""
    p = len(mean)
    total = np.linalg.inv(np.eye(len(paths)) - paths)
    return np.linalg.solve(total[:p, :p], mean)


# Likelihood-ratio tests, for models that are not all fitted through moments. Index 0 is the narrower model.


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
