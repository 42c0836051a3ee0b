"""Two-level models that have a product with a factor: their blocks, and their use of the marginal likelihood."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import outer, submatrix, unit_scale
from semsyntax.data.cases import Cases
from semsyntax.data.design import GroupDesign, SurveyDesign
from semsyntax.data.sample import GroupSample, MomentRequest
from semsyntax.likelihood.composition import Composition, Level
from semsyntax.likelihood.marginal import GroupLikelihood, MarginalLoss, MarginalPoint
from semsyntax.likelihood.moderation import Moderations
from semsyntax.models.interactions.block import InteractionBlock
from semsyntax.models.interactions.model_type import InteractionRules
from semsyntax.models.interactions.products import ordered_products, products_in
from semsyntax.models.twolevel.block_samples import level_sample, start_samples
from semsyntax.models.twolevel.levels import WITHIN, Slope, pairs, slopes_of
from semsyntax.models.twolevel.loss import absolute_curvature
from semsyntax.models.twolevel.rules import with_slopes
from semsyntax.models.twolevel.sample import TwoLevelSample
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathState
from semsyntax.spec.ram import Ram, ram_of
from semsyntax.spec.table import ParameterTable

# In standard errors. A variance at level 2 that has come this near to 0 is on the boundary.
_VANISHING = 0.002


class ProductRules(InteractionRules):
    def __init__(self, groups: Sequence[TwoLevelSample]) -> None:
        super().__init__(Moderations(()), ())
        self.groups = groups

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> "LevelBlock":
        return LevelBlock(table, index, free, self.groups[index // 2])


class LevelBlock(InteractionBlock):
    """One level. In the moments of level 1, each moderator of level 2 is at its mean."""

    def __init__(self, table: ParameterTable, index: int, free: Collection[int], group: TwoLevelSample) -> None:
        block = table.blocks[index]
        ram = ram_of(table, index)
        if block.level != WITHIN:
            ram = with_slopes(ram, table.blocks[index - 1])
        products = products_in(block)
        zeros = {number for number, p in enumerate(table.parameters) if not p.free and p.value == 0}
        super().__init__(ram, free, ordered_products(ram, products, zeros), {}, _units(group, block, ram))

        for place, level_parts in self.products.items():
            self.terms[place] = level_parts
        self.product_parts = np.fromiter(chain(*self.products.values()), np.intp)
        self.cross_level: dict[int, Slope] = {}
        """By parameter index, each `outcome ~ covariate:moderator`, as a random slope with its moderator's name."""
        for number, outcome, cause in ram.paths:
            parts = products.get(ram.variables[cause], ())
            for moderator in (part for part in parts if part not in ram.variables):
                predictor = ":".join(part for part in parts if part != moderator)
                self.cross_level[number] = Slope(moderator, ram.variables[outcome], predictor)
        random_slopes = (*self.cross_level.values(), *slopes_of(block))
        self.random_outcomes = places_in(ram, (slope.outcome for slope in random_slopes))
        self.between = LevelBlock(table, index + 1, free, group) if self.cross_level else None

    def at_mean_moderators(self, values: Array) -> Array:
        """The values with which the parts of level 1 alone have the average effect of each cross-level product."""
        averaged = values.copy()
        if self.between is not None:
            mean, _ = self.between.moments(values)
            for index, slope in self.cross_level.items():
                averaged[index] *= mean[self.between.ram.variables.index(slope.name)]
        return averaged

    def moments(self, values: Array) -> tuple[Array, Array]:
        is_chain = submatrix(PathState(self.paths, values).total, self.product_parts, self.random_outcomes).any()
        if is_chain or any(slope.covariate not in self.ram.variables for slope in self.cross_level.values()):
            raise EstimationError(
                "Standardized estimates, R-square and simple slopes are not implemented where a random slope or a "
                "cross-level product affects a part of a product, or where a cross-level product has three parts. "
                "Report the unstandardized estimates."
            )
        return super().moments(self.at_mean_moderators(values))


def places_in(ram: Ram, names: Iterable[str]) -> Array:
    return np.array([ram.variables.index(name) for name in names], dtype=np.intp)


