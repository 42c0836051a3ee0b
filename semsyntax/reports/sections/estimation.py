"""How the numbers were made: the cases, the methods, the normality of the data and the bootstrap's draws."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.patterns import distinct_rows
from semsyntax.common.wording import listing
from semsyntax.data.normality import kurtosis_z
from semsyntax.data.sample import GroupSample, Sample
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.resampling.builtin import bollen_stine_test, calibrated_test
from semsyntax.inference.resampling.tables import is_bootstrapped
from semsyntax.reports.document import Block, Note, Problem, Row, Table, count, decimal, facts
from semsyntax.reports.reported_fit import Failures, ReportedFit, additions
from semsyntax.results.measures.residual import has_mplus_srmr

if TYPE_CHECKING:
    from semsyntax.inference.resampling.bootstrap import DrawCounts

_GAMMA = {"n": "divisor N", "n-1": "divisor N - 1", "unbiased": "unbiased"}


def conventions_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = [facts("Estimation", _conventions(fitted))]
    if fitted.estimator.note and fitted.table.switches.meanstructure:
        blocks.append(Note(fitted.estimator.note))
    mimic = fitted.settings.mimic
    if mimic.program != "lavaan":
        changes = [f"{name}={list(value) if isinstance(value, tuple) else value!r}" for name, value in mimic.defaults]
        text = f"mimic='{mimic.program}' set {listing(changes) or 'no option'}."
        forms = {
            "the robust standard errors and scaled tests": fitted.information.as_mplus,
            "the scaled RMSEA's interval": mimic.is_mplus and fitted.scaled_method is not None,
            "the SRMR": has_mplus_srmr(fitted),
        }
        used = "; ".join(filter(forms.get, forms))
        blocks.append(Note(f"{text} In Mplus's form: {used}." if used else text))
    return blocks


def _conventions(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    settings = fitted.settings
    estimator = fitted.estimator
    name = settings.preset.name
    yield "Estimator", name if name == estimator.name else f"{name} ({estimator.name} estimates)"
    if not fitted.has_moments:
        yield "Likelihood", settings.model_type.name
    elif estimator.maximizes_likelihood:
        yield "Likelihood", "Wishart (divisor N - 1)" if settings.unbiased else "normal (divisor N)"
    else:
        yield "Multiplier of the discrepancy", "N - 1" if len(fitted.samples) == 1 else "N - 1 in each group"
    yield "Information", settings.information.kind.replace("_", "-")
    yield "Standard errors", settings.se.title
    if fitted.sample.has_rows and fitted.has_moments:
        yield "Gamma (covariance of the moments)", _GAMMA[settings.gamma]
    added = additions(fitted)
    yield from (*added.method, *settings.model_type.facts(), *added.details)

    table = fitted.table
    if any(block.roles.covariates for block in table.blocks):
        fixed = "conditioned on" if table.switches.conditional_x else "fixed at their sample values"
        yield "Covariates", fixed if table.switches.fixed_x else "random"
    if fitted.sample.standardizations:
        yield "Observed variables", "standardized in each group" if table.group_count > 1 else "standardized"
    if settings.rescaled is not None:
        yield "Divisor of the covariance matrix", "N" if settings.rescaled else "N - 1"
    if table.auxiliary:
        yield "Auxiliary variables", listing(table.auxiliary, most=4)

    yield "Number of free parameters", count(fitted.reported.npar)
    if constrained := sum(p.free for p in table.parameters) - fitted.npar:
        yield "Equality constraints (already subtracted)", count(constrained)
    starts = fitted.starts
    yield "Starts tried", count(starts.tried)
    if len(starts.statistics) > 1:
        yield f"{starts.figure.capitalize()}s of the solutions found", starts.listed()
    yield "Iterations", count(fitted.descent.iterations)
    yield "Converged", "yes" if fitted.converged else "NO"


# Which cases went into the fit, and why the others did not.


def data_section(fitted: FittedModel) -> list[Block]:
    sample = fitted.sample
    by_group = [_description(group, sample) for group in sample.groups]
    used = count(sum(map(case_count, sample.groups)))
    if sample.index is None:
        pairs = [("Input", "summary statistics"), ("Number of observations", used)]
    else:
        dropped = [(f"Cases dropped: {reason}", count(cases)) for reason, cases in sample.dropped.items()]
        pairs = [("Cases given", count(len(sample.index))), *dropped, ("Cases used", used)]
    pairs += sample.weighting.items()
    if len(by_group) == 1:
        return [facts("Data", pairs + [(_LONG_NAMES[name], value) for name, value in by_group[0].items()])]
    rows = tuple(
        Row((str(group.label), count(case_count(group)), *cells.values()))
        for group, cells in zip(sample.groups, by_group, strict=True)
    )
    return [
        facts("Data", [*pairs, ("Number of groups", count(len(rows)))]),
        Table("Groups", ("", "N", *by_group[0]), rows),
    ]


_LONG_NAMES = {
    "Missing patterns": "Number of missing patterns",
    "Incomplete cases": "Cases with missing values",
    "Clusters": "Number of clusters",
    "Weighted N": "Sum of the sampling weights (scaled to mean 1)",
    "Effective N": "Effective sample size under the weights (Kish)",
}


def case_count(group: GroupSample) -> float:
    return group.n if group.cases is None else len(group.cases)


def _description(group: GroupSample, sample: Sample) -> dict[str, str]:
    if (cases := group.cases) is None:
        return {}
    description = {}
    if sample.source.keeps_incomplete:
        is_missing = np.isnan(cases.values)
        description["Missing patterns"] = count(len(distinct_rows(is_missing)[0]))
        description["Incomplete cases"] = count(is_missing.any(1).sum())
    if cases.clusters is not None:
        description["Clusters"] = count(group.unit_count)
    if cases.weights is not None:
        description["Weighted N"] = decimal(cases.total)
        description["Effective N"] = decimal(cases.total**2 / float(cases.weights @ cases.weights))
    return description


# The line that tells a normal-theory fit that its data are clearly not normal.


# Far past the 5% point, because the statistic has a long right tail in small samples.
_CLEAR_Z = 5.0
# In a huge sample any excess is significant. It matters from a tenth of the normal value, or from 1 a variable.
_RELATIVE_EXCESS = 0.1
_EXCESS_A_VARIABLE = 1.0


def all_problems(fit: ReportedFit, failures: Failures) -> list[Problem]:
    """Those of the fit, of the parts of its report, and of its data's normality."""
    return [*map(Problem, fit.problems), *failures.problems, *normality_problems(fit._fitted)]


