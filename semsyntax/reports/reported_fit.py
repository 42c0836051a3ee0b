"""What a report reads from a fit, and its checked options."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Protocol, TypeVar

import pandas as pd

from semsyntax.common.arguments import check_flag
from semsyntax.common.errors import SemError, SpecificationError
from semsyntax.common.wording import choose
from semsyntax.estimation.corrections.registry import TestMethod
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.reports.document import Block, Problem
from semsyntax.results.standardized import TYPES


def standardizations(value: object, usual: tuple[str, ...]) -> tuple[str, ...]:
    """`standardized=` is False, True for the usual types, or the name of one."""
    if isinstance(value, str):
        return (choose("standardized", value, TYPES),)
    return usual if check_flag("standardized", value) else ()


def check_cutoff(value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise SpecificationError(f"cutoff must be a number from 0 to 1, such as 0.3, not {value!r}.")
    return float(value)


Answer = TypeVar("Answer")


class ReportedFit(Protocol):
    """A `Fit`. The numbers come from its own tables, so that a report cannot disagree with them."""

    _fitted: FittedModel

    @property
    def problems(self) -> tuple[str, ...]: ...

    def parameter_estimates(self, *, level: float = 0.95) -> pd.DataFrame: ...

    def standardized_solution(self, type: str = "std_all") -> pd.DataFrame: ...

    def r_squared(self) -> pd.DataFrame: ...

    def fit_measures(self, *names: str) -> pd.Series: ...

    def tests(self, *names: str) -> pd.DataFrame: ...

    def modification_indices(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Failures:
    """The parts of a report that could not be made. One of them, perhaps a plugin, must not hide the others."""

    problems: list[Problem] = field(default_factory=list)

    def attempt(self, what: str, compute: Callable[[], Answer]) -> Answer | None:
        try:
            return compute()
        except Warning:
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, SemError) else f"{type(error).__name__}: {error}"
            self.problems.append(Problem(f"{what} could not be computed. {' '.join(cause.split())}"))
            return None


@dataclass(frozen=True)
class Additions:
    """What a model type adds to a summary."""

    method: Sequence[tuple[str, str]] = ()
    """Lines of the table "Estimation", above those on missing values and the survey design."""
    details: Sequence[tuple[str, str]] = ()
    """Lines below those."""
    before_tests: Sequence[Block] = ()
    tests: Sequence[TestMethod] = ()
    """Tests that are shown although the fit did not ask for them."""
    closing: Callable[[FittedModel, Failures], list[Block]] = lambda fitted, failures: []
    """Makes the sections that follow the estimates."""


@by_model_type
def additions(fitted: FittedModel) -> Additions:
    return Additions()
