"""Numbers as a reader sees them. What does not exist is an empty cell."""

import math

_LARGE = 1e7
_SMALL = 1e-3
# An estimate with no standard error that is smaller than this is the rounding error of a constraint.
_ROUNDING = 1e-13


def decimal(value: float) -> str:
    """Three decimals, or an exponent for a very large number."""
    if math.isnan(value):
        return ""
    return f"{value:z.3f}" if abs(value) < _LARGE else f"{value:.3e}"


def count(value: float) -> str:
    """A whole number without decimals; some degrees of freedom have them."""
    return f"{value:.0f}" if float(value).is_integer() else decimal(value)


def measured(value: float, se: float = math.nan) -> str:
    """A value in the data's own units. Its standard error tells a small unit from a value near zero."""
    size = abs(value)
    if size >= _LARGE and size < 1e12 and se < 1:
        return f"{value:.3f}"
    is_small = _ROUNDING < size < _SMALL if math.isnan(se) else se < _SMALL and 0 < size < 10 * _SMALL
    return f"{value:.3e}" if is_small else decimal(value)
