"""Fitting a model whose predictors or moderators lie far from zero, as the calendar year does.

Such a model's parameters are nearly collinear, along curves that no optimizer follows. It is fitted to centred data,
and the solution is then expressed at the user's origin.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import unit_scale
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.fitted import FittedModel
from semsyntax.likelihood.casewise import Moderators, casewise_values
from semsyntax.likelihood.loss import Loss, OptimizerResult, Point
from semsyntax.likelihood.marginal import MarginalPoint
from semsyntax.models.interactions.block import InteractionBlock, interaction_blocks
from semsyntax.models.interactions.products import expanded
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathModel
from semsyntax.spec.compiler.recoded import with_axes
from semsyntax.spec.parameter import Status

# A mean is far from zero at this many standard deviations.
_FAR = 10.0
_MOST_STEPS = 60
_SOME_CASES = 40
# In standard deviations. Parameters that differ by less describe the same model.
_MATCHED = 1e-6
# The share of a score that numerical integration may leave unexplained.
_SAME_SCORES = 0.01
_COMPLEX_STEP = 1e-30
# A weaker eigenvalue of the information is magnified only this much, so that rounding cannot pass for information.
_MOST_MAGNIFIED = 1e4


def uncentred_means(model: Model, samples: Sequence[GroupSample]) -> dict[str, float]:
    """What to subtract from each predictor or moderator that lies far from zero. It is the same in all groups."""
    columns: dict[str, list[Array]] = {}
    for block, sample in zip(interaction_blocks(model), samples, strict=True):
        cases = sample.raw()
        predictors = set(block.paths.sources.tolist()).union(*block.products.values())
        of_predictors = {name: cases.values[:, i] for i, name in enumerate(sample.names) if i in predictors}
        for name, column in (of_predictors | cases.side).items():
            columns.setdefault(name, []).append(column[~np.isnan(column)])
    # The times of several waves must keep their distances, so they are judged and centred together.
    for waves in (waves for block in interaction_blocks(model) for waves in _wave_times(block)):
        pooled = [part for name in waves for part in columns[name]]
        columns.update(dict.fromkeys(waves, pooled))
    values = {name: np.concatenate(parts) for name, parts in columns.items()}
    return {name: float(column.mean()) for name, column in values.items() if _is_far(column)}


def _wave_times(block: InteractionBlock) -> list[list[str]]:
    """The columns that give one factor's loadings by formulas with the same parameters, or none: its waves' times."""
    waves: dict[tuple[int, frozenset[str]], list[str]] = {}
    for index, _, factor in block.ram.paths:
        formula = block.formulas.get(index)
        if formula is not None and factor >= block.ram.p and len(formula.columns) == 1:
            waves.setdefault((factor, frozenset(formula.inputs)), []).extend(formula.columns)
    return list(waves.values())


def _some_moderators(block: InteractionBlock) -> Moderators:
    """Their values for evenly spaced cases, and for those with each moderator's extreme values."""
    cases = block.sample.raw()
    moderators = block.moderators(cases)
    spaced = np.linspace(0, len(cases) - 1, _SOME_CASES).astype(np.intp)
    extremes = [extreme(column) for column in moderators.values() for extreme in (np.argmin, np.argmax)]
    return {name: column[[*spaced, *extremes]] for name, column in moderators.items()}


def _is_far(column: Array) -> bool:
    return len(column) > 0 and bool(0 < _FAR * column.std() < abs(column.mean()))


def _observed_products(sample: GroupSample) -> dict[int, tuple[int, ...]]:
    """The places of the parts of each fixed covariate that is a product of other fixed covariates."""
    places = {sample.names[place]: place for place in sample.covariates.tolist()}
    split = {place: name.split(":") for name, place in places.items() if ":" in name}
    return {place: tuple(map(places.__getitem__, parts)) for place, parts in split.items() if places.keys() >= {*parts}}


