"""What is wrong with a solution, in sentences that name the cause and a mend."""

import numpy as np

from semsyntax.common.errors import EstimationError
from semsyntax.common.wording import listing
from semsyntax.corrections.absorption import absorbs_any_scales
from semsyntax.corrections.linearization import restricted_inverse
from semsyntax.corrections.registry import TESTS
from semsyntax.corrections.shared_clusters import shared_clusters
from semsyntax.engine.controls import control_problems
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.mends import identification_advice
from semsyntax.estimators.discrepancy import Quadratic
from semsyntax.estimators.weights import DiagonalWeight

# Under ULS, standard deviations that differ by a factor of 100.
_WIDEST_INFLUENCE = 1e8
_BY_THE_MEAN = ("satorra_bentler", "yuan_bentler", "yuan_bentler_mplus")
_LEVEL = 0.05
# Past this variance inflation, rounding reaches the fourth digit of a standard error.
_MOST_INFLATED = 1e12


def problems_of(fitted: FittedModel) -> tuple[str, ...]:
    """The gravest first."""
    found = []
    if not fitted.converged:
        found.append(_no_convergence(fitted))
    if not fitted.identified:
        found.append(not_identified(fitted))
    if fitted.converged and not fitted.admissible:
        found.append(
            f"The solution is not admissible: {listing(fitted.inadmissible_parts)}. No population has such "
            "values. The model may be wrong for these variables, or the sample too small."
        )
    if fitted.converged:
        found += fitted.reported.problems() + _undefined(fitted) + _scale_problems(fitted) + _spread_problems(fitted)
    found += own_problems(fitted)
    found += fitted.starts.problems()
    if fitted.has_moments:
        found += _unit_problems(fitted) + _origin_problems(fitted)
    return (*found, *fitted.sample.notes, *fitted.table.notes, *fitted.settings.notes)


@by_kind
def own_problems(fitted: FittedModel) -> list[str]:
    """Those that depend on the kind of model."""
    return control_problems(fitted)


def _no_convergence(fitted: FittedModel) -> str:
    text = (
        f"The estimator did not converge in {fitted.descent.iterations} iterations. The estimates are its "
        "last values and must not be reported; there are no standard errors or tests."
    )
    restrictions = fitted.model.restrictions
    if restrictions:
        slack, _ = restrictions.at(fitted.values, fitted.model.parametrization)
        slack[: restrictions.equalities] = -np.abs(slack[: restrictions.equalities])
        if broken := [f"'{restrictions.texts[k]}'" for k in np.flatnonzero(~(slack > -1e-6))]:
            return f"{text} These constraints could not be met, and may contradict each other: {listing(broken)}."
    if fitted.inadmissible_parts:
        return f"{text} When it stopped, {listing(fitted.inadmissible_parts, most=3)}: look there first."
    return f"{text} Look for a factor whose indicators hardly correlate, or give start values with start()."


@by_kind
def not_identified(fitted: FittedModel) -> str:
    table = fitted.table
    free = np.array([row for row, p in enumerate(table.parameters) if p.free], dtype=np.intp)
    rows = free[fitted.undetermined(fitted.row_jacobian(free))].tolist()
    if _only_the_units_are_at_fault(fitted):
        return (
            f"{fitted.settings.preset.name} cannot determine {listing(map(table.describe, rows), most=12)}, although "
            "the model is identified. Rescale the variables to similar sizes."
        )
    advice = identification_advice(fitted, rows)
    count = ""
    if fitted.df < 0:
        count = f"It has {fitted.npar} free parameters for {fitted.npar + fitted.df} sample moments. "
    return (
        f"The model is not identified. {count}The data cannot determine {listing(map(table.describe, rows), most=12)}; "
        f"their estimates are arbitrary and their standard errors missing. {advice}"
    )


