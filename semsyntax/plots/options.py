"""What a path diagram shows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.results.standardized import TYPES


@dataclass(frozen=True, kw_only=True)
class DiagramOptions:
    standardized: bool | str
    estimates: bool
    variances: bool
    intercepts: bool
    stars: bool
    digits: int
    names: Mapping[str, str]
    direction: str
    group: Hashable
    cutoff: float = 0.3

    def __post_init__(self) -> None:
        for switch in ("estimates", "variances", "intercepts", "stars"):
            if not isinstance(value := getattr(self, switch), bool | np.bool_):
                raise SpecificationError(f"{switch} must be True or False, not {value!r}.")
        if isinstance(self.digits, bool) or not isinstance(self.digits, Integral) or not 0 <= self.digits <= 8:
            raise SpecificationError(f"digits must be a whole number from 0 to 8, not {self.digits!r}.")
        if not isinstance(self.names, Mapping):
            raise SpecificationError("names must be a dict such as {'dem60': 'Democracy 1960'}.")

    @property
    def standardization(self) -> str | None:
        if isinstance(self.standardized, bool | np.bool_):
            return "std_all" if self.standardized else None
        return choose("standardized", self.standardized, TYPES)

    @property
    def downward(self) -> bool:
        return choose("direction", self.direction, ("right", "down")) == "down"
