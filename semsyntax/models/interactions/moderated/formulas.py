"""The `:~` statements of a model: what they read, which parameters they bring, and what is refused."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.syntax.expressions import Expression
from semsyntax.syntax.statements import Constraint, Definition, Moderation, Statement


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
        self._refuse_uses(statements)

    def _refuse_uses(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            names: tuple[str, ...] = ()
            if isinstance(statement, Definition):
                names = statement.expression.names
            elif isinstance(statement, Constraint):
                names = (*statement.lhs.names, *statement.rhs.names)
            for name in filter(self.formulas.__contains__, names):
                raise SpecificationError(
                    f"'{name}' varies by row, so the := or constraint in line {statement.line} cannot use it. "
                    "Write its formula there, with a number in the place of each data()."
                )

    def _expression(self, name: str) -> Expression | None:
        statement = self.formulas.get(name) or self.definitions.get(name)
        return None if statement is None else statement.expression

    def steps(self, labels: Iterable[str]) -> dict[str, Expression]:
        """The formulas of these labels and all that they use, each after those that it uses."""
        found: dict[str, Expression] = {}
        pending = list(labels)
        while pending:
            name = pending.pop()
            expression = self._expression(name)
            if expression is not None and name not in found:
                found[name] = expression
                pending += expression.names
        uses = {name: [used for used in found[name].names if used in found] for name in found}
        try:
            return {name: found[name] for name in TopologicalSorter(uses).static_order()}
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
        found: dict[str, str] = {}
        for formula in self.formulas.values():
            for name in formula.expression.names:
                is_known = name in labels or name in self.columns or self._expression(name) is not None
                if not is_known:
                    found.setdefault(name, formula.name)
        return found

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
