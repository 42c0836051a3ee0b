"""`downweight=`: each group's robust moments, and their resampling."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.data.cases import Cases
from semsyntax.data.gamma import Gamma, InfluenceGamma
from semsyntax.data.sample import GroupSample, MomentBuilder, MomentRequest, complete_sample
from semsyntax.estimation.model_type import ModelType, Request
from semsyntax.inference.resampling.null_draws import CompleteCases, NullCases, kurtosis_error, null_cases_type
from semsyntax.models.downweighted.estimate import MEstimate, m_estimate
from semsyntax.models.downweighted.schemes import Scheme, resolve_scheme
from semsyntax.spec.compiler.blocks import Implied

# One group's moments after its outlying cases have been downweighted.


@dataclass(frozen=True, eq=False, kw_only=True)
class DownweightedSample(GroupSample):
    """`cases` holds the transformed cases, which `fixed_weights_gamma` takes for ordinary data."""

    estimate: MEstimate

    def distances(self) -> tuple[Array, Array]:
        return self.estimate.weights, self.estimate.distances

    @lazy
    def gamma(self) -> Gamma:
        """V of Yuan, Chan and Bentler (2000, 3.7 and 3.8), which allows for the weights being estimated."""
        by_cov, by_mean = np.split(self.estimate.influence(), [-len(self.names)], axis=1)
        return InfluenceGamma(self.source_cases, self.layout.join(by_mean, by_cov))


def downweighted_sample(scheme: Scheme, cases: Cases, request: MomentRequest) -> DownweightedSample:
    complete_sample(cases, request)  # Names constant and dependent columns before the iterations start.
    try:
        estimate = m_estimate(cases.values, scheme, cases.names)
    except EstimationError as error:
        raise EstimationError(f"Downweighting failed{cases.where}. {error}") from None
    transformed = replace(cases, rows=estimate.transformed)
    plain = replace(complete_sample(transformed, request), untransformed=cases)
    shared = {field.name: getattr(plain, field.name) for field in fields(plain)}
    return DownweightedSample(**shared, estimate=estimate)


class Downweighted(ModelType):
    """Cases that were transformed to have their M-estimates as moments (Yuan, Chan and Bentler 2000)."""

    name = "downweighted"
    title = "downweight"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.scheme = resolve_scheme(request.options["downweight"])

    def builder(self) -> MomentBuilder:
        return MomentBuilder(partial(downweighted_sample, self.scheme))


# Downweighted cases under the model. The M-estimates are affine equivariant, so the plain transformation serves.


class DownweightedCases(CompleteCases):
    """The original cases are resampled, and weighted afresh. A changed sign keeps a case's distance, and its weight."""

    def __init__(self, sample: DownweightedSample, implied: Implied) -> None:
        super().__init__(sample, implied)
        self._white_after_weighting = (sample.raw().values - sample.mean) @ self._whitening

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullCases:
        """An outlier has little weight, so it hardly reduces its Mahalanobis distance."""
        return self

    def kurtosis_error(self) -> float:
        """T depends on the kurtosis of the weighted cases."""
        return kurtosis_error(self._white_after_weighting, len(self.cases))


@null_cases_type.register
def _(sample: DownweightedSample) -> type[NullCases]:
    return DownweightedCases