def normality_problems(fitted: FittedModel) -> list[Problem]:
    settings = fitted.settings
    relies_on_normality = (
        fitted.estimator.assumes_normality
        and settings.se.name in ("standard", "twostep", "none")
        and not any(test.needs.raw_rows or test.resamples for test in settings.tests)
        and fitted.has_moments
        and not settings.model_type.complex_design
    )
    if not (relies_on_normality and all(sample.has_complete_raw_data for sample in fitted.samples)):
        return []
    z, sample = max(((_clear_kurtosis(sample), sample) for sample in fitted.samples), key=lambda pair: abs(pair[0]))
    if not z:
        return []
    remedy = "se='robust_sem', test='satorra_bentler'"
    if fitted.estimator.maximizes_likelihood:
        remedy = "estimator='MLR'" if fitted.sample.source.keeps_incomplete else "estimator='MLM' or 'MLR'"
    text = f"Non-normal data{sample.where} (Mardia's kurtosis z = {z:.1f}): use {remedy}."
    return [Problem(text, one_line=True)]


def _clear_kurtosis(sample: GroupSample) -> float:
    """Mardia's z if the excess is both certain and large enough to matter, else 0.

    b₂ is multiplied by (N + 1)/(N − 1), which makes its mean p(p + 2) under normality at any N (Mardia 1970).
    Nothing is assumed of fixed covariates, so it is that of the other variables' residuals on them.
    """
    n = round(sample.n)
    p = len(sample.names) - len(sample.covariates)
    if len(sample.covariates):
        squares = sample.squared_distances(np.arange(len(sample.names)))
        b2 = float(np.mean((squares - sample.squared_distances(sample.covariates)) ** 2))
    else:
        b2 = sample.multivariate_kurtosis
    b2 *= (n + 1) / (n - 1)
    z = kurtosis_z(b2, n, p)
    normal = p * (p + 2)
    matters = abs(b2 - normal) > min(_RELATIVE_EXCESS * normal, _EXCESS_A_VARIABLE * p)
    return z if matters and abs(z) > _CLEAR_Z else 0.0


# What became of the draws of a bootstrap.


def bootstrap_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = []
    if is_bootstrapped(fitted) and fitted.converged:
        from semsyntax.inference.resampling.bootstrap import draw_counts

        counts = draw_counts(fitted)
        blocks.append(facts("Bootstrap", [*_account(counts), ("Intervals and p-values", counts.interval)]))
    is_testable = fitted.df > 0 and not math.isnan(fitted.statistic)
    tests = [test.compute for test in fitted.settings.tests if is_testable]
    if bollen_stine_test in tests:
        from semsyntax.inference.resampling import bollen_stine

        blocks.append(facts("Bollen-Stine Bootstrap", _account(bollen_stine.bollen_stine(fitted).counts)))
    if calibrated_test in tests:
        from semsyntax.inference.resampling import calibrated

        _, counts = calibrated.calibrated(fitted)
        blocks.append(facts("Calibrated Test", _account(counts)))
    return blocks


def _account(counts: "DrawCounts") -> list[tuple[str, str]]:
    return [
        ("Draws requested", str(counts.requested)),
        ("Draws used", str(counts.used)),
        ("Draws failed (left out)", str(counts.failed)),
        ("Draws inadmissible (among those used)", str(counts.inadmissible)),
        ("Seed", str(counts.seed)),
    ]
