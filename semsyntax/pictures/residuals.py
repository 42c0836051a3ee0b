"""A heat map of the residuals."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.wording import fold
from semsyntax.pictures.figures import axes_for, literal
from semsyntax.pictures.groups import chosen_blocks, panel_title
from semsyntax.pictures.text import number, printable, width_of
from semsyntax.spec.table import ParameterTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each type's name, and the least reach of its colour scale, so that small residuals stay pale.
_SCALES = {
    "raw": ("Residual covariance", 0.0),
    "cor": ("Residual correlation", 0.2),
    "standardized": ("Standardized residual", 4.0),
}
_MOST_NUMBERS, _MOST_NAMES = 16, 60


def plot_residuals(
    residuals: pd.DataFrame | Mapping[Hashable, pd.DataFrame],
    table: ParameterTable,
    kind: str,
    group: Hashable,
    ax: Any,
) -> "Figure":
    by_block = list(residuals.values()) if isinstance(residuals, Mapping) else [residuals]
    frames = {index: by_block[index] for index in chosen_blocks(table, group)}
    title, least = _SCALES.get(fold(kind), _SCALES["cor"])
    largest = max(np.abs(np.nan_to_num(f.to_numpy(), posinf=0, neginf=0)).max() for f in frames.values())
    margin = max(width_of(str(name), 9) for f in frames.values() for name in f.index) / 72
    side = min(max(0.48 * max(map(len, frames.values())), 2.2), 9.0) + margin + 0.5
    figure, axes = axes_for(len(frames), ax, side, side)
    for panel, (index, frame) in zip(axes, frames.items(), strict=True):
        image = _heat_map(panel, frame, max(largest, least) or 1.0)
        if heading := panel_title(table, index):
            panel.set_title(heading, **literal([heading]))
    axes[0].figure.colorbar(image, ax=axes, label=title, shrink=0.7)
    return figure


def _heat_map(ax: "Axes", frame: pd.DataFrame, reach: float) -> Any:
    size = len(frame)
    values = np.where(np.tri(size, dtype=bool), frame.to_numpy(), np.nan)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
    shown = range(0, size, -(-size // _MOST_NAMES))
    names = [printable(frame.index[k]) for k in shown]
    text = {"fontsize": 9 if size <= 40 else 7, **literal(names)}
    ax.set_xticks(shown, names, rotation=90 if max(map(len, names)) > 3 or size > 25 else 0, **text)
    ax.set_yticks(shown, names, **text)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    if size <= _MOST_NUMBERS:
        _write_numbers(ax, values, reach)
    return image


def _write_numbers(ax: "Axes", values: Array, reach: float) -> None:
    digits = int(np.clip(2 - np.floor(np.log10(reach)), 0, 2))
    for i, j in np.argwhere(np.isfinite(values)):
        value = values[i, j]
        # Raw residuals come in any unit.
        text = number(value, digits) if 0.05 <= reach < 1e4 else f"{value:.0e}".replace("-", "−")
        colour = "white" if abs(value) > 0.6 * reach else "black"
        ax.text(j, i, text, ha="center", va="center", fontsize=8, color=colour)
