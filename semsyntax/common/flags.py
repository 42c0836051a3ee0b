"""The check of an argument that is True or False."""

import numpy as np

from semsyntax.common.errors import SpecificationError


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
