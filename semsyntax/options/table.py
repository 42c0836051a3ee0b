"""The options of `cfa`, `sem` and `growth`: their names, types and spellings."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from semsyntax.common.counts import check_draws, check_jobs, whole_number
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, fold, suggestion
from semsyntax.corrections.registry import TESTS
from semsyntax.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.kinds.downweighted import Scheme, resolve_scheme
from semsyntax.spec.switches import GROUP_EQUAL


class FitOptions(TypedDict, total=False):
    """Every option may be left out or set to None, which selects its default. docs/reference.md has them all."""

    meanstructure: bool | None
    fixed_x: bool | None
    std_lv: bool | None
    orthogonal: bool | None
    effect_coding: bool | str | Sequence[str] | None
    auto_fix_first: bool | None
    auto_fix_single: bool | None
    auto_var: bool | None
    auto_cov_lv_x: bool | None
    auto_cov_y: bool | None
    auto_th: bool | None
    auto_delta: bool | None
    int_ov_free: bool | None
    int_lv_free: bool | None
    sample_cov: pd.DataFrame | Mapping[Any, pd.DataFrame] | None
    sample_mean: pd.Series | Mapping[Any, pd.Series] | None
    sample_kurtosis: pd.Series | Mapping[Any, pd.Series] | None
    sample_nobs: int | Mapping[Any, int] | None
    group: str | None
    group_label: Hashable | Sequence[Hashable] | None
    group_equal: str | Sequence[str] | None
    group_partial: str | Sequence[str] | None
    estimator: str | Estimator | None
    likelihood: str | None
    information: str | None
    gamma: str | None
    se: str | None
    test: str | Sequence[str] | None
    rstarts: int | None
    bootstrap: int | None
    seed: int | None
    n_jobs: int | None
    missing: str | None
    sampling_weights: str | None
    cluster: str | None
    downweight: str | Scheme | None
    ordered: bool | str | Sequence[str] | None
    parameterization: str | None
    conditional_x: bool | None


GROWTH_DEFAULTS = {"meanstructure": True, "int_ov_free": False, "int_lv_free": True}
MISSING = ("listwise", "ml", "ml_x", "two_stage", "robust_two_stage", "pairwise")
Reader = Callable[[str, Any], Any]


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _many(name: str, value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else (value,)


def _texts(name: str, value: Any) -> tuple[str, ...]:
    entries = _many(name, value)
    if not all(isinstance(entry, str) for entry in entries):
        raise SpecificationError(f"{name} must be a string or a list of strings, not {value!r}.")
    return entries


def _one_of(*allowed: str, **aliases: str) -> Reader:
    return lambda name, value: choose(name, value, allowed, aliases)


def _some_of(*allowed: str) -> Reader:
    return lambda name, value: tuple(choose(name, entry, allowed) for entry in _many(name, value))


def _column(name: str, value: Any) -> object:
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise SpecificationError(f"{name} must be the name of one column of the data, not a {type(value).__name__}.")
    return value


def _tests(name: str, value: Any) -> tuple[str, ...]:
    """lavaan's `none` saves the time of a robust test; the standard one costs nothing."""
    return tuple(TESTS["standard" if fold(entry) == "none" else entry].name for entry in _many(name, value))


def _effect_coding(name: str, value: Any) -> tuple[str, ...]:
    kinds = ("loadings", "intercepts")
    return (kinds if value else ()) if isinstance(value, bool | np.bool_) else _some_of(*kinds)(name, value)


def _estimator(name: str, value: Any) -> Preset:
    if isinstance(value, Preset):
        return value
    if isinstance(value, type) and issubclass(value, Estimator):
        raise SpecificationError(f"estimator takes an instance, not a class: write {value.__name__}().")
    return Preset(value.name, value) if isinstance(value, Estimator) else ESTIMATORS[value]


_READERS: dict[str, Reader] = {
    **{name: _switch for name, kind in FitOptions.__annotations__.items() if kind == bool | None},
    **dict.fromkeys(("sample_cov", "sample_mean", "sample_kurtosis", "sample_nobs", "se"), lambda _, value: value),
    **dict.fromkeys(("group", "sampling_weights", "cluster"), _column),
    "effect_coding": _effect_coding,
    "group_label": _many,
    "group_equal": _some_of(*GROUP_EQUAL),
    "group_partial": _texts,
    "estimator": _estimator,
    "likelihood": _one_of("normal", "wishart"),
    "information": _one_of("expected", "observed", "first_order"),
    "gamma": _one_of("n", "n-1", "unbiased"),
    "test": _tests,
    "rstarts": partial(whole_number, least=0),
    "bootstrap": check_draws,
    "seed": partial(whole_number, least=0),
    "n_jobs": check_jobs,
    "missing": _one_of(*MISSING, fiml="ml", direct="ml", fiml_x="ml_x"),
    "downweight": lambda _, value: resolve_scheme(value),
    "ordered": lambda name, value: bool(value) if isinstance(value, bool | np.bool_) else _texts(name, value),
    "parameterization": _one_of("delta", "theta"),
}


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, each in its one canonical form."""
    for name in given:
        if name not in _READERS:
            raise SpecificationError(f"Unknown option '{name}'.{suggestion(fold(name), _READERS)}")
    return {name: _READERS[name](name, value) for name, value in given.items() if value is not None}
