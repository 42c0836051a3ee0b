"""The options of the reports, checked."""

from numbers import Real

from semsyntax.common.errors import SpecificationError
from semsyntax.common.flags import check_flag
from semsyntax.common.wording import choose
from semsyntax.results.standardized import TYPES


def standardizations(value: object, usual: tuple[str, ...]) -> tuple[str, ...]:
    """`standardized=` is False, True for the usual types, or the name of one."""
    if isinstance(value, str):
        return (choose("standardized", value, TYPES),)
    return usual if check_flag("standardized", value) else ()


def check_cutoff(value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) <= 1:
        raise SpecificationError(f"cutoff must be a number from 0 to 1, such as 0.3, not {value!r}.")
    return float(value)
