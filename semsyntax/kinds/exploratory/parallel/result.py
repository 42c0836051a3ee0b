"""What a parallel analysis found, as a table and as a scree plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from semsyntax.pictures.figures import axes_for
from semsyntax.reports.document import Block, Note, Row, Table
from semsyntax.reports.numbers import decimal
from semsyntax.reports.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_PAST_THE_LAST = 3
_MOST_PLOTTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class ParallelAnalysis:
    """The result of `parallel_analysis`. It prints its verdict and the first rows of its table."""

    nfactors: int
    """How many eigenvalues, from the first on, lie above their thresholds."""
    table: pd.DataFrame
    """By number from 1: the `observed` eigenvalue, and the `mean` and the `threshold` of those of unrelated items."""
    _quantile: float
    _method: str

    def summary(self) -> Summary:
        """The verdict, the table and the method.

        Returns:
            An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

        Examples:
            >>> parallel = ss.parallel_analysis(ss.datasets.holzinger_swineford().filter(regex="^x"))
            >>> "3 factors" in parallel.summary().to_markdown()
            True
        """
        shown = self.table.head(self.nfactors + _SHOWN_PAST_THE_LAST)
        rows = tuple(
            Row((str(number), *map(decimal, values), "yes" if number <= self.nfactors else "no"))
            for number, *values in shown.itertuples()
        )
        columns = ("Eigenvalue", "Observed", "Chance mean", f"Chance {self._percent}", "Keep")
        title = f"Parallel analysis suggests {self.nfactors} factor{'s' * (self.nfactors != 1)}"
        blocks: tuple[Block, ...] = (Table(title, columns, rows), Note(self._method))
        return Summary(blocks)

    def plot(self, *, ax: Any = None) -> "Figure":
        """The scree plot, with the thresholds.

        Args:
            ax: The matplotlib Axes to draw on, if not those of a new figure.

        Returns:
            The figure.

        Raises:
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> figure = ss.parallel_analysis(ss.datasets.holzinger_swineford().filter(regex="^x")).plot()
        """
        figure, (axes,) = axes_for(1, ax, width=5, height=3.8)
        shown = self.table.head(max(_MOST_PLOTTED, self.nfactors + _SHOWN_PAST_THE_LAST))
        kept = shown.head(self.nfactors)
        axes.plot(shown.index, shown["observed"], "o-", color="C0", markerfacecolor="white", label="Observed")
        axes.plot(kept.index, kept["observed"], "o", color="C0", label=f"Kept: {self.nfactors}")
        axes.plot(shown.index, shown["threshold"], "--", color="C3", label=f"Chance, {self._percent} quantile")
        axes.set(xlabel="Number", ylabel="Eigenvalue")
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        return figure

    @property
    def _percent(self) -> str:
        return f"{100 * self._quantile:g}%"

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
