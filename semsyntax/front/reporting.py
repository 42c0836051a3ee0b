"""The part of `Fit` that prints."""

import pandas as pd

from semsyntax.common.distributions import check_level
from semsyntax.front.core import Core
from semsyntax.reports.distances import case_weights
from semsyntax.reports.options import standardizations, switch
from semsyntax.reports.outline import summary_document
from semsyntax.reports.sections.parameters import Columns
from semsyntax.reports.summary import Summary


class Reporting(Core):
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

    def case_weights(self) -> pd.DataFrame:
        """Each row's `weight` under `downweight` and its Mahalanobis `distance`, on the input's index.

        Without `downweight` every weight is 1. Rows that the fit left out have NaN.
        """
        return self._kept("case weights", lambda: case_weights(self._solution))
