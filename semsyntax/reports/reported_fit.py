"""What a report reads from a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import pandas as pd

from semsyntax.common.errors import SemError
from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Problem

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
