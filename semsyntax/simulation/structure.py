"""A population's paths, variances and thresholds, from model text or from a fit."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, general_inverse, outer, pseudo_inverse, submatrix, times_vector
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options.registry import rules_of_population
from semsyntax.likelihood.moderation import Moderations
from semsyntax.results.diagnostics.regression_surface import NonlinearTerms
from semsyntax.simulation.predictors import Predictors, categorical_predictors, observed_predictors, thresholds_of
from semsyntax.spec.blocks import Block, blocks_of, check_names
from semsyntax.spec.compiler.blocks import ModeratedCell
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Cell, Ram, ram_of
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.statements import Moderation, Relation, Statement

# The share of a variance that rounding may leave of a zero.
_ROUNDING = 1e-9
_SWITCHES = Switches(
    meanstructure=True, fixed_x=False, auto_fix_first=False, auto_fix_single=False, auto_cov_y=False,
    auto_cov_lv_x=False, auto_delta=False, parameterization="theta",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Structure:
    """One group: v = M + A·v + u with Cov(u) = S. The first variables are the observed ones.

    With products or `:~`, these matrices and their moments are only the linear part, and `casewise` gives the whole.
    """

    label: Hashable
    variables: tuple[str, ...]
    observed: tuple[str, ...]
    paths: Array
    source_cov: Array
    intercepts: Array
    ram: Ram
    values: Array
    """Of the parameter table, for the formulas."""
    terms: NonlinearTerms
    thresholds: Mapping[str, Array]
    categories: Mapping[str, Sequence[Any]]
    where: str
    """As a message places it."""
    loadings: Mapping[tuple[str, str], float]
    """By factor and indicator."""
    predictors: tuple[Predictors, ...] = ()
    """Those that are not normal. The other variables are linear in them, with independent residuals."""
    origins: Mapping[str, float] = field(default_factory=dict)
    """What a variable loses before it enters a product or a moderated path."""

    @property
    def is_linear(self) -> bool:
        return not self.terms.outputs

    @property
    def has_moderated_variances(self) -> bool:
        return any(cell.parameter in self.terms.cells for cell in self.ram.covariances)

    @property
    def responses(self) -> set[str]:
        """The variables that thresholds cut only after the equations are solved."""
        return set(self.thresholds).difference(self.predictor_names)

    @lazy
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.variables)}

    @lazy
    def total(self) -> Array:
        """The observed variables' rows of B = (I − A)⁻¹."""
        return _total_effects(self.paths)[: len(self.observed)]

    @lazy
    def mean(self) -> Array:
        return self.total @ self.intercepts

    @lazy
    def cov(self) -> Array:
        return self.total @ self.source_cov @ self.total.T

    @lazy
    def predictor_names(self) -> list[str]:
        return [name for joint in self.predictors for name in joint.names]

    @lazy
    def predictor_places(self) -> Array:
        return np.array([self.places[name] for name in self.predictor_names], dtype=np.intp)

    @lazy
    def source_slopes(self) -> Array:
        """Of the regression of u on the predictors."""
        places = self.predictor_places
        with_predictors = self.source_cov @ self.total[places].T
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
        predictors = tuple(map(self._reweighted, predictors))
        old = replace(self, predictors=predictors)
        cov = block_diag(*(joint.cov for joint in predictors))
        shift = np.concatenate([joint.mean for joint in predictors]) - self.mean[old.predictor_places]
        source_cov = old.residual_source_cov + old.source_slopes @ cov @ old.source_slopes.T
        return replace(old, source_cov=source_cov, intercepts=self.intercepts + old.source_slopes @ shift)

    def _reweighted(self, predictors: Predictors) -> Predictors:
        """Complete cases are a biased selection under MAR, and the model's estimates of their moments are not."""
        if predictors.is_representative:
            return predictors
        places = np.array([self.places[name] for name in predictors.names])
        return predictors.reweighted(self.mean[places], submatrix(self.cov, places, places))

    def shifted(self, shifts: Mapping[str, float]) -> "Structure":
        """With the intercepts that move these variables' means, and no others."""
        shift = np.array([shifts.get(name, 0.0) for name in self.variables])
        return replace(self, intercepts=self.intercepts + shift - self.paths @ shift)

    def casewise(self, cases: Array) -> tuple[Array, Array, Array]:
        """A, S and M for each case, at its values of all variables. A product's value stands in M.

        A matrix that is the same for all cases has a first axis of length 1.
        """
        columns = dict(zip(self.variables, cases.T, strict=True))
        places = [self.places[name] for name in self.ram.variables]
        changes = {
            index: cell.value(self.values, columns) - self.values[index] for index, cell in self.terms.cells.items()
        }

        def moderated(cells: Sequence[Cell]) -> list[tuple[Array, int, int]]:
            return [(changes[index], places[i], places[j]) for index, i, j in cells if index in changes]

        paths = moderated(self.ram.paths)
        covariances = moderated(self.ram.covariances)
        a = np.tile(self.paths, (len(cases) if paths else 1, 1, 1))
        s = np.tile(self.source_cov, (len(cases) if covariances else 1, 1, 1))
        m = np.tile(self.intercepts, (len(cases), 1))
        for change, i, j in paths:
            a[:, i, j] += change
            m[:, i] -= change * self.origins.get(self.variables[j], 0.0)
        for change, i, j in covariances:
            s[:, i, j] = s[:, j, i] = s[:, i, j] + change
        for change, i, _ in moderated(self.ram.intercepts):
            m[:, i] += change
        for name, parts in self.terms.products.items():
            m[:, self.places[name]] = np.prod([columns[part] - self.origins.get(part, 0.0) for part in parts], 0)
        return a, s, m

    def solved(self, residuals: Array, predictors: Array) -> Array:
        """The values of all variables, from v = M(v) + A(v)·v + u for each case.

        No part or moderator depends on its own product or parameter, so each substitution settles at least one more
        of them. `residuals` are u given the predictors or, if S varies, independent and of unit variance.
        """
        places = self.predictor_places
        explained = (predictors - self.mean[places]) @ self.source_slopes.T
        explained_cov = self.source_cov - self.residual_source_cov
        # A moderator has fewer causes than what it moderates.
        causes = self.terms.depends.sum(1)
        order = np.argsort([causes[self.terms.places[name]] for name in self.variables], kind="stable")
        cases = np.zeros_like(residuals)
        for _ in range(len(self.terms.inputs) + 2):
            cases[:, places] = predictors
            matrices = self.casewise(cases)
            a, s, m = (np.nan_to_num(matrix, posinf=0.0, neginf=0.0) for matrix in matrices)
            sources = residuals
            is_possible = True
            if self.has_moderated_variances:
                sources, is_possible = _with_covariances(residuals, s, explained_cov, order)
            previous = cases
            cases = times_vector(general_inverse(np.eye(len(order)) - a), m + explained + sources)
            # A dummy is 0 or 1 exactly.
            cases[:, places] = predictors
            if np.allclose(cases, previous, rtol=1e-12, atol=0.0):
                break
        if not (is_possible and all(np.isfinite(matrix).all() for matrix in (*matrices, cases))):
            fault = "has no finite value" if is_possible else "gives a negative variance or a correlation beyond 1"
            raise SpecificationError(
                f"A product or :~ formula{self.where} {fault} at some of the drawn values of "
                f"{listing(self.terms.inputs)}. Write one that holds for all values, as exp() does for a variance."
            )
        return cases


