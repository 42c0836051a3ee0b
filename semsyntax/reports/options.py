"""The options of the reports, checked."""

from semsyntax.common.flags import check_flag
from semsyntax.common.wording import choose
from semsyntax.results.standardized import TYPES


def standardizations(value: object, usual: tuple[str, ...]) -> tuple[str, ...]:
    """`standardized=` is False, True for the usual types, or the name of one."""
    if isinstance(value, str):
        return (choose("standardized", value, TYPES),)
    return usual if check_flag("standardized", value) else ()
