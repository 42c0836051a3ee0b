"""What a fit has to offer, set against what a method needs."""

from dataclasses import dataclass

from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs


@dataclass(frozen=True)
class Situation:
    has_rows: bool
    ordinal: bool
    missing: str
    weighted: bool
    clustered: bool
    downweighted: bool
    likelihood: bool
    """Whether the estimator maximizes one."""

    @property
    def incomplete(self) -> bool:
        """Whether the moments are ML estimates from incomplete rows."""
        return self.missing not in ("listwise", "pairwise")

    @property
    def two_stage(self) -> bool:
        return self.missing.endswith("two_stage")

    @property
    def complex_design(self) -> bool:
        return self.weighted or self.clustered

    @property
    def robust_errors(self) -> str:
        """The name of the sandwich standard errors that suit these data."""
        if self.downweighted:
            return "m_estimator"
        return "robust_huber_white" if self.incomplete and not self.two_stage else "robust_sem"

    def obstacle(self, needs: Needs) -> str | None:
        """What stands in the way of a method with these needs, and what would work; None if nothing does."""
        if needs.raw_rows and not self.has_rows:
            return (
                "needs the raw rows, not just a covariance matrix. Pass `data`. From summary statistics, ML and "
                "GLS work, and HK, EGLS and ERLS allow for non-normality if you give sample_kurtosis."
            )
        if needs.continuous and self.ordinal:
            remedy = needs.instead or "Use estimator='WLSMV', the default, with its test."
            return f"is not implemented for ordinal variables. {remedy}"
        if needs.complete_data and self.incomplete:
            remedy = needs.instead or "Use estimator='MLR' or 'ML'."
            return f"is not implemented with missing='{self.missing}'. {remedy}"
        if needs.likelihood and (not self.likelihood or self.two_stage):
            return "needs estimates that maximize the rows' likelihood. Use se='robust_sem', test='satorra_bentler'."
        if needs.simple_sample and self.complex_design:
            return "is not implemented with sampling_weights or cluster. Use estimator='MLR'."
        if needs.downweighting and not self.downweighted:
            return "needs downweight=, such as downweight='huber'."
        return None

    def require(self, needs: Needs, what: str) -> None:
        if (obstacle := self.obstacle(needs)) is not None:
            raise EstimationError(f"{what} {obstacle}")
