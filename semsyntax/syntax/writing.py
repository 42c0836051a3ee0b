"""Model text for messages. What a message tells the user to write must parse."""

import math
import re
from collections.abc import Sequence

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_BARE = re.compile(f"{_NAME}(?::{_NAME})?")


def written_name(name: str) -> str:
    """A variable or a product as it stands in a model: in backticks, unless it can do without."""
    return name if _BARE.fullmatch(name) else f"`{name}`"


def covariance_lines(names: Sequence[str]) -> list[str]:
    """The statements that let all these variables covary."""
    written = [written_name(name) for name in names]
    return [f"{name} ~~ {' + '.join(written[place + 1 :])}" for place, name in enumerate(written[:-1])]


def fixing_line(lhs: str, op: str, rhs: str, values: Sequence[float]) -> str:
    """The statement that fixes a parameter at one value for each group. NaN leaves it free there."""
    entries = ["NA" if math.isnan(value) else f"{value:g}" for value in values]
    modifier = entries[0] if len(set(entries)) == 1 else f"c({', '.join(entries)})"
    if op == "~1":
        return f"{written_name(lhs)} ~ {modifier}*1"
    return f"{written_name(lhs)} {op} {modifier}*{written_name(rhs)}"
