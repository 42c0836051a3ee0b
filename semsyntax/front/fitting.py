"""`cfa`, `sem`, `growth` and `lavaan`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, Unpack

from semsyntax.common.wording import choose
from semsyntax.front.call import Call, snapshot
from semsyntax.front.fit import Fit, announced
from semsyntax.options.of_lavaan import is_default
from semsyntax.options.option import types_of
from semsyntax.options.table import GROWTH_DEFAULTS, LAVAAN_DEFAULTS, FitOptions, read_options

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
    return _fit(model, data, options, {})


@with_options
def sem(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a structural equation model, with the defaults of `cfa`. The residuals of final outcomes covary."""
    return _fit(model, data, options, {})


@with_options
def growth(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a latent growth model: as `sem`, but the factors' means are free and the observed intercepts are 0."""
    return _fit(model, data, options, GROWTH_DEFAULTS)


@with_options
def lavaan(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit the model as it is written, like lavaan's `lavaan()`: the `auto_*` and `int_*` switches are off.

    So no loading is fixed, and a variance, covariance or intercept is 0 unless the model has it. Only the thresholds
    of ordinal items are free without a word.

    Args:
        model: Text in lavaan's syntax.
        data: A DataFrame; or leave it out, and pass `sample_cov` with `sample_nobs`.
        **options: Those of `sem`.

    Returns:
        The fitted model.

    Raises:
        SemError: If the model, an option or the data cannot be used.

    Examples:
        >>> import semsyntax as ss
        >>> model = "f =~ 1*x1 + x2 + x3; f ~~ f; x1 ~~ x1; x2 ~~ x2; x3 ~~ x3"
        >>> ss.lavaan(model, ss.datasets.holzinger_swineford()).coef().round(3).tolist()
        [0.778, 1.107, 0.524, 0.835, 1.065, 0.633]
    """
    model_type = options.get("model_type")
    if is_default(model_type):
        return _fit(model, data, options, LAVAAN_DEFAULTS)
    # In lavaan it brings that function's defaults, and a mean structure.
    is_growth = choose("model_type", model_type, ("cfa", "sem", "growth")) == "growth"
    has_means = data is not None or options.get("sample_mean") is not None
    return _fit(model, data, options, GROWTH_DEFAULTS if is_growth else {"meanstructure": has_means})


def _fit(model: str, data: Any, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> Fit:
    call = Call(model, snapshot(data), read_options(options), defaults)
    return announced(call.fitted(), call)
