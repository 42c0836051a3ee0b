"""Modification indices of both levels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.compiler.model import compile_model
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.robustness import is_robust
from semsyntax.diagnostics.score_tests.candidates import candidates
from semsyntax.diagnostics.score_tests.freeing import changes_covariate, widened
from semsyntax.diagnostics.score_tests.modification import modification_indices, standardized_changes
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.levels import WITHIN, slopes_of
from semsyntax.results.frames import key_columns
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable

# With this many numbers to a candidate, a piece holds about 250 of them.
_CANDIDATE_WIDTH = 2**13
# A candidate that keeps less than this share of its information, given θ, changes nothing.
_NO_INFORMATION = 1e-7


@modification_indices.register(TwoLevel)
def _modification_indices(fitted: FittedModel) -> pd.DataFrame:
    """mi = N·g²/v and epc = −g/v, for a candidate's gradient g and its information v given θ.

    That is the expected information or, with random slopes, the observed.
    """
    require_estimates(fitted, "Modification indices")
    listed = [parameter for parameter in candidates(fitted.table) if _can_be_freed(fitted.table, parameter)]
    pieces = [_gradient_and_variances(fitted, listed[part]) for part in chunks(len(listed), _CANDIDATE_WIDTH)]
    gradient, information, variance = np.concatenate([np.empty((3, 0)), *pieces], axis=1)
    mi = fitted.ntotal * gradient**2 / information
    kept = np.flatnonzero(~np.isnan(mi))
    kept = kept[np.argsort(-mi[kept], kind="stable")]
    parameters = [listed[place] for place in kept]
    epc = -gradient[kept] / information[kept]
    standardized = standardized_changes(fitted, parameters, epc)
    if not fitted.settings.kind.is_linear:
        # The variances of level 1 lack what the slopes add.
        standardized[[fitted.table.blocks[p.block].level == WITHIN for p in parameters]] = np.nan
    columns = {"mi": mi[kept], "epc": epc, "sepc_all": standardized}
    if is_robust(fitted):
        columns["mi_robust"] = fitted.ntotal * gradient[kept] ** 2 / variance[kept]
    return pd.DataFrame(key_columns(fitted.table, parameters) | columns)


def _can_be_freed(table: ParameterTable, parameter: Parameter) -> bool:
    """A slope is no factor, and its covariate stays without a cause."""
    block = table.blocks[parameter.block]
    slopes = slopes_of(table.blocks[2 * block.group])
    if changes_covariate(table, parameter):
        return False
    if block.level != WITHIN:
        return not (parameter.is_loading and any(slope.name == parameter.lhs for slope in slopes))
    target = parameter.rhs if parameter.is_loading else parameter.lhs
    return not (parameter.is_path and any(slope.covariate == target for slope in slopes))


def _gradient_and_variances(fitted: FittedModel, wanted: list[Parameter]) -> Array:
    """For each candidate: g, v, and the variance of its score once the free parameters have absorbed their part."""
    table, values, rows = widened(fitted, wanted)
    unlabelled = tuple(parameter._replace(label="", lower=None, upper=None) for parameter in table.parameters)
    model = compile_model(replace(table, parameters=unlabelled, formulas=replace(table.formulas, constraints=())))
    point = fitted.point.loss.for_model(model).at(model.parametrization.entries(values))

    by_row = np.zeros((len(values), fitted.model.size))
    by_row[: len(fitted.values)] = fitted.row_jacobian(np.arange(len(fitted.values)))
    own_moves = model.parametrization.entries(by_row.T).T
    new = model.parametrization.index[rows]
    if fitted.settings.kind.is_linear:
        whole = point.expected_information()
        inverse = fitted.inverse_expected
    else:
        whole = point.hessian()
        inverse = fitted.inverse_hessian
    moves = np.eye(model.size)[:, new] - own_moves @ inverse @ own_moves.T @ whole[:, new]

    information = _quadratic_forms(whole, moves)
    information[information <= _NO_INFORMATION * np.abs(whole.diagonal()[new])] = np.nan
    variance = _quadratic_forms(point.score_covariance(), moves) if is_robust(fitted) else information
    return np.array([point.gradient @ moves, information, variance])


def _quadratic_forms(matrix: Array, columns: Array) -> Array:
    return np.einsum("ia,ia->a", matrix @ columns, columns)