def _with_covariances(independent: Array, cov: Array, explained_cov: Array, order: Array) -> tuple[Array, bool]:
    """L·z for each case, with the Cholesky factor L of cov − explained_cov in this order; and whether all have one."""
    rounding = _ROUNDING * np.abs(diagonal(cov))
    left = cov - explained_cov
    sources = np.zeros_like(independent)
    for k in order:
        variance = left[:, k, k]
        column = left[:, k] / np.sqrt(np.where(variance > rounding[:, k], variance, np.inf))[:, None]
        sources += column * independent[:, k, None]
        left -= outer(column, column)
    return sources, bool((np.abs(left) <= 10 * np.sqrt(outer(rounding, rounding))).all())


def from_solution(fitted: FittedModel) -> list[Structure]:
    """Predictors and moderators keep their distribution in the data. A model without means gets the sample's."""
    # A plugin's likelihood does not say how to draw from it.
    if not fitted.has_moments and all(block.is_linear for block in fitted.model.blocks):
        fitted.settings.require(Needs(), "Simulating from a fit")
    return [_from_block(fitted, index) for index in range(len(fitted.samples))]


def _from_block(fitted: FittedModel, index: int) -> Structure:
    sample = fitted.samples[index]
    block = fitted.model.blocks[index]
    categories = {} if sample.cases is None else sample.cases.categories
    products = [
        name for name in products_of(fitted.table.blocks[index]) if set(name.split(":")) & {*block.ram.variables}
    ]
    terms = NonlinearTerms(block.ram, fitted.reported.values, products, block.moderated_cells)
    structure = structure_of(fitted.table, index, block.ram, fitted.reported.values, categories, terms)
    side = {} if sample.cases is None else sample.source_cases.side
    for name in structure.observed:
        if name not in block.ram.variables and name not in side:
            raise SpecificationError(f"'{name}' stands in the fit only within a product. Add it to the regression.")

    units = np.ones(len(structure.variables))
    units[[structure.places[name] for name in block.ram.variables[: block.ram.p]]] = fitted.point.implied[index].units
    if not structure.is_linear and (fitted.sample.standardizations or (units != 1).any()):
        raise SpecificationError("Simulating products or :~ is not implemented for a fit of standardized variables.")
    structure = replace(
        structure,
        paths=structure.paths * outer(units, 1 / units),
        source_cov=structure.source_cov * outer(units, units),
        intercepts=structure.intercepts * units,
    )
    if not sample.layout.means:
        structure = structure.shifted(dict(zip(sample.names, np.nan_to_num(sample.mean), strict=True)))
    if sample.cases is None:
        return structure
    cases = sample.source_cases
    return structure.with_predictors(observed_predictors(fitted.table, block.ram, cases, cases.names, terms))


