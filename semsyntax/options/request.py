"""What a call asks for, before any default is filled in."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semsyntax.spec.blocks import Block
from semsyntax.syntax.statements import Statement


@dataclass(frozen=True, eq=False)
class Request:
    """A kind of model looks at this to see whether it is meant."""

    statements: Sequence[Statement]
    blocks: Sequence[Block]
    options: Mapping[str, Any]
    """Those that are set, each in its canonical form."""
    frame: pd.DataFrame | None
    """None for summary statistics."""
    columns: Collection[Hashable] = ()
    """The names of the variables in the data."""
