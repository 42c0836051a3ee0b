"""Each group's moments, the conventions by which they are made, and the checks that they pass."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import (
    correlation,
    diagonal,
    inverse,
    outer,
    pseudo_inverse,
    regular_inverse,
    submatrix,
    weakest_combination,
)
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases, in_group
from semsyntax.data.design import GroupDesign
from semsyntax.data.gamma import DenseGamma, FourthMoments, Gamma, normal_gamma, unbiased_gamma
from semsyntax.data.layout import Layout, layout_of

# Checks of one group's data.

_MISSING_CODES = frozenset(
    sign * float(digit * (length - 1) + last)
    for sign in (1, -1)
    for length in range(1, 7)
    for digit, last in ("99", "98", "97", "88", "77", "66")
    if sign < 0 or length > 1
)
# Fourth moments of numbers outside this range overflow or vanish.
_LARGEST_VARIANCE = 1e120


def check_enough_cases(cases: Cases) -> None:
    if len(cases) <= len(cases.names):
        raise DataError(
            f"There are too few usable cases{cases.where}: {len(cases)} for {len(cases.names)} variables. "
            "A covariance matrix needs more cases than variables."
        )


def check_covariance(cov: Array, names: Sequence[str], where: str, mean: Array) -> None:
    """Raise an error for constant variables and linearly dependent ones."""
    variance = cov.diagonal()
    # The mean of a constant column is off by rounding, which leaves a trace of variance.
    constant = np.sqrt(variance) <= 1e-14 * np.abs(mean)
    extreme = ~((variance < _LARGEST_VARIANCE) & (variance > 1 / _LARGEST_VARIANCE))
    if (constant & np.isfinite(variance)).any():
        raise DataError(constant_message(list(compress(names, constant)), where))
    if extreme.any():
        listed = listing(compress(names, extreme))
        raise DataError(f"The values of {listed}{where} are too large or too small to compute with. Rescale them.")
    if regular_inverse(cov) is not None:
        return
    involved = weakest_combination(cov)
    listed = listing((names[i] for i in involved), most=20)
    if np.linalg.eigvalsh(correlation(cov))[0] < -1e-8:
        raise DataError(
            f"The covariance matrix{where} is not positive definite: no data can have these covariances among "
            f"{listed}. Look for a typing error."
        )
    is_far = (mean[involved] ** 2 > 30**2 * variance[involved]).any()
    centre = " If they are powers of a variable far from zero, such as a year, centre it before you form them."
    raise DataError(
        f"The variables {listed} are linearly dependent{where}: one follows exactly from the others, "
        f"as a total score does from its items. Leave one of them out of the model.{centre if is_far else ''}"
    )


def constant_message(names: Sequence[str], where: str) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{listing(names)} {verb} constant{where}. A variable with no variance cannot be modelled."


def missing_code_note(name: str, values: Array, extreme: float) -> str | None:
    """A warning if a column's least or greatest value is a customary code, far from all its other values."""
    if extreme not in _MISSING_CODES:
        return None
    is_code = values == extreme
    others = values[~is_code & ~np.isnan(values)]
    # A second code, such as 98 beside 99, must not hide the distance.
    others = others[(np.abs(others - extreme) > 2) | (abs(extreme) < 50)]
    if len(others) < 2 or np.abs(others - extreme).min() <= max(np.ptp(others), 1.0) * 0.75:
        return None
    return (
        f"Column '{name}' holds {extreme:g} in {is_code.sum()} of its cases, far from its other values "
        f"({others.min():.4g} to {others.max():.4g}). It looks like a missing-value code, but was used as a "
        f"number. If it is a code: data['{name}'] = data['{name}'].replace({extreme:g}, float('nan'))."
    )


# One group's moments, and the conventions by which they are made.

_KURTOSIS_METHOD = "Without sample_kurtosis, a method that uses kurtosis"


