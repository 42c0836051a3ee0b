"""One group's moments after its outlying cases have been downweighted."""

from dataclasses import dataclass, fields, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.kinds.downweighted.estimate import MEstimate, m_estimate
from semsyntax.kinds.downweighted.schemes import Scheme
from semsyntax.sample.cases import Cases
from semsyntax.sample.gamma import Gamma, InfluenceGamma
from semsyntax.sample.group import GroupSample, MomentRequest, complete_sample


@dataclass(frozen=True, eq=False, kw_only=True)
class DownweightedSample(GroupSample):
    """`cases` holds the transformed rows, which `row_gamma` takes for ordinary data."""

    original: Cases
    estimate: MEstimate

    @property
    def source_cases(self) -> Cases:
        return self.original

    @property
    def row_gamma(self) -> Gamma:
        return self._fourth_moments

    @property
    def has_plain_rows(self) -> bool:
        return False

    def distances(self) -> tuple[Array, Array]:
        return self.estimate.weights, self.estimate.distances

    @lazy
    def gamma(self) -> Gamma:
        """V of Yuan, Chan and Bentler (2000, 3.7 and 3.8), which allows for the weights being estimated."""
        by_cov, by_mean = np.split(self.estimate.influence(), [-len(self.names)], axis=1)
        return InfluenceGamma(self.original, self.layout.join(by_mean, by_cov))


def downweighted_sample(scheme: Scheme, cases: Cases, request: MomentRequest) -> DownweightedSample:
    complete_sample(cases, request)  # Names constant and dependent columns before the iterations meet them.
    try:
        estimate = m_estimate(cases.values, scheme, cases.names)
    except EstimationError as error:
        raise EstimationError(f"Downweighting failed{cases.where}. {error}") from None
    plain = complete_sample(replace(cases, rows=estimate.transformed), request)
    shared = {field.name: getattr(plain, field.name) for field in fields(plain)}
    return DownweightedSample(**shared, original=cases, estimate=estimate)
