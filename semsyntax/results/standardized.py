"""The standardized solution and R²."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, warn
from semsyntax.common.linalg import diagonal
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel, by_kind
from semsyntax.results.tables import group_column, key_columns, wald_columns
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

TYPES = ("std_all", "std_lv", "std_nox")
# In standard deviations.
_NEGLIGIBLE_MEAN = 0.2


class _Scaling(NamedTuple):
    """A row is multiplied by the square roots of two variances, given by their places, each to its power."""

    row: int
    first: int
    second: int
    first_power: int
    second_power: int


class BlockStandardizer:
    """Each row's standardized value is its value times b₁^e₁·b₂^e₂, for two of the block's variances b.

    A path j → i is multiplied by sd(j)/sd(i); a variance is divided by the variable's total variance, and an
    intercept or threshold by its sd. A covariance is divided by the two residual sds, which makes it a correlation.
    """

    def __init__(self, model: Model, index: int, kind: str) -> None:
        ram = model.blocks[index].ram
        table = model.table
        roles = table.blocks[index].roles
        size = len(ram.variables)
        varying = {r for r in table.block_rows[index] if table.parameters[r].status in (Status.FREE, Status.DERIVED)}
        self.paths = PathModel(ram, varying)
        raw = {"std_all": (), "std_lv": roles.observed, "std_nox": roles.covariates}[kind]
        # The bases are the total variances, the residual variances, and a 1 for what keeps its unit.
        one = 2 * size
        total = [one if name in raw else i for i, name in enumerate(ram.variables)]
        residual = [one if base == one else size + base for base in total]
        total_by_name = dict(zip(ram.variables, total, strict=True))
        scalings = [*_of_the_cells(ram, total, residual, one), *_beside_the_cells(table, index, total_by_name, one)]
        self.rows, self.first, self.second, *powers = np.array(scalings, dtype=np.intp).T
        self.exponents = [power / 2 for power in powers]
        self.unit_rows = [row for row, i, _ in ram.scales if total[i] != one]
        variances = sorted((cell for cell in ram.covariances if cell.i == cell.j), key=lambda cell: cell.i)
        self.variance_rows = np.array([cell.row for cell in variances])

    def state(self, values: Array) -> PathState:
        """The variances by which to standardize."""
        return PathState(self.paths, values)

    def _factors(self, state: PathState) -> tuple[Array, Array]:
        """The bases b, and each row's factor b₁^e₁·b₂^e₂."""
        total = diagonal(state.cov)
        residual = np.abs(diagonal(state.residual_cov))
        ones = np.ones((*state.cov.shape[:-2], 1))
        bases = np.concatenate([total, residual, ones], -1)
        first = bases.take(self.first, -1)
        second = bases.take(self.second, -1)
        e1, e2 = self.exponents
        factors = first**e1 * second**e2
        # A variance is divided by a total variance of either sign.
        is_variance = (self.first == self.second) & (e1 < 0)
        return bases, np.where(is_variance, 1 / first, factors)

    def write(self, values: Array, standardized: Array) -> None:
        """Leading axes are a batch."""
        self.write_for(values, self.state(values), standardized)

    def write_for(self, values: Array, state: PathState, standardized: Array) -> None:
        """Standardize by the variances of `state`."""
        raw = values.take(self.rows, -1)
        _, factors = self._factors(state)
        standardized[..., self.rows] = np.where(raw == 0, 0.0, raw * factors)
        standardized[..., self.unit_rows] = 1.0

    def write_jacobian(self, fitted: FittedModel, jacobian: Array) -> None:
        """d(x·b₁^e₁·b₂^e₂) = b₁^e₁·b₂^e₂·(dx + x·(e₁·d log b₁ + e₂·d log b₂))."""
        reported = fitted.reported
        state = PathState(self.paths, reported.values)
        bases, factors = self._factors(state)

        total_by_theta = state.variance_jacobian() @ reported.jacobian(self.paths.rows)
        signs = np.sign(state.residual_cov.diagonal())
        residual_by_theta = reported.jacobian(self.variance_rows) * signs[:, None]
        one_by_theta = np.zeros((1, fitted.model.size))
        bases_by_theta = np.concatenate([total_by_theta, residual_by_theta, one_by_theta])
        d_log = bases_by_theta / np.where(bases == 0, 1.0, bases)[:, None]

        e1, e2 = self.exponents
        relative = e1[:, None] * d_log[self.first] + e2[:, None] * d_log[self.second]
        derivative = reported.jacobian(self.rows) + reported.values[self.rows, None] * relative
        jacobian[self.rows] = np.where(derivative == 0, 0.0, factors[:, None] * derivative)
        jacobian[self.unit_rows] = 0.0


def _of_the_cells(ram: Ram, total: list[int], residual: list[int], one: int) -> Iterator[_Scaling]:
    for row, i, j in ram.paths:
        yield _Scaling(row, total[j], total[i], 1, -1)
    for row, i, j in ram.covariances:
        bases = total if i == j else residual
        yield _Scaling(row, bases[i], bases[j], -1, -1)
    for row, i, _ in (*ram.intercepts, *ram.thresholds):
        yield _Scaling(row, total[i], one, -1, 0)
    for row, _, _ in ram.scales:
        yield _Scaling(row, one, one, 0, 0)


