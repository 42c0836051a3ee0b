"""The part of `Fit` that draws."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, cast

from semsyntax.front.core import Core
from semsyntax.pictures.content import graph_of
from semsyntax.pictures.diagram import Diagram
from semsyntax.pictures.distances import plot_distances
from semsyntax.pictures.options import DiagramOptions
from semsyntax.pictures.residuals import plot_residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semsyntax.front.fit import Fit


class Drawing(Core):
    __slots__ = ()

    def diagram(
        self,
        *,
        standardized: bool | str = False,
        estimates: bool = True,
        variances: bool = True,
        intercepts: bool = False,
        stars: bool = False,
        digits: int = 2,
        names: Mapping[str, str] | None = None,
        direction: str = "right",
        group: Hashable = None,
    ) -> Diagram:
        """The path diagram, with one panel a group. It shows in a notebook, and `.save(path)` writes it.

        Args:
            standardized: `True` for `std_all`, or `"std_lv"` or `"std_nox"`.
            estimates: Whether to write numbers at all.
            variances: Whether to draw variances and residual variances.
            intercepts: Whether to write the observed variables' intercepts. Factors' means are always written.
            stars: Whether to mark p < .05, .01 and .001, by the tests of `parameter_estimates()`.
            digits: The number of decimals.
            names: Text to show instead of variables' names. It may have several lines.
            direction: `"right"` or `"down"`, from causes to effects.
            group: The label of the one group to draw.
        """
        options = DiagramOptions(
            standardized=standardized,
            estimates=estimates,
            variances=variances,
            intercepts=intercepts,
            stars=stars,
            digits=digits,
            names={} if names is None else names,
            direction=direction,
            group=group,
        )
        return Diagram(graph_of(self._fitted, options))

    def plot_residuals(self, type: str = "cor", *, group: Hashable = None, ax: Any = None) -> "Figure":
        """A heat map of `residuals(type)`, with one panel a group, or only that of `group`.

        `ax` is the matplotlib Axes to draw on, or a list with one for each panel.
        """
        return plot_residuals(cast("Fit", self).residuals(type), type, group, ax)

    def plot_distances(self, *, group: Hashable = None, ax: Any = None) -> "Figure":
        """Each case's distance in `case_weights()`, coloured by its weight; the farthest cases are named.

        `group` and `ax` are as in `plot_residuals`.
        """
        labels = [block.label for block in self._fitted.table.blocks]
        return plot_distances(cast("Fit", self).case_weights(), labels, group, ax)
