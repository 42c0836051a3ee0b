"""What `rotation_args` may hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from semsyntax.common.counts import whole_number
from semsyntax.common.errors import SpecificationError
from semsyntax.common.flags import check_flag
from semsyntax.common.wording import choose, fold
from semsyntax.kinds.exploratory.rotation.arrangement import ORDERS
from semsyntax.kinds.exploratory.rotation.projection import MAX_ITERATIONS
from semsyntax.kinds.exploratory.rotation.row_weights import ROW_WEIGHTS

MAX_STARTS = 10_000

# lavaan's choices of how to get to the optimum. Ours is found to rounding, so they change nothing.
_WITHOUT_EFFECT = ("algorithm", "gpa_tol", "tol", "warn", "verbose", "jac_init_rot")
_RANGES = {
    "geomin_epsilon": (1e-8, math.inf),
    "oblimin_gamma": (-math.inf, math.inf),
    "cf_gamma": (0, 1),
    "orthomax_gamma": (0, math.inf),
    "promax_kappa": (1, 100),
}


@dataclass(frozen=True, eq=False)
class Arguments:
    """None stands for the method's own default."""

    orthogonal: bool | None = None
    row_weights: str | None = None
    std_ov: bool = True
    rstarts: int = 30
    seed: int = 0
    max_iter: int = MAX_ITERATIONS
    reflect: bool = True
    order_lv_by: str = "index"
    geomin_epsilon: float = 0.001
    oblimin_gamma: float = 0.0
    cf_gamma: float = 0.0
    orthomax_gamma: float = 1.0
    promax_kappa: float = 4.0
    target: Any = None
    target_mask: Any = None


def read_arguments(given: Any) -> dict[str, Any]:
    """The entries that are set, under their canonical names and with checked values."""
    if not isinstance(given, Mapping):
        raise SpecificationError(f"rotation_args must be a dict, such as {{'orthogonal': True}}, not {given!r}.")
    known = [field.name for field in fields(Arguments)]
    found = {}
    for key, value in given.items():
        is_default = value is None or (isinstance(value, str) and fold(value) == "default")
        if fold(key) in _WITHOUT_EFFECT:
            continue
        name = choose("entry of rotation_args", key, known)
        if not is_default:
            found[name] = _checked(name, value)
    return found


def _checked(name: str, value: Any) -> Any:
    if name in ("orthogonal", "std_ov", "reflect"):
        return check_flag(name, value)
    if name in ("rstarts", "seed", "max_iter"):
        count = whole_number(name, value, least=int(name == "max_iter"))
        if name == "rstarts" and count > MAX_STARTS:
            raise SpecificationError(f"rstarts={count:,} is past the limit of {MAX_STARTS:,} starts of a rotation.")
        return count
    if name == "row_weights":
        return choose(name, value, ROW_WEIGHTS, {"cureton-mulaik": "cureton_mulaik", "cm": "cureton_mulaik"})
    if name == "order_lv_by":
        return choose(name, value, ORDERS)
    if name in _RANGES:
        return _number(name, value)
    return value


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise SpecificationError(f"{name} must be a finite number, not {value!r}.")
    lowest, highest = _RANGES[name]
    if not lowest <= float(value) <= highest:
        allowed = f"at least {lowest:g}" if highest == math.inf else f"between {lowest:g} and {highest:g}"
        raise SpecificationError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)
