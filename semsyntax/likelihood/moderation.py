"""The `:~` statements of a model: the columns that they read, and the parameters that they bring."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.graphs import reachable
from semsyntax.common.wording import suggestion
from semsyntax.data.cases import Cases
from semsyntax.likelihood.casewise import Formula
from semsyntax.spec.blocks import Block
from semsyntax.spec.defaults import described
from semsyntax.spec.equality import follow_references
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.expressions import Expression
from semsyntax.syntax.statements import MODERATION, Constraint, Definition, Moderation, Relation, Statement, Term


class Moderations:
    """A formula may use labels, `:=` definitions and other formulas. Any other name in it is a new parameter."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.definitions = {each.name: each for each in statements if isinstance(each, Definition)}
        self.formulas: dict[str, Moderation] = {}
        for formula in (each for each in statements if isinstance(each, Moderation)):
            if formula.name in self.formulas or formula.name in self.definitions:
                raise SpecificationError(f"'{formula.name}' (line {formula.line}) is defined twice.")
            self.formulas[formula.name] = formula
        self.columns = {name: column for each in self.formulas.values() for name, column in each.moderators.items()}
        """The columns that the formulas read, by their names in them."""
        self.steps(self.formulas)
        self._check_uses(statements)

    def _check_uses(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            names: tuple[str, ...] = ()
            if isinstance(statement, Definition):
                names = statement.expression.names
            elif isinstance(statement, Constraint):
                names = (*statement.lhs.names, *statement.rhs.names)
            for name in filter(self.formulas.__contains__, names):
                raise SpecificationError(
                    f"'{name}' varies by case, so the := or constraint in line {statement.line} cannot use it. "
                    "Write its formula there, with a number in the place of each data()."
                )

    def steps(self, labels: Iterable[str]) -> dict[str, Expression]:
        """The formulas of these labels and all that they use, each after those that it uses."""
        statements = self.definitions | self.formulas
        edges = [(name, used) for name, each in statements.items() for used in each.expression.names]
        needed = reachable(labels, edges) & statements.keys()
        uses = {name: [used for user, used in edges if user == name and used in needed] for name in sorted(needed)}
        try:
            return {name: statements[name].expression for name in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            cycle = " → ".join(reversed(error.args[1]))
            raise SpecificationError(f"The :~ formulas go round in a cycle: {cycle}.") from None

    def inputs(self, labels: Iterable[str]) -> list[str]:
        """The parameters on which the labelled ones depend."""
        steps = self.steps(labels)
        names = dict.fromkeys(name for expression in steps.values() for name in expression.names)
        return [name for name in names if name not in steps and name not in self.columns]

    def moderators(self, labels: Iterable[str]) -> list[str]:
        """The columns on which they depend."""
        names = (name for expression in self.steps(labels).values() for name in expression.names)
        return list(dict.fromkeys(self.columns[name] for name in names if name in self.columns))

    def coefficients(self, labels: Collection[str]) -> dict[str, str]:
        """Each new parameter, with the first formula that names it. `labels` are those of the model's terms."""
        known = {*labels, *self.columns, *self.formulas, *self.definitions}
        first_users: dict[str, str] = {}
        for formula in self.formulas.values():
            for name in formula.expression.names:
                if name not in known:
                    first_users.setdefault(name, formula.name)
        return first_users

    def check_columns(self, available: Collection[Hashable], factors: Collection[str]) -> None:
        for formula in self.formulas.values():
            for column in formula.moderators.values():
                if column in available:
                    continue
                place = f"data({column}) in line {formula.line}"
                if column in factors:
                    raise SpecificationError(
                        f"{place} names a factor, and data() reads only columns. For a slope that depends on a "
                        f"factor, write a product, as in 'y ~ x + {column} + x:{column}'."
                    )
                raise SpecificationError(f"{place} names no column of the data.{suggestion(column, available)}")

    def check_labels(self, labels: Collection[str]) -> None:
        """Each formula must lead to a parameter of the model."""
        used = self.steps(name for name in self.formulas if name in labels)
        for name, formula in self.formulas.items():
            if name not in used:
                hint = suggestion(name, set(labels) - set(used)) or f" Label one as in 'y ~ {name}*x'."
                raise SpecificationError(
                    f"'{name}', on the left of :~ in line {formula.line}, is not the label of a parameter.{hint}"
                )

    def with_coefficients(self, parameters: list[Parameter], blocks: Sequence[Block]) -> list[Parameter]:
        """A formula takes the place of a default, even of a marker's 1. Each new parameter joins the table."""
        parameters = follow_references(parameters, blocks)
        first_blocks = {p.label: p.block for p in reversed(parameters) if p.label}
        self.check_labels(first_blocks)
        moderated = [p for p in parameters if p.label in self.formulas]
        for index, block in enumerate(blocks):
            in_block = [p for p in moderated if p.block == index]
            _check_not_fixed(in_block, block)
            _check_moderators_come_first(in_block, [p for p in parameters if p.block == index], self)
        changed = [p._replace(status=Status.DERIVED, value=0.0) if p in moderated else p for p in parameters]
        for name, formula in self.coefficients(first_blocks).items():
            users = (p.block for p in moderated if formula in self.steps([p.label]))
            changed.append(Parameter(min(users), formula, MODERATION, name, label=name, written=True))
        return changed

    def compiled(self, table: ParameterTable, block: int) -> dict[int, Formula]:
        """The formula of each moderated parameter of a block, by the parameter's index in the table."""
        for index in table.formulas.rows.values():
            if table.parameters[index].label in self.formulas:
                remedy = "Leave out effect_coding=." if table.switches.effect_coding else "Name its coefficients."
                raise SpecificationError(
                    f"'{table.describe(index)}' varies by case, so no constraint or := can use it. {remedy}"
                )
        labels = [parameter.label for parameter in table.parameters]
        formulas = {}
        for index in table.block_indices[block]:
            if labels[index] in self.formulas:
                label = [labels[index]]
                inputs = {name: labels.index(name) for name in self.inputs(label)}
                formulas[index] = Formula(self.steps(label), inputs, self.moderators(label))
        return formulas


def _check_not_fixed(varying: Sequence[Parameter], block: Block) -> None:
    by_key = {p.key: p for p in varying}
    for relation in block.relations:
        parameter = by_key.get(Parameter(0, relation.lhs, relation.op, relation.rhs).key)
        if parameter is None:
            continue
        is_bounded = parameter.lower is not None or parameter.upper is not None
        if is_bounded or _is_fixed(relation, block.group):
            fault, remedy = ("bounded", "bound") if is_bounded else ("fixed", "number")
            raise SpecificationError(
                f"{described(relation)} is {fault}, and also varies by '{parameter.label} :~'. Remove the {remedy}."
            )


def _is_fixed(relation: Relation, group: int) -> bool:
    fixed = relation.modifiers.fixed
    value = fixed[group % len(fixed)] if fixed else None
    return value is not None and value == value


def _check_moderators_come_first(
    varying: Sequence[Parameter], parameters: Sequence[Parameter], moderations: Moderations
) -> None:
    """The cases' normal densities make a likelihood only if each moderator comes before what it moderates."""
    paths = [p for p in parameters if p.is_path and (p.free or p.value or p in varying)]
    effects = [(p.lhs, p.rhs) if p.is_loading else (p.rhs, p.lhs) for p in paths]
    # A product follows from its parts.
    effects += [(part, cause) for cause, _ in effects if ":" in cause for part in cause.split(":")]
    by_moderator = {
        (column, head): p for p in varying for column in moderations.moderators([p.label]) for head in heads_of(p)
    }
    for (column, head), parameter in by_moderator.items():
        if column in reachable([head], [*effects, *by_moderator]):
            raise SpecificationError(
                f"'{parameter.name}' cannot depend on data({column}), because the model has {column} depend on that "
                "parameter. A moderator must come before what it moderates."
            )


def dependent_variables(moderations: Moderations, blocks: Sequence[Block]) -> dict[str, frozenset[str] | None]:
    """For each column, the only observed variables that it bears on; None if it may bear on any.

    A case that lacks those variables does not need the column: a wave that was missed has no date.
    """
    dependents: dict[str, frozenset[str] | None] = dict.fromkeys(moderations.columns.values(), frozenset())
    for block in blocks:
        predictors = {relation.rhs for relation in block.relations if relation.is_regression}
        ends = set(block.roles.observed) - predictors
        for relation, label in _labelled(block):
            # equal("f=~x") may lead to any label.
            labels = moderations.formulas if "~" in label else [label]
            heads = frozenset(heads_of(relation))
            for column in moderations.moderators(labels):
                known = dependents[column]
                dependents[column] = known | heads if known is not None and heads <= ends else None
    return {column: variables or None for column, variables in dependents.items()}


def _labelled(block: Block) -> Iterator[tuple[Relation, str]]:
    return ((relation, label) for relation in block.relations for label in relation.modifiers.label if label)


def heads_of(term: Term) -> tuple[str, ...]:
    """The variables in whose equations a parameter stands."""
    if term.is_loading:
        return (term.rhs,)
    return (term.lhs, term.rhs) if term.is_covariance else (term.lhs,)


def moderator_values(cases: Cases, fitted_cases: Cases) -> dict[str, Array]:
    """A missing value is not needed. The median of the fitted cases takes its place, to keep the formulas finite."""
    moderators = {}
    for name, column in cases.side.items():
        known = np.sort(fitted_cases.side[name][~np.isnan(fitted_cases.side[name])])
        moderators[name] = np.where(np.isnan(column), known[len(known) // 2] if len(known) else 0.0, column)
    return moderators