@dataclass(frozen=True)
class MomentRequest:
    """What the model and the estimator ask of a group's moments."""

    means: bool = False
    unbiased: bool = False
    """Whether F is multiplied by N − 1, and so, unless `rescaled` says otherwise, S has that divisor."""
    gamma: str = "n"
    covariates: tuple[str, ...] = ()
    """The variables that the model takes as given."""
    rescaled: bool | None = None
    """Whether S has the divisor N."""

    def divisor(self, n: float) -> float:
        """That of S, for a sample of size `n`."""
        return n - (self.unbiased if self.rescaled is None else not self.rescaled)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSample:
    """The sample moments of one group. `mean` and `cov` may carry a leading batch axis."""

    allows_missing_values: ClassVar[bool] = False
    """Whether the moments are ML estimates from cases that may lack values."""
    likelihood_type: ClassVar[Any] = None
    """The `Discrepancy` that ML minimizes, if the moments are not sufficient statistics."""
    has_maximum = True
    """Whether the moments could be estimated. With missing values, the saturated likelihood may have no maximum."""

    label: Hashable
    names: tuple[str, ...]
    n: float
    mean: Array
    cov: Array
    request: MomentRequest
    cases: Cases | None = None
    untransformed: Cases | None = None
    """The cases as the user gave them, if downweighting has transformed `cases`."""
    given_kurtosis: Array | None = None
    notes: tuple[str, ...] = ()
    """Warnings about the data."""

    @property
    def conventions(self) -> MomentRequest:
        """Another name for `request`, which plugins may use."""
        return self.request

    @lazy
    def layout(self) -> Layout:
        return layout_of(len(self.names), self.request.means)

    @lazy
    def vector(self) -> Array:
        """The moments s that the model is fitted to."""
        return self.layout.vector(self.mean, self.cov)

    @property
    def units(self) -> Array:
        """For each moment, the product of its variables' standard deviations."""
        sd = np.sqrt(diagonal(self.cov))
        return self.layout.vector(sd, outer(sd, sd))

    @lazy
    def covariates(self) -> Array:
        """The positions of the fixed covariates."""
        return np.array([self.names.index(name) for name in self.request.covariates], dtype=np.intp)

    @property
    def covariate_moments(self) -> tuple[tuple[str, ...], Array, Array]:
        """Names, means and covariances that include those of the fixed covariates."""
        return self.names, self.mean, self.cov

    def level_covariances(self, level: int | None) -> tuple[tuple[str, ...], Array]:
        """The variables of one level of the model, and covariances among them that are good enough for start values."""
        return self.names, self.cov

    @property
    def conditioned_on(self) -> tuple[str, ...]:
        """The variables that are left out of the likelihood."""
        return self.request.covariates

    @property
    def is_modelled(self) -> Array:
        """For each moment, whether it involves a variable other than the fixed covariates."""
        return ~self.layout.among(self.covariates)

    def modelled_inverse(self, matrix: Array) -> Array:
        """The inverse of a matrix over the moments, without those of the fixed covariates, which get zeros."""
        modelled = np.ix_(self.is_modelled, self.is_modelled)
        padded = np.zeros(matrix.shape)
        padded[modelled] = pseudo_inverse(matrix[modelled])[0]
        return padded

    @property
    def moment_count(self) -> int:
        """The number of moments that the model has to explain."""
        return self.layout.size - layout_of(len(self.covariates), self.request.means).size

    @property
    def count(self) -> float:
        """The multiplier of the discrepancy in the test statistic: N or N − 1."""
        return self.n - self.request.unbiased

    @property
    def biased_cov(self) -> Array:
        """S with divisor N."""
        return self.cov * (self.request.divisor(self.n) / self.n)

    @property
    def where(self) -> str:
        return in_group(self.label)

    def raw(self, purpose: str = "This method") -> Cases:
        """The cases behind the moments."""
        if self.cases is None:
            raise EstimationError(
                f"{purpose} needs the raw data, and this fit has only summary statistics. Pass `data`."
            )
        return self.cases

    @property
    def source_cases(self) -> Cases:
        """The cases as the user gave them, from which `MomentBuilder.build` makes this sample."""
        return self.untransformed or self.raw()

    @lazy
    def gamma(self) -> Gamma:
        """Γ, with no assumption about the distribution."""
        return self._fourth_moments

    @property
    def fixed_weights_gamma(self) -> Gamma:
        """Γ if `cases` are taken for the data, as they are unless they have been transformed."""
        return self._fourth_moments if self.untransformed else self.gamma

    @property
    def thresholds(self) -> Array:
        """Those of the standardized variables that have some, variable by variable."""
        return np.empty(0)

    @property
    def marginal_cov(self) -> Array:
        """The covariances, not conditional on any covariate."""
        return self.cov

    @property
    def is_observed(self) -> Array:
        """For each moment, whether the cases say anything of it."""
        return np.ones(self.layout.size, dtype=bool)

    def require_moments(self, what: str) -> None:
        """Raise an error about `what`, a plural, if the moments could not be estimated."""
        if not self.has_maximum:
            raise EstimationError(f"{what} need the saturated moments, and EM did not find them{self.where}.")

    def distances(self) -> tuple[Array | float, Array]:
        """Each case's weight in the moments, and its Mahalanobis distance from their centre."""
        return 1.0, np.sqrt(self.squared_distances(np.arange(len(self.names))))

    def squared_distances(self, variables: Array) -> Array:
        """(x − x̄)ᵀS⁻¹(x − x̄) of each complete case, on the given variables, with divisor N in S."""
        precision = inverse(submatrix(self.biased_cov, variables, variables))
        pieces = ((values - self.mean)[:, variables] for _, values in self.raw().pieces())
        return np.concatenate([np.einsum("ij,ij->i", centred @ precision, centred) for centred in pieces])

    @property
    def has_complete_raw_data(self) -> bool:
        """Whether `cases` are complete measurements, as the user gave them."""
        return self.cases is not None and not self.untransformed

    def with_population(
        self, names: Sequence[str], mean: Array, cov: Array, cuts: Mapping[str, Array]
    ) -> "GroupSample":
        """The moments that this sample tends to, in a population of the named variables."""
        places = np.array([names.index(name) for name in self.names])
        return GroupSample(
            label=self.label,
            names=self.names,
            n=self.n,
            mean=mean[places],
            cov=submatrix(cov, places, places),
            request=self.request,
            cases=self.cases,
        )

    @lazy
    def _fourth_moments(self) -> Gamma:
        scale = self.n / (self.n - 1) if self.request.gamma == "n-1" else 1.0
        cases = self.raw("A distribution-free Γ")
        plain = FourthMoments(cases, self.layout, self.mean, self.biased_cov, self.covariates, scale)
        return unbiased_gamma(plain) if self.request.gamma == "unbiased" else plain

    @property
    def normal_gamma(self) -> Gamma:
        """Γ under normality."""
        return DenseGamma(normal_gamma(self.layout, self.cov, self.covariates))

    @lazy
    def kurtosis(self) -> Array:
        """Each variable's excess kurtosis, m₄/m₂² − 3, with divisor N."""
        if self.given_kurtosis is not None:
            return self.given_kurtosis
        cases = self.raw(_KURTOSIS_METHOD)
        sd = np.sqrt(self.biased_cov.diagonal())
        squares = ((part, ((values - self.mean) / sd) ** 2) for part, values in cases.pieces())
        fourth = sum(weighted_sum(cases, part, square * square) for part, square in squares)
        return np.asarray(fourth) / self.n - 3

    @lazy
    def multivariate_kurtosis(self) -> float:
        """Mardia's (1970) b₂, the mean of (zᵀS⁻¹z)², with divisor N.

        Without raw data it is p(p + 2)(1 + κ), its value in an elliptical population whose variables have the excess
        kurtosis 3κ; that is taken to be the mean of the given ones (Bentler and Dudgeon 1996).
        """
        if self.given_kurtosis is not None:
            p = self.layout.p
            return p * (p + 2) * (1 + float(self.given_kurtosis.mean()) / 3)
        cases = self.raw(_KURTOSIS_METHOD)
        squares = self.squared_distances(np.arange(self.layout.p))
        return float(np.average(squares**2, weights=cases.weights))

    @property
    def design(self) -> GroupDesign:
        """The weights and clusters. Summary statistics have neither."""
        return GroupDesign(int(self.n)) if self.cases is None else self.cases.design

    @property
    def unit_count(self) -> int:
        """The number of independent cases or clusters."""
        return self.raw().design.unit_count


