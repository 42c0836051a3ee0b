"""Each case's distance from the centre, coloured by the weight that it got."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.pictures.figures import axes_for, literal
from semsyntax.pictures.groups import chosen_groups
from semsyntax.pictures.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED = 5
# More points than this go into an SVG or PDF file as one image.
_MOST_VECTORS = 5_000


def plot_distances(cases: pd.DataFrame, labels: Sequence[Hashable], group: Hashable, ax: Any) -> "Figure":
    """`cases` has `distance` and `weight`, and `group` if there are several `labels`."""
    chosen = [labels[k] for k in chosen_groups(labels, group)]
    figure, axes = axes_for(len(chosen), ax, 6.0 if len(chosen) == 1 else 4.5, 3.6)
    used = cases["distance"].notna().to_numpy()
    weights = cases["weight"].to_numpy()[used]
    scale = (min(0.5, weights.min()), max(1.0, weights.max())) if np.ptp(weights) > 0 else None
    for panel, label in zip(axes, chosen, strict=True):
        own = used & cases["group"].isin([label]).to_numpy() if len(labels) > 1 else used
        points = _scatter(panel, cases, np.flatnonzero(own), scale)
        panel.set_ylim(0, 1.1 * cases["distance"].max())
        if len(labels) > 1:
            panel.set_title(printable(label), **literal([printable(label)]))
    if scale:
        axes[0].figure.colorbar(points, ax=axes, label="Weight")
    return figure


def _scatter(ax: "Axes", cases: pd.DataFrame, rows: Array, scale: tuple[float, float] | None) -> Any:
    distances, many = cases["distance"].to_numpy()[rows], len(rows) > _MOST_VECTORS
    paint: dict[str, Any] = {"color": "#7fa6c9"}
    if scale:
        paint = {"c": cases["weight"].to_numpy()[rows], "cmap": "YlOrRd_r", "vmin": scale[0], "vmax": scale[1]}
    outline = 0 if many else 0.4
    points = ax.scatter(
        rows, distances, s=4 if many else 20, edgecolors="#333333", linewidths=outline, rasterized=many, **paint
    )
    _name_farthest(ax, cases.index, rows, distances)
    ax.set(xlabel="Position in the data", ylabel="Mahalanobis distance")
    ax.spines[["top", "right"]].set_visible(False)
    return points


def _name_farthest(ax: "Axes", index: pd.Index, rows: Array, distances: Array) -> None:
    """By their labels in the data's index. One that would be written over another goes without."""
    named: list[tuple[int, str]] = []
    for k in np.argsort(-distances, kind="stable")[:_NAMED]:
        text = printable(index[rows[k : k + 1]].tolist()[0])
        if not any(
            abs(distances[k] - distances[other]) < 0.05 * distances.max()
            and abs(rows[k] - rows[other]) < 0.008 * (len(text) + len(theirs)) * np.ptp(rows)
            for other, theirs in named
        ):
            named.append((k, text))
            looks = {"ha": "center", "fontsize": 8, **literal([text])}
            ax.annotate(text, (rows[k], distances[k]), (0, 4), textcoords="offset points", **looks)
