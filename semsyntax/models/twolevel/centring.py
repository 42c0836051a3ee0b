"""Random slopes of a covariate that is far from centred, such as the calendar year.

With x = c + x′, the random part u + s·x is u′ + s·x′ for u′ = u + c·s. The variance of u and its covariance with s are
nearly collinear parameters, so θ and the likelihood are those of u′. The reported parameters remain those of u.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, fields

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.graphs import reachable
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.models.twolevel.levels import Slope, slopes_of
from semsyntax.spec.compiler.blocks import CompiledBlock, Implied
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.recoded import RecodedImplied, RecodedModel, fully_recoded, well_conditioned
from semsyntax.spec.compiler.recoding import Recoding
from semsyntax.syntax.statements import COVARIANCE

# A covariate is centred from this many standard deviations between its mean and 0.
_FAR = 5.0


@dataclass(frozen=True, eq=False)
class CentredModel(RecodedModel):
    origins: tuple[tuple[float, ...], ...]
    """For each group and slope, c."""
    others: tuple[Recoding, ...]
    """For each block, the recoding of its other predictors."""
    offsets: dict[int, float]
    """By parameter index, the c that a path from s to u gains in place of a recoding."""

    def start(self, samples: Sequence[GroupSample]) -> Array:
        """Start values in which those paths are 0 at the new origin."""
        values = start_values(self, list(samples))
        table = self.table
        for index, origin in self.offsets.items():
            path = table.parameters[index]
            values[index] = -origin
            within = samples[path.block - 1]
            covariates = {slope.name: slope.covariate for slope in slopes_of(table.blocks[path.block - 1])}
            place = within.names.index(covariates[path.rhs])
            # The usual guess of the slope's variance is for the covariate's mean square, not for its variance.
            for other in table.block_indices[path.block]:
                if table.parameters[other].key == (path.rhs, COVARIANCE, path.rhs):
                    values[other] *= origin**2 / within.cov[place, place]
        return values

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        """Level 2 has the moments of u, which are reported, and the derivatives of the recoded parameters."""
        values, implied = super().evaluate(theta, constants)
        for block, between in zip(self.blocks[1::2], implied[1::2], strict=True):
            uncentred = block.implied(values)
            between.paths = uncentred.paths
            between.cov = uncentred.cov
            between.mean = uncentred.mean
        return values, implied

    def centred(self, index: int, implied: Implied) -> Implied:
        """A block's moments with u′ in place of u."""
        assert isinstance(implied, RecodedImplied)
        return RecodedImplied(implied.inner, self.others[index], self.blocks[index].paths, implied._values)


def computed_blocks(model: Model) -> tuple[CompiledBlock, ...]:
    """The blocks whose cells the derivatives are for."""
    return model.twins if isinstance(model, RecodedModel) else model.blocks