def weighted_sum(cases: Cases, part: slice, values: Array) -> Array:
    return values.sum(0) if cases.weights is None else cases.weights[part] @ values


def complete_sample(cases: Cases, request: MomentRequest) -> GroupSample:
    """The means and covariances of complete cases, in two passes so that large means do no harm."""
    check_enough_cases(cases)
    n = cases.total
    mean = np.sum([weighted_sum(cases, part, values) for part, values in cases.pieces()], axis=0) / n
    squares = np.zeros((len(mean), len(mean)))
    for part, values in cases.pieces():
        centred = values - mean
        if cases.weights is not None:
            centred *= np.sqrt(cases.weights[part, None])
        squares += centred.T @ centred
    cov = squares / request.divisor(n)
    check_covariance(cov, cases.names, cases.where, mean)
    return GroupSample(label=cases.label, names=cases.names, n=n, mean=mean, cov=cov, request=request, cases=cases)


# `std_ov`: observed variables with mean 0 and standard deviation 1 in each group.


@dataclass(frozen=True, eq=False)
class Standardization:
    """One group's. New cases get the same."""

    centres: Array
    scales: Array

    def applied(self, cases: Cases) -> Cases:
        values = cases.values.reshape(-1, len(self.centres))
        return replace(cases, rows=(values - self.centres) / self.scales)


