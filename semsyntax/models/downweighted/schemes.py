"""Weight schemes: how much a case counts, given its Mahalanobis distance d from the centre.

Each gives u₁, the case's weight in the mean, and u₂, its weight in the covariance matrix
(Yuan, Chan and Bentler, 2000, equation 2.2), and their slopes with respect to d².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import chdtr, chdtri

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import central_differences
from semsyntax.common.wording import choose, fold


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True)
class Huber:
    """Huber's weights: u₁ = min(1, r/d) and u₂ = u₁²/τ (Yuan, Chan and Bentler 2000, equation 2.3).

    τ makes the covariance matrix consistent for normal data.

    Args:
        alpha: P(χ²ₚ > r²), the share of a normal sample that is downweighted. `"auto"` starts at 0.05 and raises it
            until Mardia's test finds no excess kurtosis in the transformed data.

    Raises:
        SpecificationError: If `alpha` is below 0, or not below 1.

    Examples:
        >>> ss.cfa("f =~ x1 + x2 + x3", ss.datasets.holzinger_swineford(), downweight=ss.Huber(0.1)).converged
        True
    """

    alpha: float | Literal["auto"] = 0.05

    def __post_init__(self) -> None:
        if isinstance(self.alpha, str) and fold(self.alpha) == "auto":
            object.__setattr__(self, "alpha", "auto")
        elif _is_number(self.alpha) and 0 <= float(self.alpha) < 1:
            object.__setattr__(self, "alpha", float(self.alpha))
        else:
            raise SpecificationError(
                "Huber's alpha is the share of cases to downweight: a number from 0 up to but not "
                f"including 1, such as 0.05, or 'auto'. It cannot be {self.alpha!r}."
            )

    def _weights(self, squared: Array, p: int) -> tuple[Array, Array]:
        if self.alpha == 0:
            return np.ones_like(squared), np.ones_like(squared)
        cutoff, tau = self._constants(p)
        share = cutoff / np.maximum(squared, cutoff)
        return np.sqrt(share), share / tau

    def _slopes(self, squared: Array, p: int) -> tuple[Array, Array]:
        location, scatter = self._weights(squared, p)
        rate = np.divide(-1.0, squared, out=np.zeros_like(squared), where=location < 1)
        return location * rate / 2, scatter * rate

    def _constants(self, p: int) -> tuple[float, float]:
        """r², and τ = E min(χ²ₚ, r²)/p."""
        alpha = float(self.alpha)
        cutoff = chdtri(p, alpha)
        return cutoff, chdtr(p + 2, cutoff) + alpha * cutoff / p


@dataclass(frozen=True)
class StudentT:
    """Maximum likelihood under a multivariate t distribution: u₁ = u₂ = (p + df)/(df + d²).

    The result is that distribution's scale matrix, which is its covariance matrix times (df − 2)/df.

    Args:
        df: The degrees of freedom. The fewer, the stronger the downweighting.

    Raises:
        SpecificationError: If `df` is not a positive number.

    Examples:
        >>> ss.cfa("f =~ x1 + x2 + x3", ss.datasets.holzinger_swineford(), downweight=ss.StudentT(8)).converged
        True
    """

    df: float = 4.0

    def __post_init__(self) -> None:
        if not (_is_number(self.df) and 0 < self.df < math.inf):
            raise SpecificationError(
                f"StudentT's df must be a finite positive number, such as 4. It cannot be {self.df!r}."
            )
        object.__setattr__(self, "df", float(self.df))

    def _weights(self, squared: Array, p: int) -> tuple[Array, Array]:
        weights = (p + self.df) / (self.df + squared)
        return weights, weights

    def _slopes(self, squared: Array, p: int) -> tuple[Array, Array]:
        slopes = -self._weights(squared, p)[0] / (self.df + squared)
        return slopes, slopes


@dataclass(frozen=True, repr=False)
class CaseWeights:
    """Your own weight functions, as in Yuan, Chan and Bentler (2000).

    Each returns one non-negative weight a case. They should be continuous, because the sandwich standard errors use
    their slopes. No consistency factor is applied.

    Args:
        location: u₁, for the mean. It gets an array of distances.
        scatter: u₂, for the covariances. It gets an array of *squared* distances.

    Raises:
        SpecificationError: If either is no function.

    Examples:
        >>> capped = ss.CaseWeights(lambda d: np.minimum(1, 3 / d), lambda d2: np.minimum(1, 9 / d2))
        >>> ss.cfa("f =~ x1 + x2 + x3", ss.datasets.holzinger_swineford(), downweight=capped).converged
        True
    """

    location: Callable[[Array], Array]
    scatter: Callable[[Array], Array]

    def __post_init__(self) -> None:
        if not (callable(self.location) and callable(self.scatter)):
            raise SpecificationError(
                "CaseWeights takes two functions: location(distances) and scatter(squared_distances)."
            )

    def __repr__(self) -> str:
        names = (getattr(function, "__name__", "function") for function in (self.location, self.scatter))
        return f"CaseWeights({', '.join(names)})"

    def _weights(self, squared: Array, p: int) -> tuple[Array, Array]:
        return _call(self.location, np.sqrt(squared), "location"), _call(self.scatter, squared, "scatter")

    def _slopes(self, squared: Array, p: int) -> tuple[Array, Array]:
        centres = np.maximum(squared, 1e-12)

        # Each weight depends on one distance, so one relative step serves all cases.
        def weights(change: Array) -> Array:
            return np.array(self._weights(centres * (1 + change), p))

        location, scatter = central_differences(weights, np.zeros(1), np.array([1e-6]))[..., 0] / centres
        return location, scatter


Scheme: TypeAlias = Huber | StudentT | CaseWeights

_NAMED: dict[str, Scheme] = {"huber": Huber(), "huber_auto": Huber("auto"), "t": StudentT()}
_ALIASES = {"auto": "huber_auto"} | dict.fromkeys(["student", "student_t", "studentt", "multivariate_t"], "t")


def resolve_scheme(value: object) -> Scheme:
    """The weight scheme that `value` is or names."""
    if isinstance(value, Scheme):
        return value
    if isinstance(value, str):
        return _NAMED[choose("weight scheme", value.replace("-", "_"), _NAMED, _ALIASES)]
    given = f"the class {value.__name__}" if isinstance(value, type) else f"of type {type(value).__name__}"
    raise SpecificationError(
        "A weight scheme is 'huber', 'huber_auto', 't', or an object such as Huber(0.05), StudentT(4) "
        f"or CaseWeights(location, scatter). This one is {given}."
    )


def _call(function: Callable[[Array], Array], values: Array, name: str) -> Array:
    try:
        # np.where(d > r, r / d, 1) divides by zero harmlessly; the result is checked below.
        with np.errstate(all="ignore"):
            weights = np.broadcast_to(np.asarray(function(values.copy()), dtype=float), values.shape).copy()
    except (TypeError, ValueError) as error:
        raise SpecificationError(
            f"The {name} function of CaseWeights must take an array and return one weight for each of "
            f"its values; numpy.vectorize adapts a function of one number. It failed with: {error}"
        ) from error
    wrong = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if wrong.size:
        raise SpecificationError(
            f"The {name} function of CaseWeights gave {weights[wrong[0]]:.4g} at {values[wrong[0]]:.4g}. "
            "Weights must be finite and not negative."
        )
    return weights
