"""How the numbers were made: what a methods section has to say."""

from collections.abc import Iterator

from semsyntax.common.wording import listing
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Block, Note, facts
from semsyntax.reports.numbers import count
from semsyntax.results.measures.residual import has_mplus_srmr

_GAMMA = {"n": "divisor N", "n-1": "divisor N - 1", "unbiased": "unbiased"}


def conventions_section(fitted: FittedModel) -> list[Block]:
    blocks: list[Block] = [
        facts(
            "Estimation",
            [*_method(fitted), *treatment(fitted), *_covariates(fitted), *_variables(fitted), *_counts(fitted)],
        )
    ]
    if fitted.estimator.note and fitted.table.switches.meanstructure:
        blocks.append(Note(fitted.estimator.note))
    if fitted.settings.mimic.program != "lavaan":
        blocks.append(_mimicked(fitted))
    return blocks


def _mimicked(fitted: FittedModel) -> Note:
    mimic = fitted.settings.mimic
    changes = [f"{name}={list(value) if isinstance(value, tuple) else value!r}" for name, value in mimic.defaults]
    text = f"mimic='{mimic.program}' set {listing(changes) or 'no option'}."
    forms = {
        "the robust standard errors and scaled tests": fitted.information.as_mplus,
        "the scaled RMSEA's interval": mimic.is_mplus and fitted.scaled_method is not None,
        "the SRMR": has_mplus_srmr(fitted),
    }
    used = [name for name, is_used in forms.items() if is_used]
    return Note(f"{text} In Mplus's form: {'; '.join(used)}." if used else text)


def _method(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    settings = fitted.settings
    estimator = fitted.estimator
    name = settings.preset.name
    yield "Estimator", name if name == estimator.name else f"{name} ({estimator.name} estimates)"
    if not fitted.has_moments:
        yield "Likelihood", settings.kind.name
    elif estimator.maximizes_likelihood:
        yield "Likelihood", "Wishart (divisor N - 1)" if settings.unbiased else "normal (divisor N)"
    else:
        yield "Multiplier of the discrepancy", "N - 1" if len(fitted.samples) == 1 else "N - 1 in each group"
    yield "Information", settings.information.kind.replace("_", "-")
    yield "Standard errors", settings.se.title
    if fitted.sample.has_rows and fitted.has_moments:
        yield "Gamma (covariance of the moments)", _GAMMA[settings.gamma]


@by_kind
def treatment(fitted: FittedModel) -> list[tuple[str, str]]:
    """How the rows were used."""
    return fitted.settings.kind.facts()


def _covariates(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    switches = fitted.table.switches
    if any(block.roles.covariates for block in fitted.table.blocks):
        fixed = "conditioned on" if switches.conditional_x else "fixed at their sample values"
        yield "Covariates", fixed if switches.fixed_x else "random"


def _variables(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    if fitted.sample.standardizations:
        yield "Observed variables", "standardized" + " in each group" * (fitted.table.group_count > 1)
    if fitted.settings.rescaled is not None:
        yield "Divisor of the covariance matrix", "N" if fitted.settings.rescaled else "N - 1"
    if fitted.table.auxiliary:
        yield "Auxiliary variables", listing(fitted.table.auxiliary, most=4)


def _counts(fitted: FittedModel) -> Iterator[tuple[str, str]]:
    yield "Number of free parameters", count(fitted.reported.npar)
    if constrained := sum(p.free for p in fitted.table.parameters) - fitted.npar:
        yield "Equality constraints (already subtracted)", count(constrained)
    yield "Starts tried", count(fitted.starts.tried)
    if len(fitted.starts.statistics) > 1:
        yield f"{fitted.starts.figure.capitalize()}s of the optima found", fitted.starts.listed()
    yield "Iterations", count(fitted.descent.iterations)
    yield "Converged", "yes" if fitted.converged else "NO"
