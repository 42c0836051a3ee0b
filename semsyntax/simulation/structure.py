"""A population's paths, variances and thresholds, from model text or from a fit."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError, warn
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, pseudo_inverse, submatrix
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel, by_kind
from semsyntax.estimation.options.registry import rules_of_population
from semsyntax.simulation.predictors import Predictors, categorical_predictors, observed_predictors, thresholds_of
from semsyntax.spec.blocks import Block, blocks_of, check_names
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram, ram_of
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.statements import Relation, Statement

_SWITCHES = Switches(
    meanstructure=True, fixed_x=False, auto_fix_first=False, auto_fix_single=False, auto_cov_y=False,
    auto_cov_lv_x=False, auto_delta=False, parameterization="theta",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Structure:
    """One group: v = mean + B·u with Cov(u) = S. The first variables are the observed ones."""

    label: Hashable
    variables: tuple[str, ...]
    observed: tuple[str, ...]
    total: Array
    """The observed variables' rows of B = (I − A)⁻¹."""
    source_cov: Array
    mean: Array
    thresholds: Mapping[str, Array]
    categories: Mapping[str, Sequence[Any]]
    where: str = ""
    """As a message places it."""
    loadings: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By factor and indicator."""
    predictors: tuple[Predictors, ...] = ()
    """Those that are not normal. The other variables are linear in them, with independent residuals."""

    @lazy
    def cov(self) -> Array:
        return self.total @ self.source_cov @ self.total.T

    @lazy
    def predictor_places(self) -> Array:
        return np.array([self.observed.index(name) for own in self.predictors for name in own.names], dtype=np.intp)

    @lazy
    def source_slopes(self) -> Array:
        """Of the regression of u on the predictors."""
        places = self.predictor_places
        with_predictors = self.source_cov @ self.total[places].T
        if not len(places):
            return with_predictors
        return with_predictors @ pseudo_inverse(submatrix(self.cov, places, places))[0]

    @lazy
    def slopes(self) -> Array:
        """Of the regression of the observed variables on the predictors."""
        return self.total @ self.source_slopes

    @lazy
    def residual_source_cov(self) -> Array:
        """Cov(u), given the predictors."""
        places = self.predictor_places
        cov = self.source_cov - self.source_slopes @ self.total[places] @ self.source_cov
        # They miss zero only by rounding.
        cov[places] = cov[:, places] = 0.0
        return cov

    def with_predictors(self, predictors: Sequence[Predictors]) -> "Structure":
        """The same regressions on the predictors, whose moments become those of the given distributions."""
        if not predictors:
            return self
        predictors = [own if own.is_representative else self._reweighted(own) for own in predictors]
        old = replace(self, predictors=tuple(predictors))
        cov = block_diag(*(own.cov for own in predictors))
        shift = np.concatenate([own.mean for own in predictors]) - self.mean[old.predictor_places]
        source_cov = old.residual_source_cov + old.source_slopes @ cov @ old.source_slopes.T
        return replace(old, source_cov=source_cov, mean=self.mean + old.slopes @ shift)

    def _reweighted(self, predictors: Predictors) -> Predictors:
        """Complete cases are a biased selection under MAR, and the model's estimates of their moments are not."""
        places = np.array([self.observed.index(name) for name in predictors.names])
        return predictors.reweighted(self.mean[places], submatrix(self.cov, places, places))


@by_kind
def from_solution(fitted: FittedModel) -> list[Structure]:
    """Predictors keep the distribution that they have in the data. A model without means gets the sample's."""
    if not fitted.converged:
        raise EstimationError("This fit did not converge, so its estimates cannot serve as a population.")
    fitted.settings.require(Needs(), "Simulating from a fit")
    found = []
    for index, sample in enumerate(fitted.samples):
        categories = {} if sample.cases is None else sample.cases.categories
        ram = fitted.model.blocks[index].ram
        structure = structure_of(fitted.table, index, ram, fitted.reported.values, categories)
        units = np.broadcast_to(fitted.point.implied[index].units, len(structure.mean))
        structure = replace(structure, total=units[:, None] * structure.total, mean=units * structure.mean)
        if not sample.layout.means:
            structure = replace(structure, mean=np.nan_to_num(sample.mean))
        if sample.cases is not None:
            cases = sample.source_cases
            structure = structure.with_predictors(observed_predictors(fitted.table, ram, cases, cases.names))
        found.append(structure)
    return found


def from_statements(statements: Sequence[Statement], labels: Sequence[Hashable], standardized: bool) -> list[Structure]:
    """A parameter's value is its fixed value, else its start value, else the default for its kind."""
    relations = [s for s in statements if isinstance(s, Relation)]
    if any(r.is_weight for r in relations):
        raise SpecificationError("A population in model text takes no composite (<~). Simulate from a fit instead.")
    if any(r.is_scale for r in relations):
        raise SpecificationError("A population takes no scale factor (~*~). Give the item's residual variance (~~).")
    cut = {relation.lhs for relation in relations if relation.is_threshold}
    blocks = blocks_of(statements, labels)
    for block in blocks:
        if factors := [name for name in block.roles.latent if name in cut]:
            raise SpecificationError(f"'{factors[0]}' is a factor, and only an observed variable has thresholds.")
    table, values, predictors = _population(statements, blocks, rules_of_population(statements), standardized)
    categories = {name: range(1, count + 2) for name, count in table.thresholds.items()}
    found = []
    for index, own in enumerate(predictors):
        structure = replace(structure_of(table, index, ram_of(table, index), values, categories), predictors=own)
        mean = structure.mean.copy()
        # An intercept is that of the first category, whose number is 1.
        mean[structure.predictor_places] += 1
        found.append(replace(structure, mean=mean))
    return found


