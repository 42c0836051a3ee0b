"""What a random start changes in the usual guess. Everything is on the correlation scale."""

import numpy as np

from semsyntax.common.arrays import Array

_SEED = 20_260_112
FIRST_FAR = 100
"""From this number on, a start draws all loadings and factor correlations anew."""


class Chance:
    """The draws of one start in one group. They depend on nothing but their numbers."""

    def __init__(self, number: int, group: int) -> None:
        own_draws = number % 4 == 3
        self.generator = np.random.default_rng([_SEED, number, group * own_draws])
        self.is_far = number >= FIRST_FAR
        self.reach = 1.0 if self.is_far else (1.0, 0.5, 1.0)[number % 3]
        """The chance that a part of the model is drawn anew. In a large model, it pays to leave most alone."""
        self.is_wild = self.is_far or number % 2 == 1
        self.turns = 0 if self.is_wild else number // 2
        """Which sets of equal paths change sign, one a bit. Counting takes the strongest through every pattern."""

    def _changes(self, count: int) -> Array:
        return self.generator.random(count) < self.reach

    def loadings(self, usual: Array, member: Array, cor: Array) -> Array:
        """Loadings at random, or with each factor close to one of its indicators.

        Optima differ mostly in which of its indicators a factor sides with.
        """
        if self.is_wild:
            sizes = self.generator.uniform(0.1, 0.9, usual.shape)
            turned = self.generator.random(usual.shape) < self.generator.choice([0.0, 0.5, 0.5])
            drawn = np.where(turned ^ (usual < 0), -sizes, sizes)
        else:
            anchors = (self.generator.random(usual.shape) * member).argmax(0)
            drawn = 0.95 * cor[:, anchors]
        return np.where(self._changes(usual.shape[1]), drawn * member, usual)

    def correlations(self, usual: Array) -> Array:
        if self.is_far:
            upper = np.triu(self.generator.uniform(-0.5, 0.5, usual.shape), 1)
            return upper + upper.T
        return usual * self.generator.uniform(0.0, 0.5 if self.is_wild else 1.0)

    def slopes(self, usual: Array, in_loop: bool) -> Array:
        spread = (1.5 if in_loop else 0.4) * (1.0 if self.is_wild else 0.3)
        return usual + self._changes(1) * self.generator.normal(0, spread, len(usual))

    def slope(self) -> float:
        return self.generator.uniform(-0.8, 0.8)

    def variance_factor(self) -> float:
        """Now and then below zero, since the lowest optimum may be one that no positive variance leads to."""
        return -0.05 if self.is_wild and self.generator.random() < 0.15 else 1.0

    def shape(self, usual: Array) -> Array:
        """Time scores of length one, near the usual ones or anywhere."""
        noise = self.generator.normal(size=len(usual)) / np.sqrt(len(usual))
        return noise if self.is_wild else usual + 0.7 * noise
