"""`cfa`, `sem` and `growth`."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, Unpack

from semsyntax.engine.pipeline import estimate
from semsyntax.front.fit import Fit, announced
from semsyntax.options.option import types_of
from semsyntax.options.table import GROWTH_DEFAULTS, FitOptions, read_options
from semsyntax.syntax.parser import parse

Function = TypeVar("Function", bound=Callable[..., Any])


def with_options(function: Function) -> Function:
    """Spell `**options` out in the signature, for `help()` and for completion in notebooks."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in types_of(FitOptions).items()
        if name not in {p.name for p in own}
    ]
    function.__signature__ = signature.replace(parameters=own + options)  # type: ignore[attr-defined]
    return function


@with_options
def cfa(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a confirmatory factor model to a DataFrame, or to `sample_cov` with `sample_nobs`.

    Each factor's first loading is fixed to 1, the factors covary, and every variable has a free variance.
    """
    return announced(estimate(parse(model), data, read_options(options)))


@with_options
def sem(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a structural equation model, with the defaults of `cfa`. The residuals of final outcomes covary."""
    return announced(estimate(parse(model), data, read_options(options)))


@with_options
def growth(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a latent growth model: as `sem`, but the factors' means are free and the observed intercepts are 0."""
    return announced(estimate(parse(model), data, GROWTH_DEFAULTS | read_options(options)))
