"""Random numbers that depend only on the seed and the number of the draw."""

from collections.abc import Iterable, Iterator
from enum import IntEnum

import numpy as np

from semsyntax.common.counts import whole_number
from semsyntax.engine.fitted import FittedModel


class Purpose(IntEnum):
    """Each use of one seed has its own stream."""

    RESAMPLING = 0
    PARAMETERS = 1
    SIMULATION = 2


def generators(seed: int, purpose: Purpose, draws: Iterable[int]) -> Iterator[np.random.Generator]:
    """For each draw, a generator at that draw's own place in a counter-based stream. Each is valid until the next."""
    bits = np.random.Philox(np.random.SeedSequence(seed, spawn_key=(int(purpose),)))
    generator = np.random.Generator(bits)
    state = bits.state
    for draw in draws:
        state["state"]["counter"][2] = draw
        bits.state = state
        yield generator


def seed_or_fresh(seed: object) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed, 0)


def seed_of(fitted: FittedModel) -> int:
    """The fit's seed. A fit without one gets one for good, so that all its results come from the same draws."""
    return fitted.cached(_seed)


def _seed(fitted: FittedModel) -> int:
    return seed_or_fresh(fitted.settings.seed)
