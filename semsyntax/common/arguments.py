"""Checks of arguments that are counts or switches."""

from numbers import Integral

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.common.limits import MAX_DRAWS


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise SpecificationError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_jobs(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value == 0:
        raise SpecificationError(f"{name} must be a number of workers, or -1 for all cores, not {value!r}.")
    return int(value)


def check_draws(name: str, value: object) -> int:
    count = whole_number(name, value, 2)
    if count > MAX_DRAWS:
        raise SpecificationError(
            f"{name}={count:,} is past the limit of {MAX_DRAWS:,}. With 10,000, the simulation error of a "
            "5% rate is already 0.2 points."
        )
    return count


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