def standardization_of(cases: Cases, names: Collection[str]) -> Standardization:
    """From the observed values in the cases used, with divisor N − 1 and no weights, as in lavaan."""
    centres = np.zeros(len(cases.names))
    scales = np.ones(len(cases.names))
    for place, name in enumerate(cases.names):
        column = cases.values[:, place]
        observed = column[~np.isnan(column)]
        # A constant column stays as it is, for the check that names it.
        if name in names and name not in cases.categories and len(observed) > 1 and np.ptp(observed) > 0:
            centres[place] = observed.mean()
            scales[place] = observed.std(ddof=1)
    return Standardization(centres, scales)


# All groups' moments, with the account of which cases went into them.


@dataclass(frozen=True)
class MomentBuilder:
    """A way from a group's cases to its moments and their Γ."""

    build: Callable[[Cases, MomentRequest], GroupSample] = complete_sample
    keeps_incomplete: bool = False
    keeps_incomplete_covariates: bool = False
    categorical: frozenset[str] = frozenset()
    """The columns that are read as ordered categories."""
    models_clusters: bool = False
    """Whether `build` itself judges the number of clusters."""
    to_keep_cases: str = "missing='ml' (FIML)"
    """The option that a warning offers when incomplete cases are dropped."""
    to_keep_covariates: str = "missing='ml_x' or fixed_x=False"
    side_columns: Mapping[str, frozenset[str] | None] = field(default_factory=dict)
    """Those for `Cases.side`. A case must have each, unless it lacks all the variables that are given with it."""

    def needs_side(self, name: str, is_missing: Callable[[str], Array]) -> Array:
        """Which cases need a side column, from where each variable is missing."""
        variables = self.side_columns[name]
        return ~np.all([is_missing(variable) for variable in variables], 0) if variables else np.array(True)


@dataclass(frozen=True, eq=False)
class Sample:
    groups: tuple[GroupSample, ...]
    source: MomentBuilder = MomentBuilder()
    index: pd.Index | None = None
    """The index of the user's frame; None for summary statistics."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many cases were left out, by reason."""
    notes: tuple[str, ...] = ()
    group_column: Hashable = None
    standardizations: tuple[Standardization, ...] = ()
    """Under `std_ov`, each group's."""
    weighting: dict[str, str] = field(default_factory=dict)
    """The summary's lines on how the weights of a two-level model were read and scaled."""

    @property
    def n(self) -> float:
        return sum(group.n for group in self.groups)

    @property
    def labels(self) -> list[Hashable]:
        return [group.label for group in self.groups]

    @property
    def has_rows(self) -> bool:
        return self.groups[0].cases is not None

    def with_cases(self, cases: Sequence[Cases]) -> "Sample":
        """The moments of other cases, one set a group, made in the same way."""
        pairs = zip(cases, self.groups, strict=True)
        return replace(self, groups=tuple(self.source.build(of_group, group.request) for of_group, group in pairs))
