"""What warnings and summaries say of a two-level model."""

import numpy as np

from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import model_type_problems
from semsyntax.likelihood.marginal import MarginalLoss
from semsyntax.models.interactions.assumptions import skewness_problems
from semsyntax.models.interactions.results import integration_details, integration_problems
from semsyntax.models.twolevel.boundary import boundary_problems
from semsyntax.models.twolevel.centring import origin_problems
from semsyntax.models.twolevel.checks import level_1_outcome_notes, uncovered_pair
from semsyntax.models.twolevel.levels import BETWEEN, exogenous, slopes_of
from semsyntax.models.twolevel.model_type import TwoLevel
from semsyntax.models.twolevel.products import ProductPoint
from semsyntax.models.twolevel.results import groups_of, intraclass_correlations
from semsyntax.reports.document import Block, Note, decimal, table_if_any
from semsyntax.reports.reported_fit import Additions, Failures, additions
from semsyntax.syntax.statements import COVARIANCE, fixing_line

_ROUNDING = 1e-3


@model_type_problems.register(TwoLevel)
def _problems(fitted: FittedModel) -> list[str]:
    if not fitted.converged:
        return _reasons_for_nonconvergence(fitted)
    groups = groups_of(fitted)
    problems = boundary_problems(fitted.descent) + origin_problems(fitted.model, fitted.samples)
    if isinstance(fitted.point.loss, MarginalLoss):
        problems += integration_problems(fitted) + skewness_problems(fitted)
    if not fitted.admissible:
        problems += _negative_variances(fitted)
    if fitted.df > 0 and fitted.point.statistic < -_ROUNDING:
        problems.append(
            "The model has a higher likelihood than the unrestricted one, because its covariances at level 2 are "
            "impossible. Its chi-square is shown as 0, and neither that nor the indices may be reported."
        )
    problems += [
        f"The unrestricted two-level model did not converge{group.where}, so there is no chi-square, and no index "
        "that builds on it. Look for a variable that follows from others, or that few cases have."
        for group in groups
        if fitted.has_chi_square and uncovered_pair(group.rough) is None and not group.unrestricted.converged
    ]
    clusters = [np.unique(group.raw().clusters) for group in groups]  # type: ignore[arg-type]
    if shared := np.count_nonzero(np.bincount(np.concatenate(clusters)) > 1):
        problems.append(
            f"{shared} cluster labels occur in more than one group, and are taken for different clusters in each. "
            "That is right if each group numbers its own clusters. If a cluster has cases of several groups, the "
            "standard errors are wrong: use the grouping as a covariate at level 1 instead."
        )
    for group, block in zip(groups, fitted.table.blocks[::2], strict=True):
        covariates = exogenous(block, group.variables.within_only)
        outcomes = [name for name in group.variables.within_only if name not in covariates]
        sloped = list(dict.fromkeys(slope.covariate for slope in slopes_of(block)))
        problems += level_1_outcome_notes(group.clustered, outcomes, covariates, sloped, group.where)
    return problems


def _reasons_for_nonconvergence(fitted: FittedModel) -> list[str]:
    table = fitted.table
    if isinstance(fitted.point, ProductPoint) and (indices := fitted.point.vanishing()):
        names = dict.fromkeys(table.parameters[index].lhs for index in indices)
        lines = "; ".join(fixing_line(name, COVARIANCE, name, [0.0]) for name in names)
        return [
            f"At level 2, the residual variance of {listing(names)} tends to 0, or a correlation with it to 1. A "
            f"model with a latent product cannot be integrated beyond that. Write '{lines}' at level 2, and leave out "
            "the covariances of each such variable there."
        ]
    between = [p for p in table.parameters if table.blocks[p.block].level == BETWEEN]
    has_unbounded = any(p.is_variance and p.free and p.lower is None for p in between)
    if has_unbounded and any("level 2" in part for part in fitted.inadmissible_parts):
        return [
            "With few clusters, or little variance between them, the likelihood may rise without end as variances at "
            "level 2 turn negative. Pass bounds='pos_var' to keep them from that, or make that level simpler."
        ]
    return []


def _negative_variances(fitted: FittedModel) -> list[str]:
    table = fitted.table
    values: dict[str, list[float]] = {}
    negative = {}
    for parameter, value in zip(table.parameters, fitted.values, strict=True):
        block = table.blocks[parameter.block]
        if parameter.is_variance and block.level == BETWEEN:
            wanted = values.setdefault(parameter.lhs, [np.nan] * table.group_count)
            if parameter.free and value < 0:
                negative[parameter.lhs] = wanted
            if value < 0 or not parameter.free:
                wanted[block.group] = max(value, 0.0)
    if not negative:
        return []
    lines = "; ".join(fixing_line(name, COVARIANCE, name, wanted) for name, wanted in negative.items())
    return [
        f"A variance at level 2 is often so small that chance makes it negative, as for {listing(negative)}. "
        f"To fix it at 0, write '{lines}' at level 2, and leave out that variable's covariances there."
    ]


@additions.register(TwoLevel)
def _additions(fitted: FittedModel) -> Additions:
    details = integration_details(fitted) if isinstance(fitted.point.loss, MarginalLoss) else []
    return Additions(details=details, closing=_closing_sections)


def _closing_sections(fitted: FittedModel, failures: Failures) -> list[Block]:
    slopes = dict.fromkeys(slope for block in fitted.table.blocks[::2] for slope in slopes_of(block))
    paths = [(name, f"{outcome} ~ {covariate}") for name, outcome, covariate in slopes]
    blocks = table_if_any("Random Slopes", ("", "Path"), paths, 2)
    if slopes:
        blocks += [
            Note("Such a path shows 0 at level 1. The slope's intercept and variance are at level 2."),
            Note("Standardized estimates and R-square at level 2 are at the means of the slopes' covariates."),
        ]
    is_estimated = all(group.unrestricted.is_estimated for group in groups_of(fitted))
    table = failures.attempt("ICC", lambda: fitted.cached(intraclass_correlations)) if is_estimated else None
    if table is not None:
        names = table["variable"]
        if "group" in table:
            names = [f"{name} [{label}]" for name, label in zip(names, table["group"], strict=True)]
        rows = zip(names, map(decimal, table["icc"]), strict=True)
        blocks += table_if_any("Intraclass Correlations", ("", "Estimate"), rows)
    return blocks