def _only_the_units_are_at_fault(fitted: FittedModel) -> bool:
    """Whether a diagonal W lost the rank that ΔᵀWΔ has with the moments in standard units."""
    if not fitted.has_moments or fitted.df < 0:
        return False
    if not all(isinstance(weight, DiagonalWeight) for weight in fitted.expected.weights):
        return False
    standard = [DiagonalWeight(sample.units**-2) for sample in fitted.samples]
    information = fitted.moments.quadratic(standard, fitted.shares)
    return not restricted_inverse(information, fitted.descent.tangent)[1].size


def _unit_problems(fitted: FittedModel) -> list[str]:
    """A diagonal W that ignores the units lets a few moments drown the others, and rounding then spoils tr(UΓ)."""
    for sample, discrepancy in zip(fitted.samples, fitted.moments.loss.discrepancies, strict=True):
        if not isinstance(discrepancy, Quadratic) or not isinstance(discrepancy.weight, DiagonalWeight):
            continue
        influence = (discrepancy.weight.values * sample.units**2)[discrepancy.weight.values > 0]
        if influence.max() > _WIDEST_INFLUENCE * influence.min():
            sd = np.sqrt(sample.cov.diagonal())
            return [
                f"{fitted.settings.preset.name} depends on the variables' units, and the standard deviations run "
                f"from {sd.min():.3g} ({sample.names[sd.argmin()]}) to {sd.max():.3g} ({sample.names[sd.argmax()]}). "
                "The small variables hardly count, and rounding may spoil the test. Rescale them to similar sizes."
            ]
    return []


def _origin_problems(fitted: FittedModel) -> list[str]:
    """A far origin that no recoding could undo costs digits, and in the end the rank."""
    if fitted.model.absorbers is None or not fitted.converged:
        return []
    if fitted.identified:
        inflation = fitted.inverse_expected.diagonal() / fitted.parameter_scale**2
        is_felt = inflation.max(initial=0.0) > _MOST_INFLATED
    else:
        is_felt = any((sample.mean**2 > _MOST_INFLATED * sample.cov.diagonal()).any() for sample in fitted.samples)
    if not is_felt:
        return []
    harm = (
        "may change the standard errors in their third digit" if fitted.identified else "may make it seem unidentified"
    )
    return [
        f"A variable or time score of this model lies so far from zero that rounding {harm}. Centre it, as by "
        "counting years from the first, before you form any powers."
    ]


def _undefined(fitted: FittedModel) -> list[str]:
    formulas = fitted.table.formulas
    values = formulas.defined(fitted.reported.values) if formulas.definitions else ()
    names = [d.name for d, value in zip(formulas.definitions, values, strict=True) if not np.isfinite(value)]
    if not names:
        return []
    return [
        f"The := definition of {listing(names)} has no finite value at these estimates. Look for a division by zero, "
        "or the root or logarithm of a negative number."
    ]


def _scale_problems(fitted: FittedModel) -> list[str]:
    found = []
    if fitted.estimator.assumes_scale_invariance and not absorbs_any_scales(fitted):
        found.append(
            f"{fitted.settings.preset.name} assumes a scale-invariant model, and this one is not: its fixed values "
            "or equality constraints depend on the variables' units. Its test and standard errors may be off; "
            "compare them with estimator='MLM'."
        )
    return found


def _spread_problems(fitted: FittedModel) -> list[str]:
    """Clusters that span groups spread the eigenvalues of UΓ, which a correction of T's mean alone does not see."""
    method = fitted.scaled_method
    if method is None or not fitted.has_moments or shared_clusters(fitted.samples) is None:
        return []
    try:
        own = fitted.test(method)
        shifted = fitted.test(TESTS["scaled_shifted"])
    except EstimationError:
        return []
    if not own.pvalue < _LEVEL <= shifted.pvalue or method.name not in _BY_THE_MEAN:
        return []
    return [
        f"With clusters that span groups, the test '{method.name}' rejects true models too often. Here it gives "
        f"p = {own.pvalue:.2g}, and test='scaled_shifted' gives p = {shifted.pvalue:.3f}. Use that one."
    ]
