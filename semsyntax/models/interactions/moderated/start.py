"""Coefficients for which the `:~` formulas come nearest to given values of their parameters."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.linalg import unit_scale
from semsyntax.models.interactions.moderated.block import ModeratedBlock
from semsyntax.models.interactions.start import linear_model
from semsyntax.spec.compiler.model import Model

# Tried in turn for all coefficients, until the formulas have a value and each coefficient has an effect.
_FIRST_VALUES = (0.0, 0.1, 1.0, 1e-6, 0.001, -0.1)
_MOST_PROFILES = 200
_MOST_STEPS = 50


def moderated_blocks(model: Model) -> list[ModeratedBlock]:
    return [block for block in model.blocks if isinstance(block, ModeratedBlock)]


def without_moderation(model: Model) -> Model:
    """The linear model: a moderated parameter is free, or at its mean if its formula has nothing to estimate."""
    parameters = model.table.parameters
    changed = {row: p.fixed_at(0.0) for row, p in enumerate(parameters) if p.is_coefficient}
    for block in moderated_blocks(model):
        means = block.shares @ block.varying(model.parametrization.constants)
        for place, row in enumerate(block.derived_rows.tolist()):
            is_known = not len(block.link.free_inputs[place]) and np.isfinite(means[place])
            changed[row] = parameters[row].fixed_at(means[place]) if is_known else parameters[row].freed()
    return linear_model(model.table, changed)


def with_coefficients(model: Model, values: Array) -> Array:
    """`values`, with the coefficients that give every row about the parameters that `values` has."""
    blocks = moderated_blocks(model)
    coefficients = _coefficient_rows(model)
    candidates = [values.copy() for _ in _FIRST_VALUES]
    for candidate, first in zip(candidates, _FIRST_VALUES, strict=True):
        candidate[coefficients] = first
    ranks = [_liveliness(blocks, candidate) for candidate in candidates]
    usable = [candidate for candidate, rank in zip(candidates, ranks, strict=True) if rank == max(ranks)]
    _require_finite(model, usable[0])
    targets = [values[None, block.derived_rows] for block in blocks]
    # From tanh(0.1·year) no step leads anywhere, so the next candidates are tried too.
    best, least = usable[0], np.inf
    for candidate in usable:
        fitted = matched(model, candidate, targets)
        distance = float(np.linalg.norm(_gaps(blocks, fitted, targets, coefficients)[0]))
        if distance < least / 2:
            best, least = fitted, distance
        if least < 1e-6:
            break
    return best


def matched(model: Model, values: Array, targets: Sequence[Array]) -> Array:
    """Least squares from `values`, by Gauss-Newton steps. Each block has targets, profiles × moderated parameters."""
    coefficients = _coefficient_rows(model)
    blocks = moderated_blocks(model)
    gaps, slopes = _gaps(blocks, values, targets, coefficients)
    for _ in range(_MOST_STEPS if len(coefficients) and np.isfinite(slopes).all() else 0):
        scale = unit_scale(slopes.T @ slopes)
        step = scale * np.linalg.lstsq(slopes * scale, gaps, rcond=1e-10)[0]
        for length in 0.25 ** np.arange(12):
            trial = values.copy()
            trial[coefficients] -= length * step
            trial_gaps, trial_slopes = _gaps(blocks, trial, targets, coefficients)
            if trial_gaps @ trial_gaps < (1 - 1e-8) * (gaps @ gaps) and np.isfinite(trial_slopes).all():
                break
        else:
            break
        values = trial
        gaps = trial_gaps
        slopes = trial_slopes
        if np.abs(gaps).max() < 1e-9:
            break
    return values


def _coefficient_rows(model: Model) -> Array:
    return np.flatnonzero([p.is_coefficient and p.free for p in model.table.parameters])


def _gaps(
    blocks: Sequence[ModeratedBlock], values: Array, targets: Sequence[Array], coefficients: Array
) -> tuple[Array, Array]:
    """The formulas less their targets, relative to those, in some profiles; and the derivatives."""
    gaps = []
    slopes = []
    for block, target in zip(blocks, targets, strict=True):
        varying, by_tie = block.with_slopes(values)
        chosen = np.linspace(0, len(varying) - 1, min(len(varying), _MOST_PROFILES)).astype(int)
        size = np.abs(target).max(0)
        size = np.where(size > 0, size, 1.0)
        gaps.append(((varying - target)[chosen] / size).ravel())
        by_row = block.jacobian(by_tie[chosen]) / size[:, None]
        slopes.append(by_row.reshape(len(gaps[-1]), len(block.rows)) @ np.equal.outer(block.rows, coefficients))
    return np.concatenate(gaps), np.concatenate(slopes)


def _liveliness(blocks: Sequence[ModeratedBlock], values: Array) -> tuple[int, int]:
    """How many formulas have a finite value and slopes in every row, and how many ties have a slope."""
    finite = 0
    sloping = 0
    for block in blocks:
        varying, slopes = block.with_slopes(values)
        finite += int(np.isfinite(varying).all(0).sum() + np.isfinite(slopes).all(0).sum())
        sloping += int((np.abs(slopes).max(0) > 0).sum())
    return finite, sloping


def _require_finite(model: Model, values: Array) -> None:
    for block in moderated_blocks(model):
        varying = block.varying(values)
        for profile, place in np.argwhere(~np.isfinite(varying))[:1]:
            label = block.link.labels[place]
            columns = block.link.moderations.moderators([label])
            row = " and ".join(f"{column} is {block.data[column][profile]:g}" for column in columns)
            raise DataError(
                f"The formula '{label} :~' has no finite value{' where ' * bool(row)}{row}, at any start that was "
                "tried. Look for a division by zero, or the root or logarithm of a number that is not positive."
            )