def from_statements(statements: Sequence[Statement], labels: Sequence[Hashable], standardized: bool) -> list[Structure]:
    """A parameter's value is its fixed value, else its start value, else the default for its type."""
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
        for name in products_of(block):
            if any(name in (r.lhs, r.rhs) and not r.is_path for r in block.relations):
                raise SpecificationError(f"The moments of the product '{name}' follow from its parts. Leave them out.")
    formulas = [s for s in statements if isinstance(s, Moderation)]
    others = [s for s in statements if not isinstance(s, Moderation)]
    table, values, by_block = _population(others, blocks, rules_of_population(others), standardized, formulas)
    categories = {name: range(1, count + 2) for name, count in table.thresholds.items()}
    structures = []
    for index, (terms, predictors) in enumerate(by_block):
        structure = structure_of(table, index, ram_of(table, index), values, categories, terms)
        # An intercept, or the slope of a product's other part, is that of the first category, whose number is 1.
        origins = {name: 1.0 for joint in predictors for name in joint.names}
        structures.append(replace(structure, predictors=predictors, origins=origins).shifted(origins))
    return structures


def population_values(
    statements: Sequence[Statement], blocks: Sequence[Block], rules: Sequence[Rules], standardized: bool
) -> tuple[ParameterTable, Array]:
    """The table of a population's text, and the value of each parameter."""
    return _population(statements, blocks, rules, standardized, ())[:2]


def _population(
    statements: Sequence[Statement],
    blocks: Sequence[Block],
    rules: Sequence[Rules],
    standardized: bool,
    formulas: Sequence[Moderation],
) -> tuple[ParameterTable, Array, list[tuple[NonlinearTerms, tuple[Predictors, ...]]]]:
    for block in blocks:
        check_names(block.roles, block.roles.observed, products=False)
    table = build_table(statements, blocks, _SWITCHES, rules)
    values = np.array([_value(p, standardized) for p in table.parameters])
    cells = _moderated_cells(table, formulas)
    without_value = [p for parameter, p in enumerate(table.parameters) if not _is_given(p) and parameter not in cells]
    if unset := [p.name for p in without_value if p.is_regression]:
        warn(f"The population gives no value for {listing(dict.fromkeys(unset))}, so it is 0. Write it as in 0.3*x.")
    written = values.copy()
    by_block = []
    is_recoded = np.zeros(len(values), dtype=bool)
    for index, block in enumerate(blocks):
        ram = ram_of(table, index)
        in_block = {parameter: cells[parameter] for parameter in table.block_indices[index] if parameter in cells}
        terms = NonlinearTerms(ram, values, products_of(block), in_block)
        before = values.copy()
        predictors = categorical_predictors(table, ram, values, terms)
        is_recoded |= values != before
        kept = [name for joint in predictors for name in joint.names]
        _set_unit_variances(table, ram, values, standardized, kept, terms)
        by_block.append((terms, predictors))
    _check_constraints(table, np.where(is_recoded, written, values))
    return table, values, by_block


def products_of(block: Block) -> list[str]:
    """The variables that are named like products, other than factors that have indicators."""
    roles = block.roles
    return [name for name in (*roles.observed, *roles.latent) if ":" in name and name not in roles.indicators]


