"""`cfa`, `sem`, `growth` and `lavaan`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from semsyntax.api.arguments import with_options
from semsyntax.api.call import Call, snapshot
from semsyntax.api.fit import Fit, announced
from semsyntax.common.wording import choose
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options.reading import is_default, read_options
from semsyntax.estimation.options.table import GROWTH_DEFAULTS, LAVAAN_DEFAULTS, FitOptions
from semsyntax.estimation.pipeline import estimate
from semsyntax.syntax.statements import Statement


@with_options
def cfa(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a confirmatory factor model.

    Each factor's first loading is fixed to 1, the factors covary, and every variable has a free variance.

    Args:
        model: Text in lavaan's syntax.
        data: A pandas or polars frame, or a dict of columns. It is never changed. Or leave it out, and pass
            `sample_cov` with `sample_nobs`.
        **options: The options of a fit, such as `estimator`, `missing`, `group` and `ordered`.

    Returns:
        The fitted model. If it did not converge, is not identified or is not admissible, a `SemWarning` says so.

    Raises:
        ModelSyntaxError: If the text cannot be read.
        SpecificationError: If the model or an option makes no sense, or is not supported.
        DataError: If the data cannot be used as they are.
        EstimationError: If the method cannot work on this model and these data.

    Examples:
        >>> model = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
        >>> ss.cfa(model, ss.datasets.holzinger_swineford(), estimator="MLM")
        <Fit: MLM, N = 301, scaled chi-square = 80.872, df = 24>
    """
    return _fit(model, data, options, {})


@with_options
def sem(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a structural equation model.

    The defaults are those of `cfa`. The residuals of final outcomes covary.

    Args:
        model: Text in lavaan's syntax.
        data: A pandas or polars frame, or a dict of columns. It is never changed. Or leave it out, and pass
            `sample_cov` with `sample_nobs`.
        **options: The options of a fit, such as `estimator`, `missing`, `group` and `ordered`.

    Returns:
        The fitted model. If it did not converge, is not identified or is not admissible, a `SemWarning` says so.

    Raises:
        ModelSyntaxError: If the text cannot be read.
        SpecificationError: If the model or an option makes no sense, or is not supported.
        DataError: If the data cannot be used as they are.
        EstimationError: If the method cannot work on this model and these data.

    Examples:
        >>> model = "ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem60 ~ ind60"
        >>> ss.sem(model, ss.datasets.political_democracy())
        <Fit: ML, N = 75, chi-square = 23.738, df = 13>
    """
    return _fit(model, data, options, {})


@with_options
def growth(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a latent growth model.

    It is `sem`, but the factors' means are free and the observed intercepts are 0.

    Args:
        model: Text in lavaan's syntax.
        data: A pandas or polars frame, or a dict of columns. It is never changed. Or leave it out, and pass
            `sample_cov` with `sample_nobs`.
        **options: The options of a fit, such as `estimator`, `missing`, `group` and `ordered`.

    Returns:
        The fitted model. If it did not converge, is not identified or is not admissible, a `SemWarning` says so.

    Raises:
        ModelSyntaxError: If the text cannot be read.
        SpecificationError: If the model or an option makes no sense, or is not supported.
        DataError: If the data cannot be used as they are.
        EstimationError: If the method cannot work on this model and these data.

    Examples:
        >>> model = "level =~ 1*t1 + 1*t2 + 1*t3; slope =~ 0*t1 + 1*t2 + 2*t3"
        >>> waves = ss.simulate(model + "; level ~ 10*1; slope ~ 0.5*1", 1000, seed=1)
        >>> ss.growth(model, waves).parameter_estimates()["est"].tail(2).round(1).tolist()
        [10.0, 0.5]
    """
    return _fit(model, data, options, GROWTH_DEFAULTS)


@with_options
def lavaan(model: str, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit the model as it is written, like lavaan's `lavaan()`: the `auto_*` and `int_*` switches are off.

    So no loading is fixed, and a variance, covariance or intercept is 0 unless the model has it. Only the thresholds
    of ordinal items are free by default.

    Args:
        model: Text in lavaan's syntax.
        data: A DataFrame; or leave it out, and pass `sample_cov` with `sample_nobs`.
        **options: Those of `sem`.

    Returns:
        The fitted model.

    Raises:
        SemError: If the model, an option or the data cannot be used.

    Examples:
        >>> model = "f =~ 1*x1 + x2 + x3; f ~~ f; x1 ~~ x1; x2 ~~ x2; x3 ~~ x3"
        >>> ss.lavaan(model, ss.datasets.holzinger_swineford()).coef().round(3).tolist()
        [0.778, 1.107, 0.524, 0.835, 1.065, 0.633]
    """
    arguments = {"model_type": options.get("model_type")}
    call = Call(model, snapshot(data), read_options(options), {}, _estimate_as_written, arguments)
    return announced(call.fitted(), call)


def _estimate_as_written(
    statements: Sequence[Statement], data: Any, options: Mapping[str, Any], model_type: object = None
) -> FittedModel:
    """As in lavaan, `model_type` brings the defaults of the function that it names, and a mean structure."""
    defaults: Mapping[str, Any]
    if is_default(model_type):
        defaults = LAVAAN_DEFAULTS
    elif choose("model_type", model_type, ("cfa", "sem", "growth")) == "growth":
        defaults = GROWTH_DEFAULTS
    else:
        defaults = {"meanstructure": data is not None or "sample_mean" in options}
    return estimate(statements, data, {**defaults, **options})


def _fit(model: str, data: Any, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> Fit:
    call = Call(model, snapshot(data), read_options(options), defaults)
    return announced(call.fitted(), call)
