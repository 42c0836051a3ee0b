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
        cosine_squared = 1 - sine * sine
        exponent = (product * sine - half_square) / cosine_squared
        # exp is slow where it underflows.
        exponent = np.maximum(exponent, -300.0)
        total += weight * np.exp(exponent)
    result = ndtr(h) * ndtr(k) + total * angle / (4 * np.pi)
    strong = np.broadcast_to(np.abs(rho) > 0.75, result.shape)
    if strong.any():
        h, k, rho = np.broadcast_arrays(h, k, rho)
        result[strong] = _owen(h[strong], k[strong], rho[strong])
    return result


def _owen(h: Array, k: Array, rho: Array) -> Array:
    """Φ₂ by Owen's (1956) T function.

    Φ₂ = ½Φ(h) + ½Φ(k) − T(h, (k − ρh)/(h·r)) − T(k, (h − ρk)/(k·r)) − ½·[hk < 0], with r = √(1 − ρ²).
    """
    result = ndtr(np.minimum(h, k))
    inner = np.maximum(np.abs(h), np.abs(k)) < FAR / 2
    h = h[inner]
    k = k[inner]
    rho = rho[inner]
    # The formula divides by h and k, and is continuous at 0.
    h = np.where(h == 0, 1e-100, h)
    k = np.where(k == 0, 1e-100, k)
    root = np.sqrt(1 - rho * rho)
    t_h = owens_t(h, (k - rho * h) / (h * root))
    t_k = owens_t(k, (h - rho * k) / (k * root))
    opposite = h * k < 0
    result[inner] = 0.5 * (ndtr(h) + ndtr(k) - opposite) - t_h - t_k
    return result


def bivariate_density(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """φ₂(h, k; ρ), which is also ∂Φ₂/∂ρ (Plackett, 1954), and its own derivative in ρ.

    With q = (h² + k² − 2ρhk)/(1 − ρ²), φ₂ = exp(−q/2)/(2π·√(1 − ρ²)) and ∂φ₂/∂ρ = φ₂·(ρ + hk − ρq)/(1 − ρ²).
    """
    rest = 1 - rho * rho
    product = h * k
    distance = (h * h + k * k - 2 * rho * product) / rest
    value = np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
    derivative = value * (rho + product - rho * distance) / rest
    return value, derivative


def edge(h: Array, lower: Array, upper: Array, rho: Array) -> Array:
    """∂/∂h of P(X < h, lower < Y < upper): φ(h)·P(lower < Y < upper | X = h)."""
    mean = rho * h
    sd = np.sqrt(1 - rho * rho)
    conditional = interval((lower - mean) / sd, (upper - mean) / sd)
    return density(h) * conditional
