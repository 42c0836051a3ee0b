"""One group's moments, and the conventions by which they are made."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, inverse, outer, submatrix
from semsyntax.sample.cases import Cases, in_group
from semsyntax.sample.checks import check_covariance, check_enough_rows
from semsyntax.sample.design import unit_count
from semsyntax.sample.gamma import DenseGamma, FourthMoments, Gamma, normal_gamma, unbiased_gamma
from semsyntax.sample.layout import Layout, layout_of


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

    label: Hashable
    names: tuple[str, ...]
    n: float
    mean: Array
    cov: Array
    request: MomentRequest
    cases: Cases | None = None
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
        """Names, means and covariances among which the fixed covariates' own are found."""
        return self.names, self.mean, self.cov

    @property
    def conditioned_on(self) -> tuple[str, ...]:
        """The variables that are left out of the likelihood."""
        return self.request.covariates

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
        """The rows behind the moments."""
        if self.cases is None:
            raise EstimationError(
                f"{purpose} needs the raw rows, and this fit has only summary statistics. Pass `data`."
            )
        return self.cases

    @property
    def source_cases(self) -> Cases:
        """The rows as the user gave them, from which `MomentBuilder.build` makes this sample."""
        return self.raw()

    @lazy
    def gamma(self) -> Gamma:
        """Γ, with no assumption about the distribution."""
        return self._fourth_moments

    @property
    def row_gamma(self) -> Gamma:
        """Γ if `cases` are taken for the data, as they are unless they have been transformed."""
        return self.gamma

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
        """For each moment, whether the rows say anything of it."""
        return np.ones(self.layout.size, dtype=bool)

    def require_moments(self, what: str) -> None:
        """Refuse `what`, a plural, if the moments could not be estimated."""

    def distances(self) -> tuple[Array | float, Array]:
        """Each row's weight in the moments, and its Mahalanobis distance from their centre."""
        return 1.0, np.sqrt(self.squared_distances(np.arange(len(self.names))))

    def squared_distances(self, variables: Array) -> Array:
        """(x − x̄)ᵀS⁻¹(x − x̄) of each complete row, on the given variables, with divisor N in S."""
        precision = inverse(submatrix(self.biased_cov, variables, variables))
        pieces = ((rows - self.mean)[:, variables] for _, rows in self.raw().pieces())
        return np.concatenate([np.einsum("ij,ij->i", centred @ precision, centred) for centred in pieces])

    @property
    def has_plain_rows(self) -> bool:
        """Whether `cases` are complete measurements, as the user gave them."""
        return self.cases is not None

    def with_population(
        self, names: Sequence[str], mean: Array, cov: Array, cuts: Mapping[str, Array]
    ) -> "GroupSample":
        """The moments that this sample tends to, in a population of the named variables."""
        own = np.array([names.index(name) for name in self.names])
        return GroupSample(
            label=self.label,
            names=self.names,
            n=self.n,
            mean=mean[own],
            cov=submatrix(cov, own, own),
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
        cases = self.raw("Without sample_kurtosis, a method that uses kurtosis")
        sd = np.sqrt(self.biased_cov.diagonal())
        squares = ((part, ((rows - self.mean) / sd) ** 2) for part, rows in cases.pieces())
        fourth = sum(weighted_sum(cases, part, square * square) for part, square in squares)
        return np.asarray(fourth) / self.n - 3

    @lazy
    def multivariate_kurtosis(self) -> float:
        """Mardia's (1970) b₂, the mean of (zᵀS⁻¹z)², with divisor N.

        Without rows it is p(p + 2)(1 + κ), its value in an elliptical population whose variables have the excess
        kurtosis 3κ; that is taken to be the mean of the given ones (Bentler and Dudgeon 1996).
        """
        if self.given_kurtosis is not None:
            p = self.layout.p
            return p * (p + 2) * (1 + float(self.given_kurtosis.mean()) / 3)
        cases = self.raw("Without sample_kurtosis, a method that uses kurtosis")
        precision = inverse(self.biased_cov)
        total = 0.0
        for part, rows in cases.pieces():
            centred = rows - self.mean
            total += float(weighted_sum(cases, part, np.einsum("ij,ij->i", centred @ precision, centred) ** 2))
        return total / self.n

    @property
    def unit_labels(self) -> Array | None:
        """The names of the independent units, if other groups may share them: the distinct clusters."""
        return None if self.cases is None or self.cases.clusters is None else np.unique(self.cases.clusters)

    @property
    def unit_count(self) -> int:
        """The number of independent cases or clusters."""
        return unit_count(self.raw())


def weighted_sum(cases: Cases, part: slice, values: Array) -> Array:
    return values.sum(0) if cases.weights is None else cases.weights[part] @ values


def complete_sample(cases: Cases, request: MomentRequest) -> GroupSample:
    """The means and covariances of rows with no missing value, in two passes so that large means do no harm."""
    check_enough_rows(cases)
    n = cases.total
    mean = np.sum([weighted_sum(cases, part, rows) for part, rows in cases.pieces()], axis=0) / n
    squares = np.zeros((len(mean), len(mean)))
    for part, rows in cases.pieces():
        centred = rows - mean
        if cases.weights is not None:
            centred *= np.sqrt(cases.weights[part, None])
        squares += centred.T @ centred
    cov = squares / request.divisor(n)
    check_covariance(cov, cases.names, cases.where, mean)
    return GroupSample(label=cases.label, names=cases.names, n=n, mean=mean, cov=cov, request=request, cases=cases)
