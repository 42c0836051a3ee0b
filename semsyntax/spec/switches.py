"""The options that decide which parameters a model gets by default."""

from dataclasses import dataclass
from typing import Literal, get_args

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
