"""How p-values, and the frames that hold them, are printed."""

import math
from typing import Any

import pandas as pd


def pvalue_text(pvalue: float) -> str:
    """Three decimals, or "<0.001", since no p-value is 0. Empty if there is no test."""
    if math.isnan(pvalue):
        return ""
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def frame_formats(frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `to_string` and `to_html` for three decimals, with `pvalue_text` in the p-value columns."""
    formatters = {name: pvalue_text for name in frame.columns if "pvalue" in str(name)}
    return {"float_format": "{:z.3f}".format, "formatters": formatters}
