"""The tables of estimates and of tests, and the columns that they share."""

import contextlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z, two_sided_pvalue
from semsyntax.common.errors import EstimationError
from semsyntax.estimation.corrections.registry import TESTS, TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Definition

# The columns that all parameter tables share.


def key_columns(
    table: ParameterTable, parameters: Sequence[Parameter], definitions: Sequence[Definition] = ()
) -> dict[str, Any]:
    """`lhs`, `op` and `rhs`, and `group` if there are several."""
    columns: dict[str, Any] = {
        "lhs": [p.lhs for p in parameters] + [d.name for d in definitions],
        "op": [p.op for p in parameters] + [":="] * len(definitions),
        "rhs": [p.rhs for p in parameters] + [d.expression.text for d in definitions],
    }
    return columns | group_column(table, [p.block for p in parameters], len(definitions))


def labels(names: Sequence[str]) -> pd.Index:
    """An index of names that recur in every fit. pandas takes longer to make one than we take for an iteration."""
    return _labels(tuple(names)).view()


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def table_of(columns: dict[str, Any]) -> pd.DataFrame:
    """A DataFrame from arrays, Series and lists of text, without the cost of inferring each one's type."""
    text = labels(["text"]).dtype
    arrays = list(columns.values())
    places = [k for k, column in enumerate(arrays) if isinstance(column, list) and text != np.dtype(object)]
    rows = len(arrays[0])
    cells = pd.array([cell for k in places for cell in arrays[k]], dtype=text)
    for number, k in enumerate(places):
        arrays[k] = cells[number * rows : (number + 1) * rows]
    table = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    table.columns = labels(list(columns))
    return table


def group_column(table: ParameterTable, blocks: Sequence[int], blank: int = 0) -> dict[str, Any]:
    """The blocks' `group` and `level`, where the model has several, each followed by `blank` missing entries."""
    columns = {}
    if table.group_count > 1:
        columns["group"] = _with_blanks([table.blocks[block].label for block in blocks], blank)
    if table.blocks[0].level is not None:
        columns["level"] = _with_blanks([table.blocks[block].level for block in blocks], blank)
    return columns


def _with_blanks(entries: list[Any], blank: int) -> Any:
    # Beside a missing entry, pandas would turn whole numbers into floats.
    return pd.Series(entries + [np.nan] * blank, dtype=object) if blank else pd.Series(entries).array


def standard_deviations(variances: Array) -> Array:
    """NaN for a variance that is not positive."""
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def wald_columns(estimate: Array, se: Array, level: float) -> dict[str, Array]:
    """z = estimate/se, its two-sided p-value, and estimate ± z(level)·se."""
    margin = critical_z(level) * se
    z = estimate / se
    return {
        "se": se,
        "z": z,
        "pvalue": two_sided_pvalue(z),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }


# The rows of a table that users see.


_NAME_COLUMNS = ("lhs", "rhs", "variable")


def without_auxiliaries(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    columns = [name for name in _NAME_COLUMNS if name in table.columns]
    if not columns:
        return table
    return table[~table[columns].isin(fitted.table.auxiliary).any(axis=1)].reset_index(drop=True)


def without_hidden(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """A table of all parameters and definitions, less the parameters that serve only the computation."""
    hidden = [index for index, p in enumerate(fitted.table.parameters) if p.hidden]
    return table.drop(index=hidden).reset_index(drop=True) if hidden else table


def with_every_row(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """A table of the parameters and definitions, with blank rows for those that were left out."""
    parameters = fitted.table.parameters
    count = len(parameters) + len(fitted.table.formulas.definitions)
    if len(table) == count:
        return table
    hidden = {row for row, p in enumerate(parameters) if p.hidden or p.lhs in fitted.table.auxiliary}
    return table.set_axis([row for row in range(count) if row not in hidden]).reindex(range(count))


# The estimates with their standard errors.


def estimates(fitted: FittedModel) -> Array:
    """The reported parameters, then the `:=` definitions."""
    formulas = fitted.table.formulas
    values = fitted.reported.values
    if not formulas.definitions:
        return values
    return np.concatenate([values, formulas.defined(values)])


def standard_errors(fitted: FittedModel, covariance: Array) -> Array:
    """In the order of `estimates`: √diag(J·V·Jᵀ), for the Jacobian J of each in θ (the delta method)."""
    reported = fitted.reported
    parametrization = reported.model.parametrization
    se = np.full(len(reported.values), np.nan)
    derived = (block.derived_indices for block in reported.model.blocks if block.has_derived_errors)
    by_delta_method = np.concatenate([parametrization.dependent, *derived])
    if len(fitted.fixed_directions) or not reported.is_optimized:
        by_delta_method = np.concatenate([by_delta_method, parametrization.direct])
    else:
        variances = covariance.diagonal()[parametrization.index[parametrization.direct]]
        se[parametrization.direct] = standard_deviations(variances)
    if len(by_delta_method):
        se[by_delta_method] = fitted.standard_errors(reported.jacobian(by_delta_method), covariance)

    formulas = fitted.table.formulas
    if not formulas.definitions:
        return se
    _, by_parameter = formulas.defined_jacobian(reported.values)
    return np.concatenate([se, fitted.standard_errors(reported.pull_back(by_parameter), covariance)])


def name_columns(fitted: FittedModel) -> dict[str, Any]:
    """The `key_columns`, `label` and `free`, in the order of `estimates`."""
    parameters = fitted.reported.table.parameters
    definitions = fitted.table.formulas.definitions
    return {
        **key_columns(fitted.table, parameters, definitions),
        "label": [p.label for p in parameters] + [d.name for d in definitions],
        "free": np.array([p.free for p in parameters] + [False] * len(definitions)),
    }


def parameter_estimates(fitted: FittedModel, level: float = 0.95) -> pd.DataFrame:
    est = estimates(fitted)
    se = standard_errors(fitted, fitted.covariance)
    return table_of({**name_columns(fitted), "est": est.copy(), **wald_columns(est, se, level)})


# Test statistics side by side.


def tests_table(fitted: FittedModel, names: Sequence[str]) -> pd.DataFrame:
    """The named tests; with no names, every test that applies and does not resample."""
    results: dict[str, TestResult] = {}
    of_fit = {method.name: method for method in fitted.settings.tests}
    for method in [of_fit.get(name) or TESTS[name] for name in names]:
        fitted.settings.require(method.needs, f"The test '{method.name}'", "test")
        results[method.name] = fitted.test(method)
    for method in () if names else dict.fromkeys([*TESTS, *of_fit.values()]):
        if method in fitted.settings.tests or not method.resamples:
            with contextlib.suppress(EstimationError):
                results[method.name] = fitted.test(method)
    table = pd.DataFrame([vars(result) for result in results.values()], index=list(results), dtype=float)
    return table.rename_axis("test")