def _beside_the_cells(table: ParameterTable, index: int, total: Mapping[str, int], one: int) -> Iterator[_Scaling]:
    """The weights of composites, and the means and total covariances of their indicators."""
    in_cells = set(table.cell_rows(index))
    for row in table.block_rows[index]:
        p = table.parameters[row]
        if p.is_weight:
            yield _Scaling(row, total[p.rhs], total[p.lhs], 1, -1)
        elif row in in_cells:
            continue
        elif p.is_intercept:
            yield _Scaling(row, total[p.lhs], one, -1, 0)
        else:
            yield _Scaling(row, total[p.lhs], total[p.rhs], -1, -1)


class Standardizer:
    """All rows, then the `:=` parameters, which are computed from the standardized rows."""

    also_explained: Collection[tuple[int, str]] = ()
    """The block and name of each variable that has an R² though no arrow of its block points to it."""

    def __init__(self, model: Model, kind: str = "std_all") -> None:
        self.formulas = model.table.formulas
        self.blocks = [BlockStandardizer(model, index, kind) for index in range(len(model.blocks))]

    def values(self, values: Array) -> Array:
        """Leading axes are a batch."""
        standardized = np.zeros(values.shape)
        with np.errstate(all="ignore"):
            for block in self.blocks:
                block.write(values, standardized)
        return np.concatenate([standardized, self.formulas.defined(standardized)], -1)

    def jacobian(self, fitted: FittedModel) -> Array:
        """With respect to θ."""
        jacobian = np.zeros((len(fitted.reported.values), fitted.model.size))
        with np.errstate(all="ignore"):
            for block in self.blocks:
                block.write_jacobian(fitted, jacobian)
        standardized = self.values(fitted.reported.values)[: len(jacobian)]
        _, by_row = self.formulas.defined_jacobian(standardized)
        used = np.flatnonzero(by_row.any(0))
        defined = by_row[:, used] @ jacobian[used]
        return np.concatenate([jacobian, defined])


@by_kind
def standardizer_of(fitted: FittedModel, kind: str) -> Standardizer:
    if not fitted.settings.kind.is_linear:
        raise EstimationError(f"Standardized estimates are not implemented for {fitted.settings.kind.title}.")
    return Standardizer(fitted.reported.model, kind)


@by_kind
def level_variances(fitted: FittedModel, index: int) -> Callable[[Array], Array] | None:
    """The map from the rows' values to the variances that standardize a block; None if they are its implied ones."""
    return None


def standardized_solution(fitted: FittedModel, kind: str = "std_all", level: float = 0.95) -> pd.DataFrame:
    """Standard errors are by the delta method."""
    standardizer = standardizer_of(fitted, kind)
    if kind == "std_all" and fitted.settings.kind.is_linear:
        _warn_of_uncentred_products(fitted)
    table = fitted.table
    est = standardizer.values(fitted.reported.values)
    with np.errstate(all="ignore"):
        se = fitted.standard_errors(standardizer.jacobian(fitted))
    # An exogenous variable's standardized variance is 1 whatever θ is, but for rounding.
    se[se < 1e-9 * np.abs(est)] = np.nan
    keys = key_columns(table, table.parameters, table.formulas.definitions)
    return pd.DataFrame({**keys, "est_std": est, **wald_columns(est, se, level)})


def _warn_of_uncentred_products(fitted: FittedModel) -> None:
    """An observed product is divided by its own sd, as in lavaan, and its parts' slopes are those at 0."""
    slopes = [p for p in fitted.table.parameters if p.is_regression and (p.free or p.value)]
    products = dict.fromkeys(p.rhs for p in slopes if ":" in p.rhs)
    if not products or not fitted.sample.has_rows:
        return
    by_group = [sample.source_cases for sample in fitted.sample.groups]
    data = pd.concat([pd.DataFrame(cases.values, columns=cases.names) for cases in by_group])
    is_uncentred = data.mean().abs() > _NEGLIGIBLE_MEAN * data.std()
    parts = dict.fromkeys(part for product in products for part in product.split(":"))
    if uncentred := [part for part in parts if is_uncentred.get(part, False)]:
        warn(
            f"The standardized coefficients of {listing([*products, *parts])} depend on the variables' origins, and "
            f"the data of {listing(uncentred)} are not centred. Use effects(standardized=True), which depends on no "
            "origin, or subtract the means and fit again."
        )


def r_squared(fitted: FittedModel) -> pd.DataFrame:
    """1 − residual variance/total variance, for each variable that an arrow points to; NaN if that is above 1."""
    standardizer = standardizer_of(fitted, "std_all")
    shares = standardizer.values(fitted.reported.values)
    parameters = fitted.table.parameters
    explained = set(standardizer.also_explained)
    for index, block in enumerate(fitted.model.blocks):
        for cell in block.ram.paths:
            if not parameters[cell.row].hidden:
                explained.add((index, block.ram.variables[cell.i]))
    rows = [r for r, p in enumerate(parameters) if p.is_variance and (p.block, p.lhs) in explained]
    return pd.DataFrame(
        {
            "variable": [parameters[row].lhs for row in rows],
            **group_column(fitted.table, [parameters[row].block for row in rows]),
            "r2": np.where(shares[rows] < -1e-8, np.nan, 1 - shares[rows]),
        }
    )
