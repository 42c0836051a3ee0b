"""`efa`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack, overload

import pandas as pd

from semsyntax.api.call import Call, snapshot
from semsyntax.api.fit import Fit, announced
from semsyntax.api.fitting import with_options
from semsyntax.common.distributions import check_level
from semsyntax.common.errors import warn
from semsyntax.common.progress import counting_iterations
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel, working
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.table import FitOptions
from semsyntax.estimation.problems import problems_of
from semsyntax.models.exploratory.analysis import DEFAULTS, Analysis, comparison_blocks, comparison_of, factor_counts
from semsyntax.models.exploratory.display import loading_document
from semsyntax.reports.document import Block, Heading, Problem
from semsyntax.reports.reported_fit import check_cutoff
from semsyntax.reports.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """The result of `efa` for several numbers of factors. It prints its table."""

    table: pd.DataFrame
    """By number of factors: the fit measures, and the test of each number against the one above it."""
    fits: dict[int, Fit]
    """By number of factors."""
    problems: tuple[str, ...]
    """The warnings that fitting gave."""

    def summary(self, *, cutoff: float = 0.3, level: float = 0.95) -> Summary:
        """The table, and then each solution as in `Fit.loading_table`.

        Args:
            cutoff: The size below which a loading is blank.
            level: A star marks an estimate whose confidence interval at this level excludes zero.

        Returns:
            An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

        Raises:
            SpecificationError: If `cutoff` or `level` is out of its range.

        Examples:
            >>> solutions = ss.efa(ss.datasets.holzinger_swineford().filter(regex="^x"), [1, 2])
            >>> "2 factors" in solutions.summary(cutoff=0.4).to_text()
            True
        """
        blocks = self._overview()
        for count, fit in self.fits.items():
            document = loading_document(fit, check_cutoff(cutoff), check_level(level), sort=False)
            blocks.append(Heading(f"{count} factor{'s' * (count > 1)}"))
            blocks += [block for block in document if not isinstance(block, Problem)]
        return Summary(tuple(blocks))

    def _overview(self) -> list[Block]:
        return [*map(Problem, self.problems), *comparison_blocks(self.table)]

    def __repr__(self) -> str:
        return repr(Summary(tuple(self._overview())))

    def _repr_html_(self) -> str:
        return Summary(tuple(self._overview())).to_html()


@overload
def efa(
    data: Any = None, nfactors: int = 1, *, ov_names: Sequence[str] | None = None, **options: Unpack[FitOptions]
) -> Fit: ...


@overload
def efa(
    data: Any = None,
    nfactors: Iterable[int] = ...,
    *,
    ov_names: Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Exploration: ...


@with_options
def efa(
    data: Any = None,
    nfactors: int | Iterable[int] = 1,
    *,
    ov_names: Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Fit | Exploration:
    """Exploratory factor analysis: Σ = Λ·Φ·Λᵀ + Θ, with every loading free, Θ diagonal and at or above zero.

    The factors f1, f2, … are rotated, by oblique geomin unless `rotation` says otherwise. The standard errors allow
    for the rotation (Jennrich 1973).

    Args:
        data: The cases. Or pass `sample_cov` with `sample_nobs`.
        nfactors: The number of factors, or several numbers, such as `range(1, 5)`.
        ov_names: The items. By default all columns that no option names as groups, clusters or weights.
        **options: Those of `cfa`, such as `rotation`, `rotation_args`, `estimator`, `missing` and `ordered`.

    Returns:
        A `Fit`; for several numbers, an object with their `table` and their `fits`.

    Raises:
        DataError: If `ov_names` is left out, and a column is an identifier, text or constant.
        SpecificationError: If the items cannot identify so many factors.

    Examples:
        >>> tests = ss.datasets.holzinger_swineford().filter(regex="^x")
        >>> ss.efa(tests, range(1, 4)).table["chisq"].round(1).tolist()
        [312.3, 130.3, 22.9]
    """
    analysis = Analysis(data, ov_names, read_options(options))
    counts = factor_counts(nfactors, len(analysis.items))
    calls = {count: Call(analysis.model(count), snapshot(data), analysis.options, DEFAULTS) for count in counts}
    if not isinstance(nfactors, Iterable):
        return announced(analysis.fitted(counts[0]), calls[counts[0]])
    for count in counts:
        analysis.check_rotation(count)
    with counting_iterations(f"Fitting {listing(counts)} factors"):
        models = {count: analysis.fitted(count) for count in counts}
    return _exploration(models, calls)


def _exploration(models: Mapping[int, FittedModel], calls: Mapping[int, Call]) -> Exploration:
    fits = {}
    counts_with: dict[str, list[int]] = {}
    for count, fitted in models.items():
        with working(fitted.table):
            fits[count] = Fit(fitted, problems_of(fitted), calls[count])
        for problem in fits[count].problems:
            counts_with.setdefault(problem, []).append(count)
    table, notes = comparison_of(models)
    problems = [
        problem if len(counts) == len(fits) else f"With {listing(counts)} factor{'s' * (counts != [1])}: {problem}"
        for problem, counts in counts_with.items()
    ]
    problems += notes
    for problem in problems:
        warn(problem)
    return Exploration(table, fits, tuple(problems))
