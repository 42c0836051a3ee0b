"""What is wrong with a solution, in sentences that name the cause and a mend."""

import numpy as np

from semsyntax.common.wording import listing
from semsyntax.corrections.linearization import restricted_inverse
from semsyntax.corrections.scaling import absorbs_any_scales, absorbs_constant_factor, group_scale_problems
from semsyntax.engine.mends import identification_advice
from semsyntax.engine.solution import Solution
from semsyntax.estimators.discrepancy import Quadratic
from semsyntax.estimators.weights import DiagonalWeight

# Under ULS, standard deviations that differ by a factor of 100.
_WIDEST_INFLUENCE = 1e8


def problems_of(solution: Solution) -> tuple[str, ...]:
    """The gravest first."""
    found = []
    if not solution.converged:
        found.append(_no_convergence(solution))
    if not solution.identified:
        found.append(_not_identified(solution))
    if solution.converged and not solution.admissible:
        found.append(
            f"The solution is not admissible: {listing(solution.inadmissible_parts)}. No population has such "
            "values. The model may be wrong for these variables, or the sample too small."
        )
    if solution.converged:
        found += _undefined(solution) + _scale_problems(solution)
    found += solution.starts.problems()
    found += _unit_problems(solution)
    return (*found, *solution.sample.notes, *solution.table.notes, *solution.settings.notes)


def _no_convergence(solution: Solution) -> str:
    text = (
        f"The estimator did not converge in {solution.minimum.iterations} iterations. The estimates are its "
        "last values and must not be reported; there are no standard errors or tests."
    )
    restrictions = solution.model.restrictions
    if restrictions:
        slack, _ = restrictions.at(solution.values, solution.model.parametrization)
        slack[: restrictions.equalities] = -np.abs(slack[: restrictions.equalities])
        if broken := [f"'{restrictions.texts[k]}'" for k in np.flatnonzero(~(slack > -1e-6))]:
            return f"{text} These constraints could not be met, and may contradict each other: {listing(broken)}."
    if solution.inadmissible_parts:
        return f"{text} When it stopped, {listing(solution.inadmissible_parts, most=3)}: look there first."
    return f"{text} Look for a factor whose indicators hardly correlate, or give start values with start()."


def _not_identified(solution: Solution) -> str:
    table = solution.table
    free = np.array([row for row, p in enumerate(table.parameters) if p.free], dtype=np.intp)
    rows = free[solution.undetermined(solution.row_jacobian(free))].tolist()
    if _only_the_units_are_at_fault(solution):
        return (
            f"{solution.settings.preset.name} cannot determine {listing(map(table.describe, rows), most=12)}, although "
            "the model is identified. Rescale the variables to similar sizes."
        )
    advice = identification_advice(solution, rows)
    count = ""
    if solution.df < 0:
        count = f"It has {solution.npar} free parameters for {solution.npar + solution.df} sample moments. "
    return (
        f"The model is not identified. {count}The data cannot determine {listing(map(table.describe, rows), most=12)}; "
        f"their estimates are arbitrary and their standard errors missing. {advice}"
    )


def _only_the_units_are_at_fault(solution: Solution) -> bool:
    """Whether a diagonal W lost the rank that ΔᵀWΔ has with the moments in standard units."""
    if solution.df < 0 or not all(isinstance(weight, DiagonalWeight) for weight in solution.expected.weights):
        return False
    standard = [DiagonalWeight(sample.units**-2) for sample in solution.samples]
    information = solution.point.quadratic(standard, solution.shares)
    return not restricted_inverse(information, solution.minimum.tangent)[1].size


def _unit_problems(solution: Solution) -> list[str]:
    """A diagonal W that ignores the units lets a few moments drown the others, and rounding then spoils tr(UΓ)."""
    for sample, discrepancy in zip(solution.samples, solution.point.objective.discrepancies, strict=True):
        if not isinstance(discrepancy, Quadratic) or not isinstance(discrepancy.weight, DiagonalWeight):
            continue
        influence = (discrepancy.weight.values * sample.units**2)[discrepancy.weight.values > 0]
        if influence.max() > _WIDEST_INFLUENCE * influence.min():
            sd = np.sqrt(sample.cov.diagonal())
            return [
                f"{solution.settings.preset.name} depends on the variables' units, and the standard deviations run "
                f"from {sd.min():.3g} ({sample.names[sd.argmin()]}) to {sd.max():.3g} ({sample.names[sd.argmax()]}). "
                "The small variables hardly count, and rounding may spoil the test. Rescale them to similar sizes."
            ]
    return []


def _undefined(solution: Solution) -> list[str]:
    formulas = solution.table.formulas
    values = formulas.defined(solution.values) if formulas.definitions else ()
    names = [d.name for d, value in zip(formulas.definitions, values, strict=True) if not np.isfinite(value)]
    if not names:
        return []
    return [
        f"The := definition of {listing(names)} has no finite value at these estimates. Look for a division by zero, "
        "or the root or logarithm of a negative number."
    ]


def _scale_problems(solution: Solution) -> list[str]:
    found = []
    if solution.estimator.assumes_scale_invariance and not absorbs_any_scales(solution):
        found.append(
            f"{solution.settings.preset.name} assumes a scale-invariant model, and this one is not: its fixed values "
            "or equality constraints depend on the variables' units. Its test and standard errors may be off; "
            "compare them with estimator='MLM'."
        )
    if solution.sample.source.rescales and not absorbs_constant_factor(solution):
        found.append(
            "Downweighting estimates the covariance matrix only up to a constant factor, and this model is not "
            "invariant under a constant scaling factor: it fixes a variance or covariance to a value other than "
            "zero, or the like. It may be rejected for that alone. Free that parameter."
        )
    elif solution.sample.source.rescales:
        found += group_scale_problems(solution)
    return found
