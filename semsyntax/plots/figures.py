"""The matplotlib plots of a fit: distances, residuals and interactions. They need neither pyplot nor a screen."""

import io
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import SpecificationError, require
from semsyntax.common.wording import choose, fold
from semsyntax.plots.options import chosen_blocks, chosen_groups, panel_title
from semsyntax.plots.text import FAINT, INK, number, printable, width_of
from semsyntax.results.diagnostics.simple_slopes import Interaction, Values, moderator_values
from semsyntax.spec.table import ParameterTable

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


def _write(set_text: Callable[..., object], value: object) -> None:
    """A title or an axis label, as the user spelled it."""
    text = printable(value)
    set_text(text, **literal([text]))


# Each case's distance from the centre, coloured by the weight that it got.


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
        in_group = used & cases["group"].isin([label]).to_numpy() if len(labels) > 1 else used
        points = _scatter(panel, cases, np.flatnonzero(in_group), scale)
        panel.set_ylim(0, 1.1 * cases["distance"].max())
        if len(labels) > 1:
            _write(panel.set_title, label)
    if scale:
        axes[0].figure.colorbar(points, ax=axes, label="Weight")
    return figure


def _scatter(ax: "Axes", cases: pd.DataFrame, positions: Array, scale: tuple[float, float] | None) -> Any:
    distances = cases["distance"].to_numpy()[positions]
    many = len(positions) > _MOST_VECTORS
    paint: dict[str, Any] = {"color": "#7fa6c9"}
    if scale:
        paint = {"c": cases["weight"].to_numpy()[positions], "cmap": "YlOrRd_r", "vmin": scale[0], "vmax": scale[1]}
    outline = 0 if many else 0.4
    points = ax.scatter(
        positions, distances, s=4 if many else 20, edgecolors="#333333", linewidths=outline, rasterized=many, **paint
    )
    # The farthest cases are named by their labels in the data's index, unless one would be written over another.
    named: list[tuple[int, str]] = []
    for k in np.argsort(-distances, kind="stable")[:_NAMED]:
        text = printable(cases.index[positions[k : k + 1]].tolist()[0])
        if not any(
            abs(distances[k] - distances[other]) < 0.05 * distances.max()
            and abs(positions[k] - positions[other]) < 0.008 * (len(text) + len(theirs)) * np.ptp(positions)
            for other, theirs in named
        ):
            named.append((k, text))
            looks = {"ha": "center", "fontsize": 8, **literal([text])}
            ax.annotate(text, (positions[k], distances[k]), (0, 4), textcoords="offset points", **looks)
    ax.set(xlabel="Position in the data", ylabel="Mahalanobis distance")
    ax.spines[["top", "right"]].set_visible(False)
    return points


# A heat map of the residuals.


# Each type's name, and the least limit of its colour scale, so that small residuals stay pale.
_SCALES = {
    "raw": ("Residual covariance", 0.0),
    "cor": ("Residual correlation", 0.2),
    "standardized": ("Standardized residual", 4.0),
}
_MOST_NUMBERS = 16
_MOST_NAMES = 60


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
            _write(panel.set_title, heading)
    axes[0].figure.colorbar(image, ax=axes, label=title, shrink=0.7)
    return figure


