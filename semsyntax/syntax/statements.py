"""What a model text says, before any default is filled in."""

from dataclasses import dataclass, field
from typing import TypeAlias

from semsyntax.syntax.expressions import Expression
from semsyntax.syntax.operators import Term


@dataclass(frozen=True, slots=True)
class Modifiers:
    """The modifiers of one term.

    Each field is empty when the text gives nothing, has one entry that holds for every group, or has one
    entry a group, from `c(...)`. `None` says nothing for that group. In `fixed`, NaN stands for `NA`: free.
    """

    fixed: tuple[float | None, ...] = ()
    label: tuple[str | None, ...] = ()
    start: tuple[float | None, ...] = ()
    lower: tuple[float | None, ...] = ()
    upper: tuple[float | None, ...] = ()
    slope: tuple[str | None, ...] = ()
    """The name that `rv()` gives to a random slope."""


@dataclass(frozen=True, slots=True)
class Relation(Term):
    """One left-hand name with one right-hand term: `f =~ a*x1 + x2` is two relations.

    `op` is one of `=~`, `<~`, `~`, `~~`, `~1`, `|` and `~*~`. `rhs` is empty for `~1` and for a phantom factor
    (`f =~ 0`). A product is the name `x1:x2`. `block` is the text after the latest `group:`, if any, and
    `level` that after the latest `level:` below it.
    """

    lhs: str
    op: str
    rhs: str
    modifiers: Modifiers = Modifiers()
    block: str | None = None
    line: int = field(default=0, compare=False)
    column: int = field(default=0, compare=False)
    level: str | None = None
    efa: str | None = None
    """The name in `efa("name")*` before the left-hand name."""


@dataclass(frozen=True, slots=True)
class Definition:
    """`name := expression`."""

    name: str
    expression: Expression
    line: int = field(default=0, compare=False)
    column: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class Moderation:
    """`name :~ expression`. Among the expression's names, the column `age` stands as `data(age)`."""

    name: str
    expression: Expression
    line: int = field(default=0, compare=False)
    column: int = field(default=0, compare=False)

    @property
    def moderators(self) -> dict[str, str]:
        """The columns that the expression reads, by their names in it."""
        return {name: name[5:-1] for name in self.expression.names if name.startswith("data(") and name.endswith(")")}


@dataclass(frozen=True, slots=True)
class Constraint:
    """`lhs == rhs`, `lhs < rhs` or `lhs > rhs`."""

    lhs: Expression
    op: str
    rhs: Expression
    line: int = field(default=0, compare=False)
    column: int = field(default=0, compare=False)

    @property
    def is_equality(self) -> bool:
        return self.op == "=="


Statement: TypeAlias = Relation | Definition | Moderation | Constraint
