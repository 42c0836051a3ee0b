"""How the numbers were made: what a methods section has to say."""

from collections.abc import Iterator

from semsyntax.common.wording import listing
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.downweighted.sample import DownweightedSample
from semsyntax.reports.document import Block, Note, facts
from semsyntax.reports.numbers import count

_MISSING = {
    "listwise": "listwise deletion",
    "ml": "full-information ML",
    "ml_x": "full-information ML, covariates included",
    "two_stage": "two-stage",
    "robust_two_stage": "robust two-stage",
    "pairwise": "pairwise",
}
_GAMMA = {"n": "divisor N", "n-1": "divisor N - 1", "unbiased": "unbiased"}


def conventions_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = [facts("Estimation", [*_method(fitted), *_treatment(fitted), *_counts(fitted)])]
    if fitted.estimator.note and fitted.table.switches.meanstructure:
        blocks.append(Note(fitted.estimator.note))
    return blocks


def _method(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    settings, estimator = fitted.settings, fitted.estimator
    name = settings.preset.name
    yield "Estimator", name if name == estimator.name else f"{name} ({estimator.name} estimates)"
    if estimator.maximizes_likelihood:
        yield "Likelihood", "Wishart (divisor N - 1)" if settings.unbiased else "normal (divisor N)"
    else:
        yield "Multiplier of the discrepancy", "N - 1" if len(fitted.samples) == 1 else "N - 1 in each group"
    yield "Information", settings.information.kind.replace("_", "-")
    yield "Standard errors", settings.se.title
    if settings.situation.has_rows:
        yield "Gamma (covariance of the moments)", _GAMMA[settings.gamma]


def _treatment(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    situation, switches = fitted.settings.situation, fitted.table.switches
    if situation.has_rows:
        yield "Missing values", _MISSING[situation.missing]
    if situation.complex_design:
        yield "Survey design", listing(["sampling weights"] * situation.weighted + ["clusters"] * situation.clustered)
    schemes = [str(s.estimate.scheme) for s in fitted.samples if isinstance(s, DownweightedSample)]
    if schemes:
        yield "Downweighting", listing(schemes if len(set(schemes)) > 1 else schemes[:1], most=3)
    if situation.ordinal:
        yield "Ordinal variables", count(len(fitted.table.categories))
        yield "Parameterization", switches.parameterization
    if any(block.roles.covariates for block in fitted.table.blocks):
        fixed = "conditioned on" if switches.conditional_x else "fixed at their sample values"
        yield "Covariates", fixed if switches.fixed_x else "random"


def _counts(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    yield "Number of free parameters", count(fitted.npar)
    if constrained := sum(p.free for p in fitted.table.parameters) - fitted.npar:
        yield "Equality constraints (already subtracted)", count(constrained)
    yield "Starts tried", count(fitted.starts.tried)
    if len(fitted.starts.statistics) > 1:
        yield "Chi-squares of the optima found", fitted.starts.listed()
    yield "Iterations", count(fitted.descent.iterations)
    yield "Converged", "yes" if fitted.converged else "NO"