def _moderated_cells(table: ParameterTable, formulas: Sequence[Moderation]) -> dict[int, ModeratedCell]:
    """By the index of the parameter. A formula may use numbers, labels, `:=` definitions and other formulas."""
    moderations = Moderations([*table.formulas.definitions, *formulas])
    labels = {p.label for p in table.parameters if p.label}
    moderations.check_labels(labels)
    for name in moderations.coefficients(labels):
        raise SpecificationError(
            f"The population gives no value for '{name}' in a :~ formula. Write a number in its place, or add a line "
            f"such as '{name} := 0.3'."
        )
    for p in table.parameters:
        if p.label in moderations.formulas and _is_given(p) and p.start is None:
            raise SpecificationError(f"'{p.name}' is fixed, and also varies by '{p.label} :~'. Remove the number.")
    compiled = (item for index in range(len(table.blocks)) for item in moderations.compiled(table, index).items())
    return {parameter: ModeratedCell(formula.columns, formula.value) for parameter, formula in compiled}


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
    table: ParameterTable, ram: Ram, values: Array, standardized: bool, kept: Collection[str], terms: NonlinearTerms
) -> None:
    """Solve diag Σ = diag Σ₀ + (B ∘ B)·ψ = 1 for the residual variances ψ that the text leaves open."""
    cells = [
        (index, i)
        for index, i, j in ram.covariances
        if i == j and not _is_given(table.parameters[index]) and (standardized or ram.variables[i] in table.thresholds)
        if ram.variables[i] not in kept and index not in terms.cells
    ]
    if not cells:
        return
    indices, places = np.array(cells).T
    outputs = [terms.places[name] for name in terms.outputs]
    if standardized and outputs:
        raise SpecificationError(
            "standardized=True is not implemented for a population with a product or :~. Write the residual "
            "variances, and leave it out."
        )
    for name in (ram.variables[i] for i in places if terms.depends[i, outputs].any()):
        raise SpecificationError(
            f"The ordinal variable {name} depends on a product or :~, so its residual variance has no default. "
            f"Write it, as in '{name} ~~ 0.5*{name}'."
        )
    values[indices] = 0.0
    a, s, _ = ram.matrices(values)
    total = _total_effects(a)
    open_part = 1 - (total @ s @ total.T).diagonal()[places]
    values[indices] = general_inverse(submatrix(total, places, places) ** 2) @ open_part
    if len(over := places[~(values[indices] > -1e-12)]):
        raise SpecificationError(
            f"{listing(ram.variables[i] for i in over)} cannot have a variance of 1 in this population: the paths "
            "alone explain more. Lower them, or write the residual variance, as in 'x ~~ 1*x'."
        )
    values[indices] = np.maximum(values[indices], 0.0)


def _check_constraints(table: ParameterTable, values: Array) -> None:
    constraints = table.formulas.constraints
    for constraint, slack in zip(constraints, table.formulas.slack(constraints, values)[0], strict=True):
        if not (abs(slack) if constraint.is_equality else -slack) < 1e-8:
            raise SpecificationError(
                f"The population's values break the constraint '{constraint_text(constraint)}'. Constraints do not "
                "set values: write the values, or leave the constraint out."
            )


def structure_of(
    table: ParameterTable,
    index: int,
    ram: Ram,
    values: Array,
    categories: Mapping[str, Sequence[Any]],
    terms: NonlinearTerms,
) -> Structure:
    """A part or moderator that is no variable of the block becomes an observed one that is standard normal."""
    block = table.blocks[index]
    _check_terms(block, terms)
    modelled = ram.variables[: max(ram.p, len(block.roles.observed))]
    added = [name for name in terms.inputs if name not in ram.variables]
    observed = (*(name for name in modelled if name not in terms.products), *added)
    variables = tuple(dict.fromkeys([*observed, *ram.variables]))

    a, s, m = ram.matrices(values)
    loadings = {
        (ram.variables[j], ram.variables[i]): a[i, j]
        for parameter, i, j in ram.paths
        if table.parameters[parameter].is_loading
    }
    # A product follows from its parts, whatever moments a fit gives it.
    products = [terms.places[name] for name in terms.products]
    s[products] = s[:, products] = m[products] = 0.0
    order = np.array([terms.places[name] for name in variables])
    return Structure(
        label=block.label,
        variables=variables,
        observed=observed,
        paths=submatrix(np.pad(a, (0, len(added))), order, order),
        source_cov=submatrix(block_diag(s, np.eye(len(added))), order, order),
        intercepts=np.pad(m, (0, len(added)))[order],
        ram=ram,
        values=values,
        terms=terms,
        thresholds=thresholds_of(ram, values),
        categories=categories,
        where=block.where,
        loadings=loadings,
    )


def _check_terms(block: Block, terms: NonlinearTerms) -> None:
    for relation in block.relations:
        name = relation.rhs if relation.is_loading else relation.lhs
        if relation.is_path and name in terms.products:
            raise SpecificationError(
                f"A population with the product '{name}' as an indicator or outcome is not supported: its values "
                "follow from its parts."
            )
    for cell in terms.cells.values():
        for name in set(cell.columns).intersection(block.roles.latent):
            raise SpecificationError(f"data({name}) names a factor, and data() reads only columns. Write a product.")
    for name in terms.circular:
        raise SpecificationError(
            f"{name} depends on a product of which it is a part, or on a parameter that it moderates. Remove a path "
            "from that loop."
        )
