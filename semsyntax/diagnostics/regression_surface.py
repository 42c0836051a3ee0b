"""One outcome's regression as a polynomial in a predictor and a moderator, with all else at its mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np
from numpy.polynomial import polynomial

from semsyntax.common.arrays import Array

Terms = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Surface:
    """Each of the outcome's predictors is a product of one or more variables: its parts."""

    predictor: str
    moderator: str
    terms: Terms
    coefficients: Array
    covariance: Array
    """Of the coefficients' estimates."""
    means: Mapping[str, float]
    """Of the terms and their parts."""
    outcome_mean: float

    def expected(self, predictor: Array, moderator: Array | float) -> Array:
        """The outcome's expected value. In a square, the predictor is its own moderator."""
        point = {**self.means, self.moderator: moderator, self.predictor: predictor}
        total = np.full(predictor.shape, self.outcome_mean)
        for (name, parts), coefficient in zip(self.terms.items(), self.coefficients, strict=True):
            if self.predictor in parts or self.moderator in parts:
                value = prod(point[part] for part in parts)
                total += coefficient * (value - self.means[name])
        return total

    def slope_weights(self) -> Array:
        """Powers of the moderator × terms: the slope at w is Σₖ wᵏ·weights[k]·coefficients."""
        weights = np.zeros((max(map(len, self.terms.values())), len(self.terms)))
        for column, parts in enumerate(self.terms.values()):
            if self.predictor in parts:
                others = list(parts)
                others.remove(self.predictor)
                held = prod(self.means[part] for part in others if part != self.moderator)
                weights[others.count(self.moderator), column] = parts.count(self.predictor) * held
        return weights

    def slopes(self, at: Array) -> tuple[Array, Array]:
        """The derivative of the expected outcome by the predictor, and its standard error (Aiken and West 1991)."""
        weights = self.slope_weights()
        contrasts = np.vander(at, len(weights), increasing=True) @ weights
        variances = (contrasts @ self.covariance * contrasts).sum(1)
        return contrasts @ self.coefficients, np.sqrt(np.where(variances > 0, variances, np.nan))

    def region(self, critical: float, unit: float) -> list[tuple[float, float, float]]:
        """The intervals of the moderator in which |slope| > critical·se, each with the slope's sign there.

        Their ends are the real roots of slope² − critical²·se² (Johnson and Neyman 1936; Bauer and Curran 2005).
        `unit` is about the moderator's standard deviation.
        """
        centre = self.means[self.moderator]
        weights = self.slope_weights()
        weights = _substitution(centre, unit, len(weights)) @ weights
        slope = weights @ self.coefficients
        excess = np.outer(slope, slope) - critical**2 * weights @ self.covariance @ weights.T
        # The entry [j, k] of a product of two polynomials belongs to the power j + k.
        degrees = np.arange(len(slope))
        powers = np.add.outer(degrees, degrees)
        by_power = np.bincount(powers.ravel(), excess.ravel())
        roots = polynomial.polyroots(by_power)
        real_roots = np.unique(roots[roots.imag == 0].real)
        ends = [-np.inf, *real_roots.tolist(), np.inf]
        found: list[tuple[float, float, float]] = []
        for lower, upper in pairwise(ends):
            inside = _between(lower, upper)
            if polynomial.polyval(inside, by_power) > 0:
                sign = float(np.sign(polynomial.polyval(inside, slope)))
                found.append((centre + unit * lower, centre + unit * upper, sign))
        return found


def _substitution(centre: float, unit: float, size: int) -> Array:
    """From a polynomial's coefficients in w to those in (w − centre)/unit, whose roots are well conditioned."""
    matrix = np.zeros((size, size))
    for power in range(size):
        matrix[: power + 1, power] = polynomial.polypow([centre, unit], power)
    return matrix


def _between(lower: float, upper: float) -> float:
    if np.isinf(lower):
        return 0.0 if np.isinf(upper) else upper - 1 - abs(upper)
    return lower + 1 + abs(lower) if np.isinf(upper) else (lower + upper) / 2