def centred_cases(sample: GroupSample, origins: Mapping[str, float]) -> Cases:
    """Products are formed anew from their centred parts."""
    cases = sample.raw()
    values = cases.values - np.array([origins.get(name, 0.0) for name in cases.names])
    for place, parts in _observed_products(sample).items():
        values[:, place] = values[:, parts].prod(1)
    side = {name: column - origins.get(name, 0.0) for name, column in cases.side.items()}
    return replace(cases, rows=values, side=side)


def uncentred_values(centred: Point, model: Model, origins: Mapping[str, float], guess: Array) -> Array | None:
    """The values with which `model` is the centred solution; None if it has none, because its origin matters.

    Gauss-Newton steps from `guess` find θ together with the new origins of the factors.
    """
    recodings = [_Recoding(block, centred.values, origins) for block in interaction_blocks(centred.loss.model)]
    constants = model.constants([block.sample for block in interaction_blocks(model)])
    theta = model.parametrization.nearest(guess)
    unknowns = [np.zeros(recoding.size) for recoding in recodings]
    ends = np.cumsum([model.size, *(recoding.size for recoding in recodings)])
    was_matched = False
    for _ in range(_MOST_STEPS):
        values = model.values(theta, constants)
        residuals = []
        jacobians = []
        for index, (recoding, block) in enumerate(zip(recodings, interaction_blocks(model), strict=True)):
            residual, by_theta, by_unknown = recoding.equations(model, block, values, unknowns[index])
            jacobian = np.zeros((len(residual), ends[-1]))
            jacobian[:, : model.size] = by_theta
            jacobian[:, ends[index] : ends[index + 1]] = by_unknown
            residuals.append(residual)
            jacobians.append(jacobian)
        residual = np.concatenate(residuals)
        jacobian = np.concatenate(jacobians)
        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            return None
        is_matched = np.abs(residual).max() < _MATCHED
        if is_matched and was_matched:
            return values
        was_matched = is_matched
        step, *changes = np.split(_least_squares(jacobian, residual[:, None])[:, 0], ends[:-1])
        theta = theta - step
        unknowns = [unknown - change for unknown, change in zip(unknowns, changes, strict=True)]
    return None


