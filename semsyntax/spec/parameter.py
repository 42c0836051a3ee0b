"""One row of the parameter table."""

from enum import Enum
from typing import NamedTuple

from semsyntax.syntax.operators import COVARIANCE, Term

Key = tuple[str, str, str]


class Status(Enum):
    FREE = "free"
    FIXED = "fixed"
    COVARIATE = "fixed at a covariate's sample value"
    DERIVED = "follows from other parameters"


class _Fields(NamedTuple):
    block: int
    lhs: str
    op: str
    rhs: str
    status: Status = Status.FREE
    value: float = 0.0
    label: str = ""
    written: bool = False
    """Whether the model text mentions it."""
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    hidden: bool = False
    """Whether users never see it. It takes the RAM cell of any row with the same name."""


class Parameter(_Fields, Term):
    """Free parameters that share a label are one. `value` matters only for a fixed one."""

    __slots__ = ()

    @property
    def free(self) -> bool:
        return self.status is Status.FREE

    @property
    def is_placeholder(self) -> bool:
        """Whether this row only declares a phantom factor."""
        return self.is_loading and self.lhs == self.rhs

    @property
    def name(self) -> str:
        """As messages show it: `f =~ x1`, `x1 ~ 1`."""
        return f"{self.lhs} ~ 1" if self.is_intercept else f"{self.lhs} {self.op} {self.rhs}"

    @property
    def key(self) -> Key:
        """The same for both spellings of a covariance."""
        return key_of(self.lhs, self.op, self.rhs)

    def fixed_at(self, value: float) -> "Parameter":
        return self._replace(status=Status.FIXED, value=value)

    def freed(self) -> "Parameter":
        return self._replace(status=Status.FREE)


def position_label(row: int) -> str:
    """The label that every parameter has by its place in the table."""
    return f".p{row + 1}."


def key_of(lhs: str, op: str, rhs: str) -> Key:
    return (rhs, op, lhs) if op == COVARIANCE and rhs < lhs else (lhs, op, rhs)
