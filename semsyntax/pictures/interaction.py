"""Plots of a product: the regression lines, or the slope along the moderator."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.diagnostics.interaction import Interaction
from semsyntax.diagnostics.simple_slopes import Values, moderator_values
from semsyntax.pictures.figures import axes_for, literal
from semsyntax.pictures.groups import chosen_groups
from semsyntax.pictures.text import FAINT, INK, printable
from semsyntax.spec.table import ParameterTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 200
_DASHES = ("--", "-", "-.", ":")
_SIGNIFICANT = "#2166ac"


def plot_interaction(
    table: ParameterTable, found: list[Interaction], kind: str, at: Values, level: float, group: Hashable, ax: Any
) -> "Figure":
    kind = choose("type", kind, ("lines", "region"))
    if kind == "region" and at is not None:
        raise SpecificationError("type='region' shows every value of the moderator, so leave out at=.")
    blocks = [table.blocks[interaction.block] for interaction in found]
    labels = list(dict.fromkeys(block.label for block in blocks))
    wanted = [labels[place] for place in chosen_groups(labels, group)]
    panels = [(each, block) for each, block in zip(found, blocks, strict=True) if block.label in wanted]
    figure, axes = axes_for(len(panels), ax, 4.5, 3.6)
    for panel, (interaction, block) in zip(axes, panels, strict=True):
        if kind == "lines":
            _lines(panel, interaction, at)
        else:
            _region(panel, interaction, level)
        panel.spines[["top", "right"]].set_visible(False)
        title = ", ".join(
            printable(part) for part in (block.label, block.level and f"level {block.level}") if part is not None
        )
        if title:
            panel.set_title(title, **literal([title]))
    return figure


def _lines(ax: "Axes", interaction: Interaction, at: Values) -> None:
    outcome, predictor, moderator = interaction.choice
    along = np.linspace(*interaction.predictor.reach, _POINTS)
    _name_axes(ax, predictor, outcome)
    if predictor == moderator:
        ax.plot(along, interaction.expected(along, along))
        return
    for number, value in enumerate(moderator_values(interaction, at).tolist()):
        dashes = _DASHES[number % len(_DASHES)]
        label = f"{value:z.4g}" if at is not None else _rounded(value, interaction.moderator.sd)
        ax.plot(along, interaction.expected(along, value), dashes, label=label.replace("-", "−"))
    legend = ax.legend(title=printable(moderator), frameon=False)
    legend.get_title().set(**literal([printable(moderator)]))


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
    _name_axes(ax, moderator, f"Slope of {outcome} on {predictor}")


def _rounded(value: float, sd: float) -> str:
    """To about a hundredth of a standard deviation."""
    digits = int(max(0, np.round(2 - np.log10(sd))))
    return f"{value:z.{digits}f}".rstrip("0").rstrip(".") if digits else f"{value:z.0f}"


def _name_axes(ax: "Axes", across: str, up: str) -> None:
    across, up = printable(across), printable(up)
    ax.set_xlabel(across, **literal([across]))
    ax.set_ylabel(up, **literal([up]))
