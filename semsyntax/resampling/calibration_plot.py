"""The picture of a calibration."""

from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.extras import require

_DASHES = ("-", "--", ":", "-.")


def plot_calibration(pvalues: pd.DataFrame, alpha: float, ax: Any) -> Any:
    """Each test's actual rejection rate against the nominal one. A sound test stays in the band about the diagonal."""
    if ax is None:
        figure = require("matplotlib.figure", "plot", "Plotting").Figure(figsize=(8.5, 5), layout="constrained")
        ax = figure.add_subplot()
    levels = np.linspace(0, max(0.2, 2 * alpha), 201)
    margin = 1.96 * np.sqrt(levels * (1 - levels) / max(pvalues.count().max(), 1))
    ax.fill_between(levels, levels - margin, levels + margin, color="0.85", label="exact test, 95% of simulations")
    ax.axvline(alpha, color="0.6", linewidth=0.8)
    for place, name in enumerate(pvalues):
        known = np.sort(pvalues[name].dropna().to_numpy())
        rates = known.searchsorted(levels) / len(known) if len(known) else levels * np.nan
        # A pair of dollar signs would start a formula.
        label = name.replace("$", r"\$")
        ax.plot(levels, rates, color=f"C{place % 10}", linestyle=_DASHES[place // 10 % 4], linewidth=1.3, label=label)
    ax.set(xlabel="Nominal level", ylabel="Rejection rate of the true model", xlim=(0, levels[-1]))
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax.figure
