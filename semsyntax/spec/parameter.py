"""One parameter of the table, and the options that decide which parameters a model gets by default."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal, NamedTuple, get_args

from semsyntax.syntax.statements import COVARIANCE, Term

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
    """Whether users never see it. It takes the RAM cell of any parameter with the same name."""


class Parameter(_Fields, Term):
    """Free parameters that share a label are one. `value` matters only for a fixed one."""

    __slots__ = ()

    @property
    def free(self) -> bool:
        return self.status is Status.FREE

    @property
    def is_placeholder(self) -> bool:
        """Whether this parameter only declares a phantom factor."""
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


def position_label(index: int) -> str:
    """The label that every parameter has by its place in the table."""
    return f".p{index + 1}."


def key_of(lhs: str, op: str, rhs: str) -> Key:
    return (rhs, op, lhs) if op == COVARIANCE and rhs < lhs else (lhs, op, rhs)


# The options that decide which parameters a model gets by default.


Equality = Literal[
    "loadings",
    "composite_weights",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual_covariances",
    "lv_variances",
    "lv_covariances",
]
GROUP_EQUAL: tuple[str, ...] = get_args(Equality)


@dataclass(frozen=True)
class Switches:
    """The defaults here are those of `cfa` and `sem`."""

    meanstructure: bool = False
    fixed_x: bool = True
    conditional_x: bool = False
    std_lv: bool = False
    orthogonal: bool = False
    orthogonal_x: bool = False
    orthogonal_y: bool = False
    effect_coding: tuple[str, ...] = ()
    auto_fix_first: bool = True
    auto_fix_single: bool = True
    auto_var: bool = True
    auto_cov_lv_x: bool = True
    auto_cov_x: bool = False
    auto_cov_y: bool = True
    auto_th: bool = True
    auto_delta: bool = True
    int_ov_free: bool = True
    int_lv_free: bool = False
    group_equal: tuple[str, ...] = ()
    group_partial: tuple[str, ...] = ()
    parameterization: str = "delta"
    baseline_conditional_x_free_slopes: bool = True
    """Whether the baseline of a model that is conditional on its covariates keeps the slopes on them."""
    baseline_fixed_x_free_cov: bool = True
    """Whether random covariates covary in the baseline."""
