"""What stops a test or a standard error that can be known before the model is fitted."""

from collections.abc import Sequence
from typing import Protocol

from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.data.design import FEWER_TOTALS, SurveyDesign
from semsyntax.data.gamma import CaseGamma, FourthMoments, Gamma
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import require_eigenvalues
from semsyntax.estimation.corrections.products import fewer_moments_than_cases, require_few_pairs
from semsyntax.estimation.estimators import weights as theories
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.estimators.least_squares import DistributionFree

SCALED_WORKS = "The Satorra-Bentler scaled test works here."


class Plan(Protocol):
    """A model and its data, before or after the fit."""

    @property
    def samples(self) -> Sequence[GroupSample]: ...

    @property
    def estimator(self) -> Estimator: ...

    @property
    def npar(self) -> int: ...

    @property
    def df(self) -> int: ...


def swain(plan: Plan) -> None:
    p = plan.samples[0].layout.p
    if len(plan.samples) > 1 or 2 * plan.df > p * (p + 1) or not plan.estimator.efficient:
        raise EstimationError(
            "Swain's correction is for the chi-square of a covariance structure in one group. Leave out test='swain'."
        )


def corrected_adf(plan: Plan) -> None:
    if not isinstance(plan.estimator, DistributionFree):
        raise EstimationError(
            "The test 'corrected_adf' follows estimator='WLS' or 'LADF'. After others, use 'corrected_residual'."
        )


def peba(plan: Plan) -> None:
    if not plan.estimator.assumes_normality:
        raise EstimationError("The test 'peba' follows a normal-theory estimator: ML, GLS or RLS. Use 'mixture'.")
    eigenvalues(plan)


def elliptical(plan: Plan) -> None:
    for sample in plan.samples:
        theories.elliptical_weight(sample, sample.cov)


def heterogeneous(plan: Plan) -> None:
    for sample in plan.samples:
        theories.heterogeneous_weight(sample)


def gamma(plan: Plan) -> None:
    """That Γ, in the form that the sample keeps it, and its product with Δ stay within the limits."""
    for sample in plan.samples:
        _require_room(plan, sample, sample.gamma)


def fixed_weights_gamma(plan: Plan) -> None:
    """The same for the Γ that takes case weights as fixed."""
    for sample in plan.samples:
        _require_room(plan, sample, sample.fixed_weights_gamma)


def _require_room(plan: Plan, sample: GroupSample, group_gamma: Gamma) -> None:
    size = sample.layout.size
    clustered = not sample.raw().design.has_independent_cases
    if clustered:
        require_memory(sample.unit_count, size, "Summing the moments within clusters", FEWER_TOTALS)
    if clustered or not isinstance(group_gamma, FourthMoments):
        require_memory(size, _group_parameters(plan), "The Jacobian Δ of this model", "Use fewer variables.")


def _group_parameters(plan: Plan) -> int:
    """A lower bound on the number of parameters in the group that has most."""
    return plan.npar // len(plan.samples)


def squared_trace(plan: Plan) -> None:
    """For tr((UΓ)²)."""
    gamma(plan)
    if _joint_factor(plan):
        return
    for sample in plan.samples:
        group_gamma = sample.gamma
        if not isinstance(group_gamma, CaseGamma) or fewer_moments_than_cases(group_gamma):
            continue
        require_few_pairs(group_gamma.units, _group_parameters(plan))
        if not isinstance(group_gamma, FourthMoments) or not group_gamma.cases.design.has_independent_cases:
            require_memory(group_gamma.units, group_gamma.size, "This test", SCALED_WORKS)


def eigenvalues(plan: Plan) -> None:
    gamma(plan)
    if not _joint_factor(plan):
        require_eigenvalues(min(_moments(plan), _units(plan)))


def residual_adf(plan: Plan) -> None:
    design = SurveyDesign.of(plan.samples)
    units = design.unit_count if design.shares_clusters else _units(plan)
    centred = 1 if design.shares_clusters else len(plan.samples)
    if units - centred <= plan.df:
        raise EstimationError(
            f"Browne's distribution-free residual test needs more independent cases than degrees of freedom, "
            f"but there are {units:,} for {plan.df:,}. {SCALED_WORKS}"
        )
    gamma(plan)
    one_by_one = not design.shares_clusters and all(sample.unit_count > sample.moment_count for sample in plan.samples)
    side = max(sample.layout.size for sample in plan.samples) if one_by_one else _moments(plan)
    require_memory(side, side, "Browne's distribution-free residual test", SCALED_WORKS)


def normal_sandwich(plan: Plan) -> None:
    """For the standard errors of an estimator whose W is not Γ⁻¹."""
    if plan.estimator.efficient:
        return
    for sample in plan.samples:
        if sample.cases is None or isinstance(sample.fixed_weights_gamma, FourthMoments):
            size = sample.layout.size
            require_memory(size, size, "The normal-theory Γ", "ML, GLS and HK need no such matrix.")


def first_order(plan: Plan) -> None:
    units = _units(plan)
    if units <= plan.npar:
        raise EstimationError(
            f"The first-order information (MLF) is singular with {units:,} cases for {plan.npar:,} parameters, so "
            "it gives no standard errors. Use estimator='ML' or 'MLR'."
        )


def _units(plan: Plan) -> int:
    """The cases or clusters, counted group by group."""
    return sum(sample.unit_count for sample in plan.samples)


def _moments(plan: Plan) -> int:
    return sum(sample.layout.size for sample in plan.samples)


def _joint_factor(plan: Plan) -> bool:
    """Whether clusters span groups, so that the groups' totals are held side by side."""
    design = SurveyDesign.of(plan.samples)
    if design.shares_clusters:
        design.require_side_by_side(_moments(plan))
    return design.shares_clusters