def population_values(
    statements: Sequence[Statement], blocks: Sequence[Block], rules: Sequence[Rules], standardized: bool
) -> tuple[ParameterTable, Array]:
    """The table of a population's text, and the value of each row."""
    return _population(statements, blocks, rules, standardized)[:2]


def _population(
    statements: Sequence[Statement], blocks: Sequence[Block], rules: Sequence[Rules], standardized: bool
) -> tuple[ParameterTable, Array, list[tuple[Predictors, ...]]]:
    for block in blocks:
        check_names(block.roles, block.roles.observed, products=False)
    table = build_table(statements, blocks, _SWITCHES, rules)
    values = np.array([_value(p, standardized) for p in table.parameters])
    if unset := [p.name for p in table.parameters if p.is_regression and not _is_given(p)]:
        warn(f"The population gives no value for {listing(dict.fromkeys(unset))}, so it is 0. Write it as in 0.3*x.")
    written = values.copy()
    predictors = []
    is_recoded = np.zeros(len(values), dtype=bool)
    for index in range(len(blocks)):
        ram = ram_of(table, index)
        before = values.copy()
        predictors.append(categorical_predictors(table, ram, values))
        is_recoded |= values != before
        _set_unit_variances(table, ram, values, standardized, [name for own in predictors[-1] for name in own.names])
    _check_constraints(table, np.where(is_recoded, written, values))
    return table, values, predictors


def _is_given(p: Parameter) -> bool:
    return (p.status is Status.FIXED and p.written) or p.start is not None


def _value(p: Parameter, standardized: bool) -> float:
    if p.status is Status.FIXED:
        return p.value
    if p.start is not None:
        return p.start
    if p.is_loading:
        return 0.7 if standardized else 1.0
    return 1.0 if p.is_variance else 0.0


def _total_effects(a: Array) -> Array:
    total = general_inverse(np.eye(len(a)) - a)
    if not np.isfinite(total).all():
        raise SpecificationError("The population has a feedback loop with a gain of one, so it has no covariances.")
    return total


def _set_unit_variances(
    table: ParameterTable, ram: Ram, values: Array, standardized: bool, kept: Sequence[str]
) -> None:
    """Solve diag Σ = diag Σ₀ + (B ∘ B)·ψ = 1 for the residual variances ψ that the text leaves open."""
    cells = [
        (row, i)
        for row, i, j in ram.covariances
        if i == j and not _is_given(table.parameters[row]) and (standardized or ram.variables[i] in table.thresholds)
        if ram.variables[i] not in kept
    ]
    if not cells:
        return
    rows, places = np.array(cells).T
    values[rows] = 0.0
    a, s, _ = ram.matrices(values)
    total = _total_effects(a)
    open_part = 1 - (total @ s @ total.T).diagonal()[places]
    values[rows] = general_inverse(submatrix(total, places, places) ** 2) @ open_part
    if len(over := places[~(values[rows] > -1e-12)]):
        raise SpecificationError(
            f"{listing(ram.variables[i] for i in over)} cannot have a variance of 1 in this population: the paths "
            "alone explain more. Lower them, or write the residual variance, as in 'x ~~ 1*x'."
        )
    values[rows] = np.maximum(values[rows], 0.0)


def _check_constraints(table: ParameterTable, values: Array) -> None:
    constraints = table.formulas.constraints
    for constraint, slack in zip(constraints, table.formulas.slack(constraints, values)[0], strict=True):
        if not (abs(slack) if constraint.is_equality else -slack) < 1e-8:
            raise SpecificationError(
                f"The population's values break the constraint '{constraint_text(constraint)}'. Constraints do not "
                "set values: write the values, or leave the constraint out."
            )


def structure_of(
    table: ParameterTable, index: int, ram: Ram, values: Array, categories: Mapping[str, Sequence[Any]]
) -> Structure:
    block = table.blocks[index]
    observed = ram.variables[: max(ram.p, len(block.roles.observed))]
    if products := [name for name in observed if ":" in name and set(name.split(":")) & set(ram.variables)]:
        raise SpecificationError(
            f"A population with the product '{products[0]}' is not supported: its values follow from its parts."
        )
    a, s, m = ram.matrices(values)
    total = _total_effects(a)[: len(observed)]
    thresholds = thresholds_of(ram, values)
    loadings = {
        (ram.variables[j], ram.variables[i]): a[i, j] for row, i, j in ram.paths if table.parameters[row].is_loading
    }
    return Structure(
        block.label, ram.variables, observed, total, s, total @ m, thresholds, categories, block.where, loadings
    )
