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

    def obstacle(self, needs: Needs, option: str = "") -> str | None:
        """What stands in the way of a method with these needs, and what would work; None if nothing does.

        `option` is the one through which the user asked for the method.
        """
        if needs.raw_rows and not self.has_rows:
            return (
                "needs the raw rows, not just a covariance matrix. Pass `data`. From summary statistics, ML and "
                "GLS work, and HK, EGLS and ERLS allow for non-normality if you give sample_kurtosis."
            )
        if needs.continuous and self.ordinal:
            return f"is not implemented for ordinal variables. {self._remedy(needs, option)}"
        if needs.complete_data and self.incomplete:
            return f"is not implemented with missing='{self.missing}'. {self._remedy(needs, option)}"
        if needs.likelihood and (not self.likelihood or self.two_stage):
            return f"needs estimates that maximize the rows' likelihood. {self._remedy(needs, option)}"
        if needs.simple_sample and self.complex_design:
            return f"is not implemented with sampling_weights or cluster. {self._remedy(needs, option)}"
        if needs.downweighting and not self.downweighted:
            if self.ordinal or self.incomplete or self.complex_design or not self.has_rows:
                return f"needs downweight=, which these data do not allow. {self._remedy(needs, option)}"
            return "needs downweight=, such as downweight='huber'."
        return None

    def require(self, needs: Needs, what: str, option: str = "") -> None:
        if (obstacle := self.obstacle(needs, option)) is not None:
            raise EstimationError(f"{what} {obstacle}".rstrip())

    def _remedy(self, needs: Needs, option: str) -> str:
        """Only a change of the option that asked for the method can lift the refusal."""
        if not option:
            return needs.instead
        if option == "method" or not self.has_rows:
            return f"Leave out {option}=. {needs.instead}"
        suitable = {
            "estimator": self._robust_estimator,
            "se": self.robust_errors,
            "test": self._robust_test,
            "information": "observed",
        }
        return f"Use {option}='{suitable[option]}'. {needs.instead}"

    @property
    def _robust_estimator(self) -> str:
        if self.ordinal:
            return "WLSMV"
        # There ML has robust standard errors and tests by default.
        return "ML" if self.two_stage or self.downweighted else "MLR"

    @property
    def _robust_test(self) -> str:
        if self.ordinal:
            return "scaled_shifted"
        if self.downweighted:
            return "m_estimator_scaled"
        return "yuan_bentler_mplus" if self.incomplete and not self.two_stage else "satorra_bentler"
