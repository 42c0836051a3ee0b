"""Correlated variables of given skewness and kurtosis (Fleishman 1978; Vale and Maurelli 1983)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import correlation, outer, square_root, weakest_combination
from semsyntax.common.wording import listing

_WEAKER = "Lower the skewness and kurtosis, or shape the factors and errors instead, with the latent_ options."


@dataclass(frozen=True, eq=False)
class Shaped:
    """Variables of mean 0: each is sd·(−c + b·z + c·z² + d·z³) for correlated normal z, or has its own distribution."""

    root: Array
    coefficients: Array
    """The rows b, c and d."""
    sd: Array
    distributions: Mapping[int, tuple[Any, float, float]]
    """By variable, a distribution with its mean and standard deviation."""

    def draw(self, generator: np.random.Generator, n: int) -> Array:
        z = generator.standard_normal((n, len(self.sd))) @ self.root.T
        b, c, d = self.coefficients
        if c.any() or d.any():
            z = z * (b + z * (c + z * d)) - c
        for place, (distribution, mean, sd) in self.distributions.items():
            z[:, place] = (distribution.rvs(size=n, random_state=generator) - mean) / sd
        return z * self.sd


def shaped(
    names: Sequence[str], cov: Array, skewness: Array, kurtosis: Array, distributions: Mapping[str, Any]
) -> Shaped:
    """`cov` is positive semidefinite, and the kurtosis is the excess over 3."""
    cor = correlation(cov)
    np.fill_diagonal(cor, 1.0)
    coefficients = np.array([_coefficients(*shape) for shape in zip(names, skewness, kurtosis, strict=True)]).T
    by_place = {names.index(name): _standardized(name, given) for name, given in distributions.items() if name in names}
    for place in by_place:
        if np.count_nonzero(cor[place]) > 1 or skewness[place] or kurtosis[place]:
            raise SpecificationError(
                f"latent_distribution is for a variable that covaries with no other and is given no skewness or "
                f"kurtosis, unlike {names[place]}. Use latent_skewness and latent_kurtosis for it."
            )
    normal = _normal_correlations(names, cor, coefficients) if coefficients[1:].any() else cor
    return Shaped(square_root(normal), coefficients, np.sqrt(cov.diagonal()), by_place)


def _standardized(name: str, distribution: Any) -> tuple[Any, float, float]:
    try:
        mean = float(distribution.mean())
        sd = float(distribution.std())
    except (AttributeError, TypeError):
        mean = sd = np.nan
    if not (hasattr(distribution, "rvs") and np.isfinite(mean) and 0 < sd < np.inf):
        raise SpecificationError(
            f"The latent_distribution of {name} must be a scipy distribution with a finite variance, such as "
            "scipy.stats.chi2(1)."
        )
    return distribution, mean, sd


def _coefficients(name: str, skewness: float, kurtosis: float) -> tuple[float, ...]:
    coefficients = fleishman(float(skewness), float(kurtosis))
    if coefficients is not None:
        return coefficients
    asked = f"skewness {skewness:g} and excess kurtosis {kurtosis:g}"
    if kurtosis < skewness * skewness - 2:
        raise SpecificationError(
            f"No distribution has the {asked} asked of {name}: the excess kurtosis is at least skewness² − 2."
        )
    raise SpecificationError(
        f"Fleishman's method cannot give {name} {asked}. It needs an excess kurtosis of about "
        "1.6·skewness² − 1.15 or more, and below about 100. latent_distribution takes any distribution."
    )


@lru_cache(maxsize=1024)
def fleishman(skewness: float, kurtosis: float) -> tuple[float, ...] | None:
    """b, c and d, with which −c + b·z + c·z² + d·z³ has variance 1 and this shape; None if there are none."""
    if not skewness and not kurtosis:
        return 1.0, 0.0, 0.0
    from scipy.optimize import root

    def differences(x: Array) -> list[float]:
        b, c, d = x
        variance = b**2 + 6 * b * d + 2 * c**2 + 15 * d**2
        third = 2 * c * (b**2 + 24 * b * d + 105 * d**2 + 2)
        c_terms = c**2 * (1 + b**2 + 28 * b * d)
        d_terms = d**2 * (12 + 48 * b * d + 141 * c**2 + 225 * d**2)
        excess = 24 * (b * d + c_terms + d_terms)
        return [variance - 1, third - skewness, excess - kurtosis]

    with np.errstate(all="ignore"):
        starts = [[b, skewness / 6, (1 - b) / 3] for b in (1.0, 0.7, 0.3, 1.3)]
        solutions = [root(differences, start, tol=1e-13).x for start in starts]
        exact = [x for x in solutions if np.abs(differences(x)).max() < 1e-9]
    if not exact:
        return None
    # Of several, the one that correlates most with z distorts the least. That correlation is b + 3d.
    best = max(exact, key=lambda x: x[0] + 3 * x[2])
    return tuple(best.tolist())


def _normal_correlations(names: Sequence[str], cor: Array, coefficients: Array) -> Array:
    """The ρ with r = (b₁ + 3d₁)(b₂ + 3d₂)·ρ + 2c₁c₂·ρ² + 6d₁d₂·ρ³, for each pair."""
    b, c, d = coefficients
    first = outer(b + 3 * d, b + 3 * d)
    second = 2 * outer(c, c)
    third = 6 * outer(d, d)
    rho = cor.copy()
    with np.errstate(all="ignore"):
        for _ in range(50):
            difference = rho * (first + rho * (second + rho * third)) - cor
            if np.abs(difference).max() < 1e-13:
                break
            slope = first + rho * (2 * second + 3 * rho * third)
            rho = np.clip(rho - difference / slope, -1, 1)
    is_reached = np.abs(difference) < 1e-8
    for i, j in np.argwhere(np.triu(~is_reached, 1)):
        raise SpecificationError(
            f"{names[i]} and {names[j]} cannot correlate {cor[i, j]:.3f} with these shapes. {_WEAKER}"
        )
    np.fill_diagonal(rho, 1.0)
    if np.linalg.eigvalsh(rho)[0] < -1e-10:
        involved = listing(names[i] for i in weakest_combination(rho))
        raise SpecificationError(f"{involved} cannot have their correlations with these shapes. {_WEAKER}")
    return rho
