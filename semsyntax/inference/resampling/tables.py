"""The parameter tables, with standard errors, intervals and p-values from draws."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import square_root
from semsyntax.common.wording import choose, listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.resampling.bootstrap import bootstrap_draws, jackknife_draws, reported_draws
from semsyntax.inference.resampling.builtin import bootstrap_errors
from semsyntax.inference.resampling.intervals import DEFAULT_INTERVAL, acceleration, bias_correction, interval_of
from semsyntax.inference.resampling.runner import Purpose, generators, report, seed_of
from semsyntax.results.matrices import frame, free_parameters, own_name
from semsyntax.results.standardized import standardized_solution, standardizer_of
from semsyntax.results.tables import parameter_estimates, wald_columns
from semsyntax.spec.parameter import Status

# Draws of the parameters from their estimated normal distribution, for Monte Carlo intervals.


DRAWS = 20_000


def normal_draws(fitted: FittedModel, with_derived: bool) -> Iterator[Array]:
    """Parameter values at θ ~ N(estimate, its covariance matrix), a piece at a time (Preacher and Selig 2012).

    The derived parameters of ordinal items cost a solve for each draw, and follow only `with_derived`.
    """
    model = fitted.model
    covariance = fitted.covariance
    if not np.isfinite(covariance).all():
        raise EstimationError(
            "Monte Carlo intervals need the covariance matrix of the estimates, and this fit has none: it did not "
            "converge, has no free parameter, or has se='none'."
        )
    root = square_root(covariance)
    generator = next(generators(seed_of(fitted), Purpose.PARAMETERS, [0]))
    for part in chunks(DRAWS, max(model.size, len(fitted.values))):
        theta = fitted.point.theta + generator.standard_normal((part.stop - part.start, model.size)) @ root.T
        values = model.parametrization.values(theta, fitted.point.loss.constants)
        for draw in values if with_derived and any(len(block.derived_indices) for block in model.blocks) else ():
            model.implied(draw)
        yield fitted.reported.of_draws(values)


# The parameters in each draw, and their standard errors, intervals and p-values.


_COLUMNS = ["se", "pvalue", "ci_lower", "ci_upper"]


def draws_table(fitted: FittedModel, kind: str | None) -> pd.DataFrame:
    """One row a bootstrap draw that did not fail, and one column a parameter that varies."""
    quantities = Quantities(fitted, kind)
    draws = bootstrap_draws(fitted)
    with np.errstate(all="ignore"):
        indices, values = quantities.resampled()
    index = pd.Index(np.flatnonzero(~draws.failed), name="draw")
    table = pd.DataFrame(values, index, list(map(quantities.name, indices)))
    table.insert(len(indices), "admissible", ~draws.inadmissible[index], allow_duplicates=True)
    return table


class Quantities:
    """The parameters of the table and then those of `:=`, as functions of the former."""

    def __init__(self, fitted: FittedModel, kind: str | None) -> None:
        self.fitted = fitted
        self.kind = kind
        self.table = fitted.reported.table
        self._standardizer = None if kind is None else standardizer_of(fitted, kind)

    def name(self, index: int) -> str:
        defined = index - len(self.table.parameters)
        return self.table.describe(index) if defined < 0 else self.table.formulas.definitions[defined].name

    def of(self, values: Array, indices: Array) -> Array:
        function: Callable[[Array], Array] = self._with_defined
        width = values.shape[1]
        if self._standardizer is not None:
            function = self._standardizer.values
            width = max(b.paths.size for b in self.fitted.model.blocks) ** 2
        pieces = [function(values[part])[:, indices] for part in chunks(len(values), width)]
        return np.concatenate(pieces) if pieces else np.empty((0, len(indices)))

    def _with_defined(self, values: Array) -> Array:
        return np.concatenate([values, self.table.formulas.defined(values)], -1)

    @lazy
    def jacobian(self) -> Array:
        fitted = self.fitted
        if self._standardizer is not None:
            return self._standardizer.jacobian(fitted)
        defined = fitted.reported.pull_back(self.table.formulas.defined_jacobian(fitted.reported.values)[1])
        return np.concatenate([fitted.reported.jacobian(np.arange(len(fitted.values))), defined])

    def resampled(self) -> tuple[Array, Array]:
        """The indices and draws of the parameters that the data determine, apart from the covariates' moments."""
        is_shown = [p.status is not Status.COVARIATE and not p.hidden for p in self.table.parameters]
        wanted = np.array(is_shown + [True] * len(self.table.formulas.definitions))
        indices = np.flatnonzero(wanted & ~self.fitted.undetermined(self.jacobian))
        return self._varying(indices, self.of(self.fitted.cached(reported_draws), indices))

    def simulated(self, known: Array) -> tuple[Array, Array]:
        """Of the `known` parameters. Unstandardized, only `:=`, since the others have the normal interval."""
        indices = np.flatnonzero(known)
        if self.kind is None:
            indices = indices[indices >= len(self.table.parameters)]
        require_memory(DRAWS, len(indices), "Monte Carlo intervals for every parameter", "Use interval='normal'.")
        used = [self.table.parameters[index] for index in self.table.formulas.rows.values()]
        is_shown = any(block.has_derived_errors for block in self.fitted.model.blocks)
        derived = is_shown or self.kind is not None or any(p.status is Status.DERIVED for p in used)
        return self._varying(indices, np.concatenate([self.of(v, indices) for v in normal_draws(self.fitted, derived)]))

    def _varying(self, indices: Array, draws: Array) -> tuple[Array, Array]:
        """Without what is constant but for rounding, or for the optimizer's tolerance where a constraint holds it."""
        fitted = self.fitted
        finite = np.isfinite(draws)
        high = draws.max(0, initial=-np.inf, where=finite)
        low = draws.min(0, initial=np.inf, where=finite)
        size = np.maximum(np.abs(high), np.abs(low))
        covariance = fitted.inverse_expected * fitted.point.loss.unit / fitted.n
        held = np.isnan(fitted.standard_errors(self.jacobian[indices], covariance))
        varies = high - low > np.where(held, 1e-7 * np.maximum(size, 1.0), 1e-13 * size)
        return indices[varies], draws[:, varies]

    def columns(self, indices: Array, draws: Array, estimates: Array, level: float, interval: str) -> Array:
        """One row a quantity, in the order of `_COLUMNS`."""
        finite = np.isfinite(draws)
        accelerations = [0.0] * len(indices)
        if interval == "bca":
            values, strata = self.fitted.cached(jackknife_draws)
            accelerations = [acceleration(column, strata) for column in self.of(values, indices).T]
        kept = [column[known] for column, known in zip(draws.T, finite.T, strict=True)]
        self._report(
            indices[~finite.all(0)],
            f"Some draws give no finite value for {{}} (up to {(~finite).sum(0).max(initial=0):,} of {len(draws):,}), "
            "as with the root of a negative variance. They are left out there.",
        )
        se = np.array([column.std(ddof=1) for column in kept])
        if interval == "normal":
            wald = wald_columns(estimates, se, level)
            return np.column_stack([wald[name] for name in _COLUMNS])
        limits = []
        for column, estimate, a in zip(kept, estimates, accelerations, strict=True):
            bias = bias_correction(column, estimate) if interval in ("bc", "bca") else 0.0
            limits.append(interval_of(column, level, bias if np.isfinite(estimate) else np.nan, a))
        self._report(
            indices[[one.at_extreme for one in limits]],
            f"{len(draws):,} draws are too few for the {100 * level:g}% {interval} interval of {{}}: a limit "
            "lies beyond the outermost draw, so the interval is too short. Ask for more draws with bootstrap=.",
        )
        return np.column_stack([se, np.reshape([(one.pvalue, one.lower, one.upper) for one in limits], (-1, 3))])

    def _report(self, indices: Array, message: str) -> None:
        if len(indices):
            report(message.format(listing(map(self.name, indices), most=4)))