class _Recoding:
    """v = C·w + c, between the user's variables v and the centred ones w of one group.

    Then A′ = C·A·C⁻¹, S′ = C·S·Cᵀ and M′ = C·M + c − A′·c. The unknowns are the factors' entries of c, and the entries
    of C⁻¹ that mix growth factors. A product's rows of C and c follow from multiplying out its parts.
    """

    def __init__(self, centred: InteractionBlock, values: Array, origins: Mapping[str, float]) -> None:
        ram = centred.ram
        self.paths = centred.paths
        self.product_parts = dict(centred.products) | _observed_products(centred.sample)
        self.shift = np.array([origins.get(name, 0.0) if i < ram.p else 0.0 for i, name in enumerate(ram.variables)])
        self.factors = [i for i in range(ram.p, self.paths.size) if i not in self.product_parts]
        timed = {i for row, i, j in ram.paths if row in centred.derived_indices and j in self.factors}
        by_indicator = ([j for _, i, j in ram.paths if i == indicator and j in self.factors] for indicator in timed)
        self.mixed = sorted({pair for factors in by_indicator for pair in permutations(factors, 2)})
        self.size = len(self.factors) + len(self.mixed)

        self.moderators = _some_moderators(centred)
        self.count = len(next(iter(self.moderators.values()), [0]))
        self.origins = origins
        self.matrices = _matrices(self.paths, casewise_values(values, centred.formulas, self.moderators, self.count))
        sd = np.sqrt(np.abs(centred.averaged_moments(values)[1].diagonal()))
        sd = np.where(sd > 0, sd, 1.0)
        self.units = _cells(self.paths, sd[:, None] / sd, np.outer(sd, sd), sd)
        self.rows = np.concatenate([self.paths.paths[0], self.paths.covariances[0], self.paths.intercepts[0]])
        self.cell_of = np.zeros(len(values), dtype=np.intp)
        self.cell_of[self.rows] = np.arange(len(self.rows))

    def equations(
        self, model: Model, block: InteractionBlock, values: Array, unknowns: Array
    ) -> tuple[Array, Array, Array]:
        """The block's parameters less the recoded ones, in standard units; their derivatives in θ and the unknowns."""
        moderators = {name: column + self.origins.get(name, 0.0) for name, column in self.moderators.items()}
        casewise = casewise_values(values, block.formulas, moderators, self.count)
        residual = casewise[:, self.rows] - self._recoded(unknowns)
        by_theta = np.tile(model.parametrization.jacobian(self.rows), (len(casewise), 1, 1))
        for index, formula in block.formulas.items():
            by_input = formula.derivatives(values, moderators, self.count, list(formula.inputs))
            inputs = np.array(list(formula.inputs.values()), dtype=np.intp)
            by_theta[:, self.cell_of[index]] = by_input @ model.parametrization.jacobian(inputs)
        moves = 1j * _COMPLEX_STEP * np.eye(self.size)
        by_unknown = [-self._recoded(unknowns + move).imag / _COMPLEX_STEP for move in moves]
        system = np.dstack([residual, by_theta, *by_unknown])

        # A parameter that is the same for all cases needs one equation.
        needed = np.tile(np.isin(self.rows, block.derived_indices), (len(casewise), 1))
        needed[0] = True
        # A moderator's own effect cannot be told from an intercept that varies with it, so only their sum must match.
        intercepts = {i: self.cell_of[row] for row, i, _ in block.ram.intercepts}
        for row, i, j in block.ram.paths:
            name = block.ram.variables[j]
            if name in moderators and i in intercepts:
                system[:, intercepts[i]] += moderators[name][:, None] * system[:, self.cell_of[row]]
                needed[:, intercepts[i]] = True
                needed[:, self.cell_of[row]] = False
        needed[:, [model.table.parameters[row].status is Status.COVARIATE for row in self.rows]] = False
        system = (system / self.units[:, None])[needed]
        return system[:, 0], system[:, 1 : 1 + model.size], system[:, 1 + model.size :]

    def _recoded(self, unknowns: Array) -> Array:
        """Cases × cells."""
        shift = self.shift.astype(unknowns.dtype)
        shift[self.factors] = unknowns[: len(self.factors)]
        inverse = np.eye(len(shift), dtype=unknowns.dtype)
        for pair, value in zip(self.mixed, unknowns[len(self.factors) :], strict=True):
            inverse[pair] = value
        matrix = np.linalg.inv(inverse)
        # The centred product, Π(v − c), in terms of the user's variables.
        offset = -inverse @ shift
        for place, parts in self.product_parts.items():
            for term, coefficient in expanded(parts, -shift).items():
                if not term:
                    offset[place] = coefficient
                elif len(term) == 1:
                    inverse[place, term[0]] = coefficient
        paths, covariances, intercepts = self.matrices
        new_intercepts = (intercepts + paths @ offset) @ matrix.T + shift
        return _cells(self.paths, matrix @ paths @ inverse, matrix @ covariances @ matrix.T, new_intercepts)


def _matrices(paths: PathModel, casewise: Array) -> tuple[Array, Array, Array]:
    """A, S and M of each case."""
    effects, covariances = np.zeros((2, len(casewise), paths.size, paths.size))
    intercepts = np.zeros((len(casewise), paths.size))
    rows, i, j = paths.paths
    effects[:, i, j] = casewise[:, rows]
    rows, i, j = paths.covariances
    covariances[:, i, j] = covariances[:, j, i] = casewise[:, rows]
    rows, i, _ = paths.intercepts
    intercepts[:, i] = casewise[:, rows]
    return effects, covariances, intercepts


