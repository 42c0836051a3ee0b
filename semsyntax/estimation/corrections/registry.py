"""The plugin points for standard errors and tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import SMALLEST_PVALUE, chi2_sf
from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs, Registry


@dataclass(frozen=True)
class TestResult:
    """A statistic with its reference distribution."""

    __test__ = False  # Keeps pytest from collecting it in users' test files.

    stat: float
    df: float
    pvalue: float
    scaling_factor: float = field(default=math.nan, kw_only=True)
    """c in stat = T/c + shift."""
    shift: float = field(default=math.nan, kw_only=True)
    df2: float = field(default=math.nan, kw_only=True)
    """The denominator's degrees of freedom in an F test."""

    def __post_init__(self) -> None:
        if self.pvalue == 0:
            object.__setattr__(self, "pvalue", SMALLEST_PVALUE)

    @classmethod
    def chi_square(
        cls, stat: float, df: float, *, scaling_factor: float = math.nan, shift: float = math.nan
    ) -> "TestResult":
        """A statistic that is referred to the chi-square distribution.

        Args:
            stat: The statistic, after any scaling.
            df: Its degrees of freedom.
            scaling_factor: The c in stat = T/c + shift, to be reported.
            shift: Likewise.

        Returns:
            The result, with its p-value.

        Examples:
            >>> ss.TestResult.chi_square(3.84, 1)
            TestResult(stat=3.84, df=1, pvalue=0.0500435)
        """
        return cls(float(stat), df, chi2_sf(stat, df), scaling_factor=scaling_factor, shift=shift)

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if value == value or name == "pvalue"}
        return f"TestResult({', '.join(f'{name}={value:.6g}' for name, value in shown.items())})"


@dataclass(frozen=True, eq=False)
class TestMethod:
    name: str
    compute: Callable[[Any], TestResult]
    title: str
    needs: Needs
    scales: bool
    resamples: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored_test, tuple(vars(self).values())


def _restored_test(*fields: Any) -> TestMethod:
    """Tests are compared by identity, so a copied or unpickled fit must hold the registered ones."""
    registered = (method for method in TESTS if tuple(vars(method).values()) == fields)
    return next(registered, None) or TestMethod(*fields)


@dataclass(frozen=True)
class ErrorMethod:
    name: str
    compute: Callable[[Any], Array]
    title: str
    needs: Needs


_LAVAANS_TESTS = {
    "satterthwaite": "mean_var_adjusted",
    "boot": "bollen_stine",
    "bootstrap": "bollen_stine",
    "browne_residual_nt_model": "rls",
    "fmg": "peba",
    "peba4_rls": "peba",
}
TESTS: Registry[TestMethod] = Registry("test", _LAVAANS_TESTS)
STANDARD_ERRORS: Registry[ErrorMethod] = Registry("se", {"boot": "bootstrap", "robust_cluster": "robust_huber_white"})


def _check_callable(function: object) -> None:
    if not callable(function):
        raise SpecificationError(f"A plugin must be a function of the optimum, not {function!r}.")


def register_test(
    name: str,
    function: Callable[[Any], TestResult],
    *,
    title: str | None = None,
    needs: Needs | None = None,
    scales: bool = False,
    resamples: bool = False,
    replace: bool = False,
) -> None:
    """Make a test available as `test=name` and `fit.tests(name)`.

    Args:
        name: What users type.
        function: Takes a `plugins.Optimum` and returns a `TestResult`. Where the test does not apply, it raises
            `EstimationError`.
        title: Its name in the summary.
        needs: What it asks of the data and the estimator, to be checked before fitting.
        scales: Whether it scales T. It then reports its scaling factor, and drives the scaled and robust indices.
        resamples: Whether it is slow, and so runs only when it is named.
        replace: Whether it may take the place of a test of the same name.

    Raises:
        SpecificationError: If `function` cannot be called, or the name is taken.

    Examples:
        >>> def halved(optimum):
        ...     return ss.TestResult.chi_square(optimum.statistic / 2, optimum.df)
        >>> ss.register_test("halved", halved)
        >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
        >>> fit.tests("standard", "halved")["stat"].round(2).to_dict()
        {'standard': 2.76, 'halved': 1.38}
    """
    _check_callable(function)
    TESTS.add(name, TestMethod(name, function, title or name, needs or Needs(), scales, resamples), replace)


def register_standard_errors(
    name: str,
    function: Callable[[Any], Array],
    *,
    title: str | None = None,
    needs: Needs | None = None,
    replace: bool = False,
) -> None:
    """Make standard errors available as `se=name`.

    Args:
        name: What users type.
        function: Takes a `plugins.Optimum` and returns the covariance matrix of the estimates of θ.
        title: Their name in the summary.
        needs: What they ask of the data and the estimator, to be checked before fitting.
        replace: Whether they may take the place of others of the same name.

    Raises:
        SpecificationError: If `function` cannot be called, or the name is taken.

    Examples:
        >>> ss.register_standard_errors("doubled", lambda optimum: 4 * optimum.linearization.bread / optimum.n)
        >>> fit = ss.sem("x4 ~ x1", ss.datasets.holzinger_swineford(), se="doubled")
        >>> fit.parameter_estimates()["se"].head(2).round(3).tolist()
        [0.107, 0.19]
    """
    _check_callable(function)
    STANDARD_ERRORS.add(name, ErrorMethod(name, function, title or name, needs or Needs()), replace)
