"""Matplotlib figures that need neither pyplot nor a screen."""

import io
import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.common.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3


def _matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plot", "Plotting")


def axes_for(count: int, ax: Any, width: float, height: float) -> tuple["Figure", list["Axes"]]:
    """The caller's axes and their figure, or a new figure with `count` panels of this size in inches."""
    if ax is None:
        columns = min(count, 2 if count == 4 else _COLUMNS)
        rows = math.ceil(count / columns)
        figure = _matplotlib("figure").Figure((columns * width + 1, rows * height), layout="compressed")
        # A notebook knows how to show a figure only once pyplot has made one.
        figure._repr_png_ = partial(_png, figure)
        return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = list(np.ravel(ax))
    if not all(isinstance(one, _matplotlib("axes").Axes) for one in axes):
        raise SpecificationError(f"ax must be matplotlib Axes, or a list of them, not {type(ax).__name__}.")
    if len(axes) != count:
        raise SpecificationError(
            f"ax holds {len(axes)} Axes, but the plot has {count} panel{'s' * (count > 1)}. "
            "Pass one for each group, or choose a group with group=."
        )
    return axes[0].figure.figure, axes


def _png(figure: "Figure") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def literal(texts: Iterable[str]) -> dict[str, Any]:
    """Text properties under which users' names show as they are: no math, and fonts that have their script."""
    fonts = _matplotlib("font_manager")
    usual = fonts.FontProperties()
    families = list(usual.get_family())
    lacking = set(map(ord, "".join(texts))) - fonts.get_font(fonts.findfont(usual)).get_charmap().keys()
    for entry in sorted(fonts.fontManager.ttflist, key=lambda entry: ("Sans" not in entry.name, entry.name)):
        if lacking and entry.weight == 400 and entry.style == "normal" and "Last Resort" not in entry.name:
            try:
                covered = lacking & fonts.get_font(entry.fname).get_charmap().keys()
            except (OSError, RuntimeError):  # removed since matplotlib listed it
                continue
            families += [entry.name] * bool(covered)
            lacking -= covered
    return {"parse_math": False, "usetex": False, "fontfamily": families}
