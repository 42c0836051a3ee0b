"""The options of the reports, checked."""

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.results.standardized import TYPES


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def standardizations(value: object, usual: tuple[str, ...]) -> tuple[str, ...]:
    """`standardized=` is False, True for the usual types, or the name of one."""
    if isinstance(value, str):
        return (choose("standardized", value, TYPES),)
    return usual if switch("standardized", value) else ()