def _heat_map(ax: "Axes", frame: pd.DataFrame, limit: float) -> Any:
    size = len(frame)
    values = np.where(np.tri(size, dtype=bool), frame.to_numpy(), np.nan)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    shown = range(0, size, -(-size // _MOST_NAMES))
    names = [printable(frame.index[k]) for k in shown]
    looks = {"fontsize": 9 if size <= 40 else 7, **literal(names)}
    ax.set_xticks(shown, names, rotation=90 if max(map(len, names)) > 3 or size > 25 else 0, **looks)
    ax.set_yticks(shown, names, **looks)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    if size > _MOST_NUMBERS:
        return image
    digits = int(np.clip(2 - np.floor(np.log10(limit)), 0, 2))
    for i, j in np.argwhere(np.isfinite(values)):
        value = values[i, j]
        # Raw residuals come in any unit.
        text = number(value, digits) if 0.05 <= limit < 1e4 else f"{value:.0e}".replace("-", "−")
        colour = "white" if abs(value) > 0.6 * limit else "black"
        ax.text(j, i, text, ha="center", va="center", fontsize=8, color=colour)
    return image


# Plots of a product: the regression lines, or the slope along the moderator.


_POINTS = 200
_DASHES = ("--", "-", "-.", ":")
_SIGNIFICANT = "#2166ac"


def plot_interaction(
    table: ParameterTable,
    interactions: list[Interaction],
    kind: str,
    at: Values,
    level: float,
    group: Hashable,
    ax: Any,
) -> "Figure":
    kind = choose("type", kind, ("lines", "region"))
    if kind == "region" and at is not None:
        raise SpecificationError("type='region' shows every value of the moderator, so leave out at=.")
    labels = list(dict.fromkeys(table.blocks[each.block].label for each in interactions))
    wanted = [labels[place] for place in chosen_groups(labels, group)]
    panels = [each for each in interactions if table.blocks[each.block].label in wanted]
    figure, axes = axes_for(len(panels), ax, 4.5, 3.6)
    for panel, interaction in zip(axes, panels, strict=True):
        block = table.blocks[interaction.block]
        if kind == "lines":
            _lines(panel, interaction, at)
        else:
            _region(panel, interaction, level)
        panel.spines[["top", "right"]].set_visible(False)
        parts = (block.label, block.level and f"level {block.level}")
        if title := ", ".join(str(part) for part in parts if part is not None):
            _write(panel.set_title, title)
    return figure


def _lines(ax: "Axes", interaction: Interaction, at: Values) -> None:
    outcome, predictor, moderator = interaction.choice
    along = np.linspace(*interaction.predictor.reach, _POINTS)
    _write(ax.set_xlabel, predictor)
    _write(ax.set_ylabel, outcome)
    if predictor == moderator:
        ax.plot(along, interaction.expected(along, along))
        return
    for position, value in enumerate(moderator_values(interaction, at).tolist()):
        dashes = _DASHES[position % len(_DASHES)]
        label = f"{value:z.4g}" if at is not None else _rounded(value, interaction.moderator.sd)
        ax.plot(along, interaction.expected(along, value), dashes, label=label.replace("-", "−"))
    title = printable(moderator)
    ax.legend(title=title, frameon=False).get_title().set(**literal([title]))


def _region(ax: "Axes", interaction: Interaction, level: float) -> None:
    outcome, predictor, moderator = interaction.choice
    critical = critical_z(level)
    sd = interaction.moderator.sd
    least, most = interaction.moderator.reach
    intervals = interaction.region(critical)
    ends = [end for lower, upper, _ in intervals for end in (lower, upper) if least < end < most]
    along = np.union1d(np.linspace(least, most, _POINTS), ends)
    significant = np.zeros(len(along), dtype=bool)
    for lower, upper, _ in intervals:
        significant |= (lower <= along) & (along <= upper)
    slope, se = interaction.slopes(along)
    band = (along, slope - critical * se, slope + critical * se)
    ax.fill_between(*band, color=FAINT, alpha=0.2, linewidth=0, label=f"{100 * level:.4g}% interval")
    if significant.any():
        label = f"p < {1 - level:.3g}"
        ax.fill_between(*band, where=significant, color=_SIGNIFICANT, alpha=0.35, linewidth=0, label=label)
    ax.plot(along, slope, color=INK)
    ax.axhline(0, color=FAINT, linewidth=0.8)
    for end in ends:
        ax.axvline(end, color=_SIGNIFICANT, linewidth=0.8, linestyle="--")
        text = " " + _rounded(end, sd).replace("-", "−")
        ax.text(end, 0.01, text, transform=ax.get_xaxis_transform(), va="bottom", fontsize=8, color=_SIGNIFICANT)
    ax.legend(frameon=False)
    _write(ax.set_xlabel, moderator)
    _write(ax.set_ylabel, f"Slope of {outcome} on {predictor}")


def _rounded(value: float, sd: float) -> str:
    """To about a hundredth of a standard deviation."""
    digits = int(max(0, np.round(2 - np.log10(sd))))
    return f"{value:z.{digits}f}".rstrip("0").rstrip(".") if digits else f"{value:z.0f}"
