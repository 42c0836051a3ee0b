"""The loadings as a matrix."""

import numpy as np
import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.engine.fitted import FittedModel

VALUES = ("est", "se", "z", "pvalue", "ci_lower", "ci_upper")


def loading_matrix(fitted: FittedModel, index: int, cells: pd.Series) -> pd.DataFrame:
    """One block's variables by factors. `cells` is a column of a table of the parameters."""
    table = fitted.table
    if not any(p.is_loading and not p.is_placeholder and not p.hidden for p in table.parameters):
        raise SpecificationError("The model has no factor with indicators (=~), so it has no loadings.")
    own = {row: table.parameters[row] for row in table.block_rows[index]}
    loadings = {row: p for row, p in own.items() if p.is_loading and not p.is_placeholder and not p.hidden}
    variables = pd.Index([p.rhs for p in loadings.values()])
    factors = pd.Index([p.lhs for p in loadings.values()])
    variable_codes, variable_names = variables.factorize()
    factor_codes, factor_names = factors.factorize()
    matrix = np.full((len(variable_names), len(factor_names)), 0.0 if cells.name == "est" else np.nan)
    matrix[variable_codes, factor_codes] = cells.to_numpy()[list(loadings)]
    return pd.DataFrame(matrix, variable_names, factor_names)