def _cells(paths: PathModel, effects: Array, covariances: Array, intercepts: Array) -> Array:
    """The reverse of `_matrices`, in the order of the paths, the covariances and the intercepts."""
    of_paths = effects[..., paths.paths[1], paths.paths[2]]
    of_covariances = covariances[..., paths.covariances[1], paths.covariances[2]]
    return np.concatenate([of_paths, of_covariances, intercepts[..., paths.intercepts[1]]], -1)


def _least_squares(design: Array, targets: Array) -> Array:
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    return np.linalg.lstsq(design / lengths, targets, rcond=1e-13)[0] / lengths[:, None]


def uncentred_solution(centred: OptimizerResult, point: Point) -> OptimizerResult | None:
    """The centred solution as one of the user's model, which is at `point`; None if the two models differ.

    By the chain rule, the cases' scores are S_centred = S·T, for T = ∂θ/∂θ_centred. The solution's parameters run along
    the columns of T, so its information is that of the centred model, which has lost no digits.
    """
    source = centred.point
    assert isinstance(source, MarginalPoint) and isinstance(point, MarginalPoint)
    loss = point.loss
    if not abs(point.value - source.value) < 2 * loss.error + 1e-7:
        return None
    scores = np.concatenate(point.scores)
    centred_scores = np.concatenate(source.scores)
    axes = np.eye(loss.model.size) + _least_squares(scores, centred_scores - scores)
    unexplained = np.linalg.norm(scores @ axes - centred_scores, axis=0)
    if not (unexplained <= _SAME_SCORES * np.linalg.norm(centred_scores, axis=0) + 1e-12).all():
        return None
    model = with_axes(loss.model, axes)
    if model.restrictions:
        slack = model.restrictions.at(point.values, model.parametrization)[0]
        centred_slack = model.restrictions.at(source.values, source.loss.model.parametrization)[0]
        if not np.allclose(slack, centred_slack, rtol=1e-6, atol=1e-7):
            return None
    return replace(centred, point=_Uncentred(loss.for_model(model), point, source))


class _Uncentred(Point):
    """The user's parameters, with the derivatives of the centred model."""

    def __init__(self, loss: Loss, point: Point, centred: Point) -> None:
        self.loss = loss
        self.theta = loss.model.parametrization.entries(point.values)
        self.values = point.values
        self.implied = point.implied
        self.value = centred.value
        self._centred = centred

    @property
    def gradient(self) -> Array:
        return self._centred.gradient

    @property
    def log_likelihood(self) -> float:
        return self._centred.log_likelihood

    def scoring_matrix(self) -> Array:
        return self._centred.scoring_matrix()

    def hessian(self) -> Array:
        return self._centred.hessian()

    def score_covariance(self) -> Array:
        return self._centred.score_covariance()


def less_collinear(point: Point) -> Model:
    """The point's model, with θ along the principal axes of its information."""
    information = point.scoring_matrix()
    scale = unit_scale(information)
    roots, vectors = np.linalg.eigh(np.nan_to_num(information * np.outer(scale, scale)))
    axes = scale[:, None] * vectors / np.sqrt(np.maximum(roots, 1 / _MOST_MAGNIFIED))
    # Each new parameter mixes all the axes, or scaling the information to a unit diagonal would undo that limit.
    return with_axes(point.loss.model, axes @ vectors.T)


def origin_problems(fitted: FittedModel) -> list[str]:
    """An uncentred predictor is to be suspected if the fit failed and could not be made on centred data."""
    if isinstance(fitted.point, _Uncentred) or (fitted.converged and fitted.identified):
        return []
    origins = uncentred_means(fitted.model, fitted.samples)
    if not origins:
        return []
    return [
        f"The values of {listing(origins)} lie far from zero, which may be why the fit failed. If their zero has no "
        "meaning in this model, subtract a typical value, as by counting years from the first."
    ]