def _columns(group: TwoLevelSample, level: int | None) -> dict[str, Array]:
    """The observed values of the cases, cluster after cluster; or those of the clusters."""
    cases = group.clustered
    variables = group.variables
    centres = dict(zip(variables.observed, cases.centre, strict=True))
    names, centred = (variables.by_case, cases.by_case) if level == WITHIN else (variables.by_cluster, cases.by_cluster)
    return {name: column + centres[name] for name, column in zip(names, centred.T, strict=True)}


def _units(group: TwoLevelSample, block: Block, ram: Ram) -> GroupSample:
    """The cases or the clusters. At level 2, a random intercept or slope has only missing values."""
    slopes = ram.variables[len(block.roles.observed) : ram.p]
    sample = level_sample(group, block, group.start, dict.fromkeys(slopes, 1.0))
    covariates = tuple(name for name in block.roles.covariates if name in group.conditioned_on)
    count = round(sample.n)
    values = pd.DataFrame(_columns(group, block.level), range(count), sample.names, float).to_numpy()
    weights = group.clustered.overall_weights if block.level == WITHIN else group.clustered.cluster_weights
    cases = Cases(group.label, sample.names, values, np.arange(count), weights)
    return replace(sample, cases=cases, request=MomentRequest(means=True, covariates=covariates))


class ProductLoss(MarginalLoss):
    """The units are the clusters, and N counts the cases."""

    def __init__(self, model: Model, groups: Sequence[TwoLevelSample]) -> None:
        samples = []
        for group, (within, between) in zip(groups, pairs(model.table.blocks), strict=True):
            samples += start_samples(group, within, between, slopes_of(within))
        design = SurveyDesign([GroupDesign(group.clustered.count, group.clustered.cluster_weights) for group in groups])
        super().__init__(model, samples, partial(_likelihoods, groups), design)
        self.ntotal = self.count = sum(group.n for group in groups)

    def at(self, theta: Array) -> MarginalPoint:
        return ProductPoint(self, theta)

    @property
    def unit(self) -> float:
        """Level 2 has the information of the clusters, not of the cases."""
        return self.units / self.ntotal


class ProductPoint(MarginalPoint):
    @property
    def is_unbounded(self) -> bool:
        return bool(self.vanishing())

    def vanishing(self) -> list[int]:
        """The indices of the variances at level 2 that are making their matrix singular, where the integral ends."""
        model = self.loss.model
        errors = unit_scale(super().scoring_matrix() * self.loss.ntotal)
        indices = []
        for block, moments in zip(model.blocks[1::2], self.implied[1::2], strict=True):
            cells = block.paths.covariances
            free, places, _ = cells[:, (cells[1] == cells[2]) & np.isin(cells[0], block.rows)]
            jacobian = model.parametrization.jacobian(free)
            units = np.sqrt(np.abs(jacobian) @ errors)
            roots, vectors = np.linalg.eigh(submatrix(moments.paths.residual_cov, places, places) / outer(units, units))
            is_falling = jacobian @ self.gradient > 0
            weakest = (np.abs(vector).argmax() for vector in vectors.T[roots < _VANISHING])
            indices += [int(free[position]) for position in weakest if is_falling[position]]
        return sorted(indices)

    def scoring_matrix(self) -> Array:
        """The outer product of the scores alone is singular if the parameters outnumber the clusters."""
        outer_product = super().scoring_matrix()
        if not np.isfinite(self.hessian()).all():
            return outer_product
        return (outer_product + absolute_curvature(self.hessian(), outer_product)) / 2


def _likelihoods(groups: Sequence[TwoLevelSample], model: Model) -> list[GroupLikelihood]:
    likelihoods = []
    for number, group in enumerate(groups):
        levels = []
        for index in (2 * number, 2 * number + 1):
            block = model.table.blocks[index]
            columns = _columns(group, block.level)
            levels.append(Level(model.blocks[index].ram, columns, products_in(block), slopes_of(block)))
        composition = Composition(model.table, levels, group.clustered.cluster, group.clustered.case_weights)
        likelihoods.append(
            GroupLikelihood(composition, group.clustered.cluster_weights, group.covariate_log_likelihood)
        )
    return likelihoods
