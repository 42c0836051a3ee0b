"""Random numbers that depend only on the seed and the number of the draw."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from numbers import Integral

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.engine.solution import Solution

MAX_DRAWS = 1_000_000


class Purpose(IntEnum):
    """Each use of one seed has its own stream."""

    RESAMPLING = 0
    PARAMETERS = 1
    SIMULATION = 2


def generators(seed: int, purpose: Purpose, draws: Iterable[int]) -> Iterator[np.random.Generator]:
    """For each draw, a generator at that draw's own place in a counter-based stream. Each is valid until the next."""
    bits = np.random.Philox(np.random.SeedSequence(seed, spawn_key=(int(purpose),)))
    generator, state = np.random.Generator(bits), bits.state
    for draw in draws:
        state["state"]["counter"][2] = draw
        bits.state = state
        yield generator


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise SpecificationError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_draws(name: str, value: object) -> int:
    count = whole_number(name, value, 2)
    if count > MAX_DRAWS:
        raise SpecificationError(
            f"{name}={count:,} is past the limit of {MAX_DRAWS:,}. With 10,000, the simulation error of a "
            "5% rate is already 0.2 points."
        )
    return count


def seed_or_fresh(seed: object) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed, 0)


def seed_of(solution: Solution) -> int:
    """The fit's seed. A fit without one gets one for good, so that all its results come from the same draws."""
    return solution.kept.setdefault("seed", seed_or_fresh(solution.settings.seed))
