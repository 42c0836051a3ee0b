"""The standard normal distribution in one and two dimensions."""

import numpy as np
from scipy.special import ndtr, owens_t

from semsyntax.common.arrays import Array

# Stands for an infinite threshold: the density is exactly 0 there, and 0 × FAR is not NaN.
FAR = 1e3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def density(z: Array) -> Array:
    """φ(z)."""
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def interval(lower: Array, upper: Array) -> Array:
    """Φ(upper) − Φ(lower), taken in the tail in which the difference does not cancel."""
    mirror = np.where(lower + upper > 0, -1.0, 1.0)
    return mirror * (ndtr(mirror * upper) - ndtr(mirror * lower))


def bivariate_cdf(h: Array, k: Array, rho: Array) -> Array:
    """Φ₂(h, k; ρ) for |ρ| < 1.

    Φ₂ = Φ(h)·Φ(k) + ∫ exp((hk·sin θ − (h² + k²)/2)/cos²θ) dθ/(2π), from 0 to arcsin ρ (Drezner and
    Wesolowsky, 1990). Twelve nodes are exact to rounding while |ρ| is moderate, and quicker than Owen's T.
    """
    product = h * k
    half_square = (h * h + k * k) / 2
    angle = np.arcsin(rho)
    total = np.zeros(np.broadcast_shapes(product.shape, angle.shape))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        sine = np.sin(angle * (node + 1) / 2)
        # exp is slow where it underflows.
        total += weight * np.exp(np.maximum((product * sine - half_square) / (1 - sine * sine), -300.0))
    result = ndtr(h) * ndtr(k) + total * angle / (4 * np.pi)
    strong = np.broadcast_to(np.abs(rho) > 0.75, result.shape)
    if strong.any():
        result[strong] = _owen(*(z[strong] for z in np.broadcast_arrays(h, k, rho)))
    return result


def _owen(h: Array, k: Array, rho: Array) -> Array:
    """Φ₂ by Owen's (1956) T function.

    Φ₂ = ½Φ(h) + ½Φ(k) − T(h, (k − ρh)/(h·r)) − T(k, (h − ρk)/(k·r)) − ½·[hk < 0], with r = √(1 − ρ²).
    """
    result = ndtr(np.minimum(h, k))
    inner = np.maximum(np.abs(h), np.abs(k)) < FAR / 2
    # The formula divides by h and k, and is continuous at 0.
    h, k = (np.where(z == 0, 1e-100, z) for z in (h[inner], k[inner]))
    rho = rho[inner]
    root = np.sqrt(1 - rho * rho)
    result[inner] = (
        0.5 * (ndtr(h) + ndtr(k) - (h * k < 0))
        - owens_t(h, (k - rho * h) / (h * root))
        - owens_t(k, (h - rho * k) / (k * root))
    )
    return result


def bivariate_density(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """φ₂(h, k; ρ), which is also ∂Φ₂/∂ρ (Plackett, 1954), and its own derivative in ρ."""
    rest = 1 - rho * rho
    product = h * k
    distance = (h * h + k * k - 2 * rho * product) / rest
    value = np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
    return value, value * (rho + product - rho * distance) / rest


def edge(h: Array, lower: Array, upper: Array, rho: Array) -> Array:
    """∂/∂h of P(X < h, lower < Y < upper): φ(h)·P(lower < Y < upper | X = h)."""
    root = np.sqrt(1 - rho * rho)
    return density(h) * interval((lower - rho * h) / root, (upper - rho * h) / root)
