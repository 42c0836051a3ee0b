"""What a model text says, before any default is filled in, and how to write it again in a message."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from semsyntax.syntax.expressions import Expression

# What each operator makes of a term. No other module compares their spellings.


LOADING = "=~"
WEIGHT = "<~"
REGRESSION = "~"
COVARIANCE = "~~"
INTERCEPT = "~1"
THRESHOLD = "|"
SCALE = "~*~"
MODERATION = ":~"


class Term:
    """A relation of the model text, or a parameter of the table."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def lhs(self) -> str: ...

        @property
        def op(self) -> str: ...

        @property
        def rhs(self) -> str: ...

    @property
    def is_loading(self) -> bool:
        return self.op == LOADING

    @property
    def is_weight(self) -> bool:
        """Of an indicator in a composite."""
        return self.op == WEIGHT

    @property
    def is_regression(self) -> bool:
        return self.op == REGRESSION

    @property
    def is_path(self) -> bool:
        return self.op in (LOADING, REGRESSION)

    @property
    def is_variance(self) -> bool:
        return self.op == COVARIANCE and self.lhs == self.rhs

    @property
    def is_covariance(self) -> bool:
        """Of two different variables."""
        return self.op == COVARIANCE and self.lhs != self.rhs

    @property
    def is_second_moment(self) -> bool:
        """A variance or a covariance."""
        return self.op == COVARIANCE

    @property
    def is_intercept(self) -> bool:
        """Or a mean."""
        return self.op == INTERCEPT

    @property
    def is_threshold(self) -> bool:
        return self.op == THRESHOLD

    @property
    def is_scale(self) -> bool:
        return self.op == SCALE

    @property
    def is_coefficient(self) -> bool:
        """A new parameter in the formula of one that varies by case."""
        return self.op == MODERATION


# The statements.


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
class _NamedExpression:
    name: str
    expression: Expression
    line: int = field(default=0, compare=False)
    column: int = field(default=0, compare=False)


class Definition(_NamedExpression):
    """`name := expression`."""

    __slots__ = ()


class Moderation(_NamedExpression):
    """`name :~ expression`. Among the expression's names, the column `age` stands as `data(age)`."""

    __slots__ = ()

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


# Model text for messages. What a message tells the user to write must parse.


_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_BARE = re.compile(f"{_NAME}(?::{_NAME})?")


def written_name(name: str) -> str:
    """A variable or a product as it stands in a model: in backticks, unless it can do without."""
    return name if _BARE.fullmatch(name) else f"`{name}`"


def covariance_lines(names: Sequence[str]) -> list[str]:
    """The statements that let all these variables covary."""
    written = [written_name(name) for name in names]
    return [f"{name} ~~ {' + '.join(written[place + 1 :])}" for place, name in enumerate(written[:-1])]


def fixing_line(lhs: str, op: str, rhs: str, values: Sequence[float]) -> str:
    """The statement that fixes a parameter at one value for each group. NaN leaves it free there."""
    entries = ["NA" if math.isnan(value) else f"{value:g}" for value in values]
    modifier = entries[0] if len(set(entries)) == 1 else f"c({', '.join(entries)})"
    if op == "~1":
        return f"{written_name(lhs)} ~ {modifier}*1"
    return f"{written_name(lhs)} {op} {modifier}*{written_name(rhs)}"
