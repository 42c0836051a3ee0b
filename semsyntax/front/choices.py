"""The values that an editor offers for an argument. Other spellings are accepted too, hence the `str` in each."""

from typing import Literal, TypeAlias

Interval: TypeAlias = Literal["normal", "percentile", "bc", "bca", "monte_carlo"] | str
Standardization: TypeAlias = Literal["std_all", "std_lv", "std_nox"] | str
ResidualType: TypeAlias = Literal["cor", "raw", "standardized"] | str
ScoreMethod: TypeAlias = Literal["regression", "bartlett"] | str
TestForm: TypeAlias = Literal["standard", "robust", "scaled", "adjusted", "mixture"] | str
DifferenceTest: TypeAlias = (
    Literal[
        "standard",
        "satorra_bentler_2001",
        "satorra_bentler_2010",
        "satorra_2000",
        "mixture",
        "browne_residual_adf",
        "browne_residual_nt",
    ]
    | str
)