def with_centred_slopes(model: Model, samples: Sequence[GroupSample]) -> Model:
    """The same model, recoded for the origins of its slopes' covariates and of its other predictors."""
    if isinstance(model, RecodedModel):
        return model
    untouched = tuple(Recoding.none(len(block.ram.variables)) for block in model.blocks)
    conditioned = well_conditioned(model, samples)
    if isinstance(conditioned, RecodedModel) and _mixes_outcomes(conditioned):
        conditioned = model
    others = conditioned.recodings if isinstance(conditioned, RecodedModel) else untouched

    origins: list[tuple[float, ...]] = [()] * model.table.group_count
    centrings = deepcopy(untouched)
    offsets: dict[int, float] = {}
    for index, slope in _slopes(model):
        intercept = _random_intercept(model, index, slope.outcome)
        origin = 0.0 if intercept is None else _far_mean(slope.covariate, samples)
        origins[index // 2] += (origin,)
        if intercept is None or not origin:
            continue
        between = model.blocks[index + 1].ram
        cell = between.variables.index(intercept), between.variables.index(slope.name)
        path_indices = {(i, j): path for path, i, j in between.paths}
        # The recoding is u = u′ − c·s. Paths that both levels share carry c·s on to the other random intercepts, so
        # they start from u′.
        if _paths_from(model, index + 1, intercept) != _paths_from(model, index, slope.outcome):
            centrings[index + 1].matrix[cell] -= origin
        elif cell in path_indices:
            offsets[path_indices[cell]] = origin
            continue
        centrings[index + 1].inverse[cell] += origin
    if not any(map(any, origins)):
        return conditioned

    recodings = [other.joined(centring) for other, centring in zip(others, centrings, strict=True)]
    recoded = fully_recoded(model, recodings, offsets)
    parts = {field.name: getattr(recoded, field.name) for field in fields(recoded)}
    parts["profiled_intercepts"] = conditioned.profiled_intercepts
    return CentredModel(**parts, origins=tuple(origins), others=others, offsets=offsets)


def _slopes(model: Model) -> list[tuple[int, Slope]]:
    """Each random slope, after the index of its block at level 1."""
    return [(index, slope) for index, block in enumerate(model.table.blocks) for slope in slopes_of(block)]


def _mixes_outcomes(model: RecodedModel) -> bool:
    """Whether a recoding changes the total effects of a slope's outcome."""
    for index, slope in _slopes(model):
        matrix = model.recodings[index].matrix
        place = model.blocks[index].ram.variables.index(slope.outcome)
        if np.count_nonzero(matrix[place]) + np.count_nonzero(matrix[:, place]) > 2:
            return True
    return False


def _far_mean(covariate: str, samples: Sequence[GroupSample]) -> float:
    """The covariate's mean if that is far from 0, or else 0. All groups share it, to keep their equalities."""
    having = [(sample, sample.names.index(covariate)) for sample in samples[::2] if covariate in sample.names]
    mean = np.mean([sample.mean[place] for sample, place in having])
    variance = np.mean([sample.cov[place, place] for sample, place in having])
    return float(mean) if mean**2 > _FAR**2 * variance else 0.0


def _random_intercept(model: Model, index: int, outcome: str) -> str | None:
    """The variable of level 2 that affects the observed variables just as this one of level 1 does, if any."""
    within, between = model.table.blocks[index : index + 2]
    paths = _paths_from(model, index, outcome)
    if not paths:
        return outcome if outcome in between.roles.observed else None
    ram = model.blocks[index].ram
    for name in reachable(paths, ((ram.variables[j], ram.variables[i]) for _, i, j in ram.paths)):
        is_at_both_levels = name in model.blocks[index + 1].ram.variables
        if not is_at_both_levels or _paths_from(model, index, name) != _paths_from(model, index + 1, name):
            return None
    candidates = between.roles.latent if outcome in within.roles.latent else (outcome,)
    return next((name for name in candidates if _paths_from(model, index + 1, name) == paths), None)


def _paths_from(model: Model, index: int, name: str) -> dict[str, object]:
    """For each target, something that is equal only for paths of equal value."""
    ram = model.blocks[index].ram
    paths: dict[str, object] = {}
    for path in ram.paths:
        parameter = model.table.parameters[path.parameter]
        if ram.variables[path.j] == name:
            paths[ram.variables[path.i]] = (parameter.label or path) if parameter.free else parameter.value
    return paths


def origin_problems(model: Model, samples: Sequence[GroupSample]) -> list[str]:
    """Warnings about uncentred covariates whose origin is part of the model, since no recoding can move it."""
    messages = []
    for index, slope in _slopes(model):
        mean = _far_mean(slope.covariate, samples)
        if mean and _random_intercept(model, index, slope.outcome) is None:
            messages.append(
                f"The model at level 2 describes the clusters where '{slope.covariate}' is 0, far from its mean "
                f"of {mean:.6g}. The variance of the slope '{slope.name}' depends on that origin, and may be "
                f"far too small or impossible to estimate. Subtract its mean from '{slope.covariate}'."
            )
    return list(dict.fromkeys(messages))