# The parameter table, by normal theory or from draws as the fit and the interval demand.


INTERVALS = ("normal", "percentile", "bc", "bca", "monte_carlo")
_ALIASES = {"perc": "percentile", "bca_simple": "bc", "bias_corrected": "bc", "norm": "normal", "wald": "normal"}


def is_bootstrapped(fitted: FittedModel) -> bool:
    return fitted.settings.se.compute is bootstrap_errors


def interval_name(fitted: FittedModel, interval: str | None) -> str:
    if interval is None:
        return DEFAULT_INTERVAL if is_bootstrapped(fitted) else "normal"
    return choose("interval", interval, INTERVALS, _ALIASES)


def parameter_table(fitted: FittedModel, kind: str | None, level: float, interval: str) -> pd.DataFrame:
    """The estimates, standardized as `kind` says. A parameter that is constant or not identified stays missing."""
    table = parameter_estimates(fitted, level) if kind is None else standardized_solution(fitted, kind, level)
    if not fitted.converged or (interval == "normal" and not is_bootstrapped(fitted)):
        return table

    with np.errstate(all="ignore"):
        quantities = Quantities(fitted, kind)
        estimates = table["est" if kind is None else "est_std"].to_numpy()
        columns = np.array(table[_COLUMNS], dtype=float)
        if interval == "monte_carlo":
            indices, draws = quantities.simulated(~np.isnan(columns[:, 0]))
            # The standard errors stay those of normal theory.
            first = 1
        else:
            indices, draws = quantities.resampled()
            columns[:] = np.nan
            first = 0
        columns[indices, first:] = quantities.columns(indices, draws, estimates[indices], level, interval)[:, first:]
        return table.assign(**dict(zip(_COLUMNS, columns.T, strict=True)), z=estimates / columns[:, 0])


# The covariance matrix of standardized estimates and of `:=` parameters.


def covariance_of(fitted: FittedModel, kind: str | None, defined: bool) -> pd.DataFrame:
    """J·V·Jᵀ, for the Jacobian J in θ (the delta method); with se="bootstrap", the covariance of the draws.

    Standardized parameters that share a label differ, and a fixed loading varies, so each has a row of its own.
    """
    parameters = fitted.reported.table.parameters
    se = parameter_table(fitted, kind, 0.95, "normal")["se"].to_numpy()
    if kind is None:
        free, names = free_parameters(fitted)
        indices = free.tolist()
    else:
        indices = [index for index, p in enumerate(parameters) if not p.hidden and (p.free or not np.isnan(se[index]))]
        names = [own_name(fitted, index) for index in indices]
    if defined:
        indices += range(len(parameters), len(se))
        names += [definition.name for definition in fitted.table.formulas.definitions]
    require_memory(len(indices), len(indices), "The covariance matrix of the estimates", "Leave out standardized=.")

    quantities = Quantities(fitted, kind)
    chosen = np.array(indices, dtype=np.intp)
    jacobian = quantities.jacobian[chosen]
    if is_bootstrapped(fitted) and fitted.converged:
        draws = quantities.of(fitted.cached(reported_draws), chosen)
        covariance = pd.DataFrame(np.where(np.isfinite(draws), draws, np.nan)).cov().to_numpy(copy=True)
    else:
        covariance = jacobian @ fitted.covariance @ jacobian.T
    left_open = fitted.undetermined(jacobian)
    covariance[left_open] = np.nan
    covariance[:, left_open] = np.nan
    return frame(covariance, names)
