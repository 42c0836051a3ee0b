"""Start values, from the nearest linear model and the `:~` coefficients that come closest to its parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.linalg import unit_scale
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import inadmissible_parts
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.models.interactions.block import InteractionBlock, interaction_blocks
from semsyntax.models.interactions.products import products_in
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import well_conditioned

# Tried in turn for all coefficients, until the formulas have a value and each coefficient has an effect.
_FIRST_VALUES = (0.0, 0.1, 1.0, 1e-6, 0.001, -0.1)
_MOST_PROFILES = 200
_MOST_STEPS = 50


def linear_model(model: Model) -> Model:
    """Products have coefficients of 0. A moderated parameter is free, or at its mean if it has nothing to estimate."""
    table = model.table
    products = [products_in(block) for block in table.blocks]
    changed = {
        index: p.fixed_at(0.0)
        for index, p in enumerate(table.parameters)
        if p.is_coefficient or p.rhs in products[p.block]
    }
    for block in _moderated_blocks(model):
        means = block.profiles.shares @ block.moderated_values(model.parametrization.constants)
        for (index, formula), mean in zip(block.formulas.items(), means, strict=True):
            is_known = np.isfinite(mean) and not any(table.parameters[used].free for used in formula.inputs.values())
            parameter = table.parameters[index]
            changed.setdefault(index, parameter.fixed_at(mean) if is_known else parameter.freed())
    parameters = [changed.get(index, p)._replace(lower=None, upper=None) for index, p in enumerate(table.parameters)]
    # Only the linear equalities that leave the changed parameters alone are kept.
    formulas = table.formulas
    equalities = (each for each in formulas.constraints if each.is_equality and formulas.linear_form(each))
    kept = tuple(each for each in equalities if formulas.indices_in(each).isdisjoint(changed))
    rules = tuple(rules for rules in table.rules if rules.describes_data)
    return compile_model(
        replace(table, parameters=tuple(parameters), formulas=replace(formulas, constraints=kept), rules=rules)
    )


def linear_estimates(model: Model, samples: Sequence[GroupSample], estimator: Estimator) -> Array:
    """The linear model's estimates, or its start values if its solution is of no use."""
    try:
        descent = estimator.solve(Search(well_conditioned(model, samples), samples))
    except EstimationError:
        descent = None
    if descent is not None and descent.converged and not inadmissible_parts(descent.point):
        return descent.point.values.copy()
    guess = model.parametrization.nearest(start_values(model, list(samples)))
    return model.values(guess, model.constants(samples))


def _moderated_blocks(model: Model) -> list[InteractionBlock]:
    return [block for block in interaction_blocks(model) if block.formulas]


def with_coefficients(model: Model, values: Array) -> Array:
    """`values`, with the coefficients that give every case about the parameters that `values` has."""
    blocks = _moderated_blocks(model)
    if not blocks:
        return values
    coefficients = _free_coefficients(model)
    candidates = [values.copy() for _ in _FIRST_VALUES]
    for candidate, first in zip(candidates, _FIRST_VALUES, strict=True):
        candidate[coefficients] = first
    ranks = [_usability(blocks, candidate) for candidate in candidates]
    usable = [candidate for candidate, rank in zip(candidates, ranks, strict=True) if rank == max(ranks)]
    _require_finite(model, usable[0])
    targets = [values[None, block.derived_indices] for block in blocks]
    # From tanh(0.1·year) no step leads anywhere, so the next candidates are tried too.
    best, least = usable[0], np.inf
    for candidate in usable:
        fitted = matched(model, candidate, targets)
        distance = float(np.linalg.norm(_differences(blocks, fitted, targets, coefficients)[0]))
        if distance < least / 2:
            best, least = fitted, distance
        if least < 1e-6:
            break
    return best


def matched(model: Model, values: Array, targets: Sequence[Array]) -> Array:
    """Least squares from `values`, by Gauss-Newton steps.

    Each block that has formulas has targets: profiles × its moderated parameters.
    """
    coefficients = _free_coefficients(model)
    blocks = _moderated_blocks(model)
    differences, slopes = _differences(blocks, values, targets, coefficients)
    for _ in range(_MOST_STEPS if len(coefficients) and np.isfinite(slopes).all() else 0):
        scale = unit_scale(slopes.T @ slopes)
        step = scale * np.linalg.lstsq(slopes * scale, differences, rcond=1e-10)[0]
        for length in 0.25 ** np.arange(12):
            trial = values.copy()
            trial[coefficients] -= length * step
            trial_differences, trial_slopes = _differences(blocks, trial, targets, coefficients)
            if (
                trial_differences @ trial_differences < (1 - 1e-8) * (differences @ differences)
                and np.isfinite(trial_slopes).all()
            ):
                break
        else:
            break
        values = trial
        differences = trial_differences
        slopes = trial_slopes
        if np.abs(differences).max() < 1e-9:
            break
    return values


def _free_coefficients(model: Model) -> Array:
    return np.flatnonzero([p.is_coefficient and p.free for p in model.table.parameters])


def _differences(
    blocks: Sequence[InteractionBlock], values: Array, targets: Sequence[Array], coefficients: Array
) -> tuple[Array, Array]:
    """The formulas less their targets, relative to those, in some profiles; and the derivatives."""
    differences = []
    slopes = []
    for block, target in zip(blocks, targets, strict=True):
        count = len(block.profiles.shares)
        chosen = np.linspace(0, count - 1, min(count, _MOST_PROFILES)).astype(int)
        size = np.abs(target).max(0)
        size = np.where(size > 0, size, 1.0)
        difference = block.moderated_values(values, chosen) - (target[chosen] if len(target) > 1 else target)
        differences.append((difference / size).ravel())
        jacobian = block.moderated_jacobian(values, chosen) / size[:, None]
        slopes.append(jacobian.reshape(difference.size, len(block.rows)) @ np.equal.outer(block.rows, coefficients))
    return np.concatenate(differences), np.concatenate(slopes)


def _usability(blocks: Sequence[InteractionBlock], values: Array) -> tuple[int, int]:
    """How many of the formulas' values and derivatives are finite for all cases, and how many derivatives are not 0."""
    finite = 0
    nonzero = 0
    for block in blocks:
        jacobian = block.moderated_jacobian(values)
        finite += int(np.isfinite(block.moderated_values(values)).all(0).sum() + np.isfinite(jacobian).all(0).sum())
        nonzero += int((np.abs(jacobian).max(0) > 0).sum())
    return finite, nonzero


def _require_finite(model: Model, values: Array) -> None:
    for block in _moderated_blocks(model):
        for profile, place in np.argwhere(~np.isfinite(block.moderated_values(values)))[:1]:
            index = block.derived_indices[place]
            moderators = block.profiles.moderators
            case = " and ".join(f"{name} is {moderators[name][profile]:g}" for name in block.formulas[index].columns)
            raise DataError(
                f"The formula '{model.table.parameters[index].label} :~' has no finite value{' where ' * bool(case)}"
                f"{case}, at any start that was tried. Look for a division by zero, or the root or logarithm of a "
                "number that is not positive."
            )
