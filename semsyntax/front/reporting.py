"""The part of `Fit` that prints."""

import os
from collections.abc import Mapping
from typing import Any, overload

import pandas as pd

from semsyntax.common.distributions import check_level
from semsyntax.common.errors import SpecificationError
from semsyntax.front.core import Core
from semsyntax.front.drawing import Drawing
from semsyntax.reports.distances import case_weights
from semsyntax.reports.formats.html import as_page
from semsyntax.reports.options import standardizations, switch
from semsyntax.reports.outline import REPORT_TITLE, report_document, summary_document
from semsyntax.reports.saving import destination, save
from semsyntax.reports.sections.parameters import Columns
from semsyntax.reports.side_by_side import side_by_side_document
from semsyntax.reports.summary import Summary


class Reporting(Drawing):
    __slots__ = ()

    def summary(
        self,
        *,
        fit_measures: bool = True,
        standardized: bool | str = False,
        rsquare: bool = False,
        ci: bool = False,
        level: float = 0.95,
    ) -> Summary:
        """The problems, conventions, data, tests and estimates, to print or to show in a notebook.

        Args:
            fit_measures: Show CFI, TLI, RMSEA, SRMR and the information criteria.
            standardized: Add the columns Std.lv and Std.all, or the one named: "std_all", "std_lv", "std_nox".
            rsquare: Add R² for each dependent variable.
            ci: Add confidence intervals, at `level`.
        """
        kinds = standardizations(standardized, ("std_lv", "std_all"))
        columns = Columns(kinds, switch("ci", ci), check_level(level), switch("rsquare", rsquare))
        return Summary(summary_document(self, columns, switch("fit_measures", fit_measures)))

    @overload
    def report(self, path: None = None, *, level: float = 0.95) -> str: ...

    @overload
    def report(self, path: str | os.PathLike[str], *, level: float = 0.95) -> None: ...

    def report(self, path: str | os.PathLike[str] | None = None, *, level: float = 0.95) -> str | None:
        """One HTML page that needs no other file: problems, fit, estimates, diagram and conventions.

        It is written to `path`, or returned if there is none. `level` is that of the confidence intervals.
        """
        from semsyntax import __version__

        file = None if path is None else destination(path)
        document = report_document(self, check_level(level), lambda: self.diagram(standardized=True).svg(), __version__)
        page = as_page(document, REPORT_TITLE)
        if file is None:
            return page
        save(file, page)
        return None

    def case_weights(self) -> pd.DataFrame:
        """Each row's `weight` under `downweight` and its Mahalanobis `distance`, on the input's index.

        Without `downweight` every weight is 1. Rows that the fit left out have NaN.
        """
        return self._kept("case weights", lambda: case_weights(self._fitted))


def side_by_side(*fits: Core | Mapping[Any, Core], standardized: bool | str = False) -> Summary:
    """The fit and the estimates of several models, a column each. Pass the fits, or one dict of them by name.

    `standardized` is True for `std_all`, or "std_lv" or "std_nox". To test nested models, use `compare`.
    """
    kinds = standardizations(standardized, ("std_all",))
    return Summary(side_by_side_document(_named(fits), kinds[0] if kinds else None))


def _named(given: tuple[Any, ...]) -> dict[str, Core]:
    only = given[0] if len(given) == 1 and isinstance(given[0], Mapping | list | tuple) else given
    pairs = only.items() if isinstance(only, Mapping) else ((f"Model {k}", fit) for k, fit in enumerate(only, 1))
    named = {str(name): fit for name, fit in pairs}
    if not named or not all(isinstance(fit, Core) for fit in named.values()):
        raise SpecificationError("side_by_side takes fits, as in side_by_side(a, b) or side_by_side({'A': a, 'B': b}).")
    if len(named) < len(only) or not all(map(str.strip, named)):
        raise SpecificationError("Each fit in side_by_side needs a name of its own that is not blank.")
    return named
