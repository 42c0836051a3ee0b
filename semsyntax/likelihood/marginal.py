"""The marginal likelihood as a function of θ, and the choice of each unit's number of quadrature nodes."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, require_memory
from semsyntax.common.linalg import RANK_TOLERANCE, unit_scale
from semsyntax.common.patterns import Grouping, distinct_rows
from semsyntax.common.progress import count_pass
from semsyntax.data.design import SurveyDesign
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.composition import Composition, Nodes
from semsyntax.likelihood.density import Density, Latent, Terms, Values, Variable
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import Model

# The most by which doubling all nodes may move the units' log-likelihoods, added up without their signs.
TOLERANCE = 0.008
# The nodes along a dimension, by level and by that level's number of dimensions. A cluster needs fewer than a case,
# because its posterior is nearer to normal.
_FIRST_NODES = ((1, 7, 7, 6), (1, 5, 4, 3, 3, 3))
_MOST_NODES = ((1, 896, 56, 12), (1, 320, 32, 12, 6, 6))
# The share of a unit's likelihood that must lie beyond its nodes before they are spread over the whole prior.
_MISSED = 3e-5
# Smaller eigenvalues than these may be errors of integration, in units that give the information a unit diagonal.
_FLAT_SCORES = 1e-6
_FLAT_HESSIAN = 1e-3
# The numbers that one batch works on. They then stay in the processor's cache.
_BATCH_SIZE = 2**20
# The terms of a point are kept for its derivatives if they take no more numbers than this.
_MOST_KEPT = 8 * CHUNK_ELEMENTS


@dataclass(frozen=True, eq=False)
class _Batch:
    """Units that are evaluated together."""

    units: Array
    density: Density

    def at(self, values: Array, adapt: bool) -> Terms:
        shared = Values(values)
        density = self.density.adapt(shared, Latent()) if adapt else self.density
        return density.at(shared, Latent())


class GroupLikelihood:
    """The log-likelihoods of one group's units, each with its own number of nodes."""

    def __init__(self, composition: Composition, weights: Array | None = None, constant: float = 0.0) -> None:
        """`weights` are the units' sampling weights, and `constant` is the log-likelihood of the fixed covariates."""
        self.composition = composition
        self.weights = np.ones(len(composition.patterns)) if weights is None else weights
        self.constant = constant
        first = [counts[count] for counts, count in zip(_FIRST_NODES, composition.dimensions, strict=False)]
        self._most = np.array([most[count] for most, count in zip(_MOST_NODES, composition.dimensions, strict=False)])
        self.nodes = np.tile([*first, 0], (len(self.weights), 1))
        """For each unit, its number of nodes at each level, and last whether they cover the prior."""
        self.batches = self._batches(self.nodes, np.arange(len(self.weights)))
        self.is_placed = False
        """Whether the nodes stay where they are. Otherwise each evaluation adapts them anew."""

    def _batches(self, nodes: Array, units: Array) -> list[_Batch]:
        settings, codes = distinct_rows(np.column_stack([nodes[units], self.composition.patterns[units]]))
        batches = []
        for (*counts, covers_prior, _), members in zip(
            settings.tolist(), Grouping(codes, len(settings)).members(), strict=True
        ):
            rule = Nodes(counts, bool(covers_prior))
            whole = self.composition.density(units[members], rule)
            parts = np.array_split(units[members], min(len(members), 1 + whole.size(1) // _BATCH_SIZE))
            batches += [
                _Batch(part, self.composition.density(part, rule) if len(parts) > 1 else whole) for part in parts
            ]
        return batches

    @property
    def size(self) -> int:
        return sum(batch.density.size(1) for batch in self.batches)

    def terms(self, values: Array) -> Iterator[Terms]:
        """Those of each batch."""
        return (batch.at(values, adapt=not self.is_placed) for batch in self.batches)

    def with_nodes(self, nodes: Array) -> Self:
        changed = self.with_moving_nodes()
        changed.nodes = nodes
        changed.batches = self._batches(nodes, np.arange(len(nodes)))
        return changed

    def with_moving_nodes(self) -> Self:
        moving = copy(self)
        moving.is_placed = False
        return moving

    def placed(self, values: Array) -> Self:
        placed = copy(self)
        placed.batches = [replace(each, density=each.density.adapt(Values(values), Latent())) for each in self.batches]
        placed.is_placed = True
        return placed

    def _logliks(self, values: Array, nodes: Array, units: Array) -> Array:
        logliks = np.empty(len(nodes))
        for batch in self._batches(nodes, units):
            logliks[batch.units] = batch.at(values, adapt=True).loglik
        return logliks[units]

    def refined(self, values: Array, tolerance: float) -> tuple[Self, float]:
        """With fixed nodes, more for the units that need them; and how far doubling all then moves the log-likelihood.

        That distance adds up the units' absolute changes. It is within `tolerance` unless units have the most nodes.
        """
        levels = [level for level, count in enumerate(self.composition.dimensions) if count]
        if not levels:
            return self, 0.0
        logliks, missed = np.empty((2, len(self.nodes)))
        placed = self.placed(values)
        for batch, terms in zip(placed.batches, placed.terms(values), strict=True):
            logliks[batch.units] = terms.loglik
            missed[batch.units] = terms.missed()

        def doubled_until_accurate(nodes: Array, with_peaks: Array) -> tuple[Array, float]:
            """The nodes of the units `with_peaks` are first spread over the prior."""
            nodes = nodes.copy()
            if len(with_peaks):
                nodes[with_peaks, :-1] = np.minimum(4 * nodes[with_peaks, :-1], self._most)
                nodes[with_peaks, -1] = True
                logliks[with_peaks] = self._logliks(values, nodes, with_peaks)
            return nodes, sum(self._double(values, nodes, logliks, level, tolerance / len(levels)) for level in levels)

        nodes, distance = doubled_until_accurate(self.nodes, np.flatnonzero(missed > _MISSED))
        exhausted = np.flatnonzero((nodes[:, levels] >= self._most[levels]).any(1) & (nodes[:, -1] == 0))
        if distance > tolerance and len(exhausted):
            # A second peak may also lie between the outer nodes, where no scan looks for it.
            spread_nodes, spread_distance = doubled_until_accurate(nodes, exhausted)
            if spread_distance < distance:
                nodes, distance = spread_nodes, spread_distance
        return placed if np.array_equal(nodes, self.nodes) else self.with_nodes(nodes).placed(values), distance

    def _double(self, values: Array, nodes: Array, logliks: Array, level: int, tolerance: float) -> float:
        """Double one level's `nodes` for the least accurate units, and update their `logliks`, until that is enough."""
        doubling = 1 + (np.arange(nodes.shape[1]) == level)
        finer = np.empty(len(nodes))
        changed = np.arange(len(nodes))
        while True:
            finer[changed] = self._logliks(values, nodes * doubling, changed)
            errors = self.weights * np.abs(finer - logliks)
            curable = np.where(nodes[:, level] < self._most[level], errors, 0.0)
            if not curable.sum() > tolerance:
                return float(errors.sum())
            order = np.argsort(curable)
            changed = np.sort(order[curable[order].cumsum() > tolerance / 2])
            nodes[changed] *= doubling
            logliks[changed] = finer[changed]

    def posterior_means(self, values: Array, tolerance: float) -> dict[Variable, Array]:
        """E(variable | data) for each unit, with `tolerance` for the log-likelihood of each.

        With two levels, a variable of level 1 has one value for each case.
        """
        accurate, _ = self.refined(values, tolerance * self.weights.sum())
        means: dict[Variable, Array] = {}
        for batch, terms in zip(accurate.batches, accurate.terms(values), strict=True):
            for variable, positions, mean in terms.means(np.ones(len(batch.units))):
                means.setdefault(variable, np.zeros(self.composition.counts[variable.level]))[positions] += mean
        return means


class MarginalLoss(Loss):
    """f = −Σ weight·l/N, over the log-likelihoods l of the units of all groups, given their fixed covariates."""

    has_cheap_hessian = True

    def __init__(
        self,
        model: Model,
        samples: Sequence[GroupSample],
        compose: Callable[[Model], list[GroupLikelihood]],
        design: SurveyDesign,
    ) -> None:
        """`compose` gives each group's likelihood for any model of these data."""
        super().__init__(model, samples)
        self.compose = compose
        self.design = design
        self.groups = compose(model)
        self.units = sum(len(group.weights) for group in self.groups)
        require_memory(self.units, model.size, "The likelihood of the cases", "Fit the model to a subsample.")
        self.integration_error = 0.0
        """How far twice the nodes moved the log-likelihood, when that was last checked."""

    def at(self, theta: Array) -> "MarginalPoint":
        return MarginalPoint(self, theta)

    def _with_groups(self, groups: list[GroupLikelihood]) -> Self:
        changed = copy(self)
        changed.groups = groups
        return changed

    def for_model(self, model: Model) -> Self:
        groups = []
        for group, known in zip(self.compose(model), self.groups, strict=True):
            is_alike = group.composition.dimensions == known.composition.dimensions
            groups.append(group.with_nodes(known.nodes) if is_alike else group)
        other = self._with_groups(groups)
        other.model = model
        other.constants = model.constants(self.samples)
        return other

    def accurate_at(self, values: Array) -> Self:
        """With enough nodes for these values, which are then fixed."""
        tolerances = [TOLERANCE * len(group.weights) / self.units for group in self.groups]
        results = [group.refined(values, each) for group, each in zip(self.groups, tolerances, strict=True)]
        accurate = self._with_groups([group for group, _ in results])
        accurate.integration_error = sum(distance for _, distance in results)
        return accurate

    def with_moving_nodes(self) -> Self:
        return self._with_groups([group.with_moving_nodes() for group in self.groups])

    @property
    def error(self) -> float:
        is_exact = not any(any(group.composition.dimensions) for group in self.groups)
        return 0.0 if is_exact else 2 * TOLERANCE / self.ntotal

    @property
    def size(self) -> int:
        """About how many numbers the derivatives take."""
        return sum(group.size for group in self.groups)

    @property
    def operations(self) -> float:
        return super().operations + 3e7 + 60 * self.size


class MarginalPoint(Point):
    loss: MarginalLoss

    def __init__(self, loss: MarginalLoss, theta: Array) -> None:
        super().__init__(loss, theta)
        self._kept: list[tuple[int, _Batch, Terms]] | None = None
        if loss.size <= _MOST_KEPT:
            self._kept = list(self.terms())
        total = -sum(group.constant for group in loss.groups)
        for group, batch, terms in self.terms():
            total += float(loss.groups[group].weights[batch.units] @ terms.loglik)
        self.value = -total / loss.ntotal

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_kept": None}

    def terms(self) -> Iterator[tuple[int, _Batch, Terms]]:
        """Each batch's, with the number of its group."""
        if self._kept is not None:
            yield from self._kept
            return
        count_pass()
        for number, group in enumerate(self.loss.groups):
            for batch, terms in zip(group.batches, group.terms(self.values), strict=True):
                yield number, batch, terms

    def summed(self, of_batch: Callable[[int, Terms, Array], Array]) -> Array:
        """A matrix over θ and per case, from one over each batch's parameters for its group, terms and weights."""
        total = np.zeros((len(self.theta),) * 2)
        for group, batch, terms in self.terms():
            jacobian = self.loss.model.parametrization.jacobian(batch.density.parameters)
            total += jacobian.T @ of_batch(group, terms, self.loss.groups[group].weights[batch.units]) @ jacobian
        return total / self.loss.ntotal

    @property
    def log_likelihood(self) -> float:
        return -float(self.value) * self.loss.ntotal

    @lazy
    def scores(self) -> list[Array]:
        """For each group, units × θ."""
        scores = [np.empty((len(group.weights), len(self.theta))) for group in self.loss.groups]
        for group, batch, terms in self.terms():
            jacobian = self.loss.model.parametrization.jacobian(batch.density.parameters)
            scores[group][batch.units] = terms.total_scores(np.ones(len(batch.units))).T @ jacobian
        return scores

    @lazy
    def gradient(self) -> Array:
        pairs = zip(self.loss.groups, self.scores, strict=True)
        total = np.sum([group.weights @ scores for group, scores in pairs], axis=0)
        _, projection = self._information
        return -total @ projection / self.loss.ntotal

    @lazy
    def _information(self) -> tuple[Array, Array]:
        """An estimate of the information, and the projection off the directions in which the model is not identified.

        The estimate is the outer product of the scores (Berndt, Hall, Hall and Hausman 1974). That is also singular
        with few units, or for a variable with two values, whose square is linear in it; there the Hessian fills in.
        Where both are flat, the error of integration must not pass for information or for a slope.
        """
        pairs = zip(self.loss.groups, self.scores, strict=True)
        information = np.sum([scores.T * group.weights @ scores for group, scores in pairs], axis=0) / self.loss.ntotal
        identity = np.eye(len(information))
        scale = unit_scale(information)[:, None]
        scaled = information * scale * scale.T
        if not (self.loss.corrects_flat_directions and np.isfinite(scaled).all()):
            return information, identity
        eigenvalues, vectors = np.linalg.eigh(scaled)
        vectors = vectors[:, eigenvalues < (_FLAT_SCORES if self.loss.error else RANK_TOLERANCE / 100)]
        if not vectors.size or not np.isfinite(self._hessian * scale * scale.T).all():
            return information, identity
        curvatures, axes = np.linalg.eigh((scale * vectors).T @ self._hessian @ (scale * vectors))
        vectors = vectors @ axes
        information += (vectors / scale * np.abs(curvatures)) @ (vectors / scale).T
        flat = vectors[:, np.abs(curvatures) < _FLAT_HESSIAN]
        projection = identity - (scale * flat) @ (flat / scale).T
        return projection.T @ information @ projection, projection

    def scoring_matrix(self) -> Array:
        information, _ = self._information
        return information.copy()

    def score_covariance(self) -> Array:
        return self.loss.design.variance(self.scores) / self.loss.ntotal

    @lazy
    def _hessian(self) -> Array:
        return self.summed(lambda _, terms, weights: -terms.hessian(weights))

    def hessian(self) -> Array:
        _, projection = self._information
        hessian = projection.T @ self._hessian @ projection
        # Nothing that is still to come needs the terms often.
        self._kept = None
        return hessian
