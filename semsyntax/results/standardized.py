"""The standardized solution and R²."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, warn
from semsyntax.common.linalg import diagonal
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.tables import group_column, key_columns, wald_columns
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.parameter import Parameter, Status

TYPES = ("std_all", "std_lv", "std_nox")
# In standard deviations.
_NEGLIGIBLE_MEAN = 0.2


def scaling_of(p: Parameter) -> tuple[str, str, float, float]:
    """Two variables, and the powers of their variances by which the parameter is multiplied to standardize it."""
    if p.is_loading:
        return p.lhs, p.rhs, 0.5, -0.5
    if p.is_regression or p.is_weight:
        return p.rhs, p.lhs, 0.5, -0.5
    if p.is_second_moment:
        return p.lhs, p.rhs, -0.5, -0.5
    return p.lhs, p.lhs, 0.5 if p.is_scale else -0.5, 0.0


def unscaled_variables(model: Model, index: int, kind: str) -> Array:
    """Which of a block's variables keep their units in this type of standardized solution."""
    roles = model.table.blocks[index].roles
    names = {"std_all": (), "std_lv": roles.observed, "std_nox": roles.covariates}[kind]
    return np.array([name in names for name in model.blocks[index].ram.variables], dtype=bool)


class BlockStandardizer:
    """Each parameter's standardized value is its value times b₁^e₁·b₂^e₂, for two of the block's variances b.

    A path j → i is multiplied by sd(j)/sd(i); a variance is divided by the variable's total variance, and an
    intercept or threshold by its sd. A covariance is divided by the two residual sds, which makes it a correlation.
    """

    def __init__(self, model: Model, index: int, kind: str) -> None:
        ram = model.blocks[index].ram
        table = model.table
        parameters = {parameter: table.parameters[parameter] for parameter in table.block_indices[index]}
        varying = {parameter for parameter, p in parameters.items() if p.status in (Status.FREE, Status.DERIVED)}
        self.paths = PathModel(ram, varying)
        self.keeps_unit = unscaled_variables(model, index, kind)
        # The bases b are the total variances, then the residual variances.
        self._is_one = np.tile(self.keeps_unit, 2)
        places = {name: place for place, name in enumerate(ram.variables)}
        # The covariances of a composite's indicators are total ones, and have no cell.
        residual_covariances = {parameter for parameter, i, j in ram.covariances if i != j}
        indices = [parameter for parameter, p in parameters.items() if not (p.is_placeholder or p.is_coefficient)]
        first, second, *exponents = zip(*(scaling_of(parameters[parameter]) for parameter in indices), strict=True)
        offsets = len(places) * np.array([parameter in residual_covariances for parameter in indices])
        self.rows = np.array(indices)
        self.first = offsets + [places[name] for name in first]
        self.second = offsets + [places[name] for name in second]
        self.exponents = np.array(exponents)
        self.unit_indices = [parameter for parameter, i, _ in ram.scales if not self.keeps_unit[i]]
        variances = sorted((cell for cell in ram.covariances if cell.i == cell.j), key=lambda cell: cell.i)
        self.variance_indices = np.array([cell.parameter for cell in variances])

    def state(self, values: Array) -> PathState:
        """The variances by which to standardize."""
        return PathState(self.paths, values)

    def _factors(self, state: PathState) -> tuple[Array, Array]:
        """The bases b, and each parameter's factor b₁^e₁·b₂^e₂."""
        total = diagonal(state.cov)
        residual = np.abs(diagonal(state.residual_cov))
        bases = np.where(self._is_one, 1.0, np.concatenate([total, residual], -1))
        first = bases.take(self.first, -1)
        second = bases.take(self.second, -1)
        e1, e2 = self.exponents
        factors = first**e1 * second**e2
        # A variance is divided by a total variance of either sign.
        is_variance = (self.first == self.second) & (e2 < 0)
        return bases, np.where(is_variance, 1 / first, factors)

    def write(self, values: Array, standardized: Array) -> None:
        """Leading axes are a batch."""
        self.write_for(values, self.state(values), standardized)

    def write_for(self, values: Array, state: PathState, standardized: Array) -> None:
        """Standardize by the variances of `state`."""
        raw = values.take(self.rows, -1)
        _, factors = self._factors(state)
        standardized[..., self.rows] = np.where(raw == 0, 0.0, raw * factors)
        standardized[..., self.unit_indices] = 1.0

    def write_jacobian(self, fitted: FittedModel, jacobian: Array) -> None:
        """d(x·b₁^e₁·b₂^e₂) = b₁^e₁·b₂^e₂·(dx + x·(e₁·d log b₁ + e₂·d log b₂))."""
        reported = fitted.reported
        state = PathState(self.paths, reported.values)
        bases, factors = self._factors(state)

        total_by_theta = state.variance_jacobian() @ reported.jacobian(self.paths.rows)
        signs = np.sign(state.residual_cov.diagonal())
        residual_by_theta = reported.jacobian(self.variance_indices) * signs[:, None]
        bases_by_theta = np.concatenate([total_by_theta, residual_by_theta])
        bases_by_theta[self._is_one] = 0.0
        d_log = bases_by_theta / np.where(bases == 0, 1.0, bases)[:, None]

        e1, e2 = self.exponents
        relative = e1[:, None] * d_log[self.first] + e2[:, None] * d_log[self.second]
        derivative = reported.jacobian(self.rows) + reported.values[self.rows, None] * relative
        jacobian[self.rows] = np.where(derivative == 0, 0.0, factors[:, None] * derivative)
        jacobian[self.unit_indices] = 0.0


class Standardizer:
    """All parameters, then the `:=` definitions, which are computed from the standardized parameters."""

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
        _, by_parameter = self.formulas.defined_jacobian(standardized)
        used = np.flatnonzero(by_parameter.any(0))
        defined = by_parameter[:, used] @ jacobian[used]
        return np.concatenate([jacobian, defined])


@by_model_type
def standardizer_of(fitted: FittedModel, kind: str) -> Standardizer:
    if not fitted.settings.model_type.is_linear:
        raise EstimationError(f"Standardized estimates are not implemented for {fitted.settings.model_type.title}.")
    return Standardizer(fitted.reported.model, kind)


@by_model_type
def level_variances(fitted: FittedModel, index: int) -> Callable[[Array], Array] | None:
    """The map from the parameters to the variances that standardize a block; None if they are its implied ones."""
    return None


def standardized_solution(fitted: FittedModel, kind: str = "std_all", level: float = 0.95) -> pd.DataFrame:
    """Standard errors are by the delta method."""
    standardizer = standardizer_of(fitted, kind)
    if kind == "std_all" and fitted.settings.model_type.is_linear:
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
    paths = (p for p in parameters if p.is_path and not p.hidden and not p.is_placeholder)
    explained = {(p.block, p.rhs if p.is_loading else p.lhs) for p in paths}.union(standardizer.also_explained)
    indices = [r for r, p in enumerate(parameters) if p.is_variance and (p.block, p.lhs) in explained]
    return pd.DataFrame(
        {
            "variable": [parameters[index].lhs for index in indices],
            **group_column(fitted.table, [parameters[index].block for index in indices]),
            "r2": np.where(shares[indices] < -1e-8, np.nan, 1 - shares[indices]),
        }
    )
