"""Correlation structures, Σ = D·P(θ)·D, which `correlation=True` asks for."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import outer
from semsyntax.common.wording import suggestion
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.estimation.options.registry import ModelFeature
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.blocks import DeterminedBlock, DeterminedMoments, set_residual_variances
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import DenseJacobian, PathState
from semsyntax.spec.defaults import described
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import SCALE, Modifiers, Relation

# The moments that a correlation structure implies: Σ = D·P(θ)·D and μ = D·m(θ).


class CorrelationBlock(DeterminedBlock):
    """The RAM matrices describe the standardized variables, and the scales D are their standard deviations."""

    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        self.scale_indices = np.array([cell.parameter for cell in ram.scales], dtype=np.intp)
        self.scaled = np.array([cell.i for cell in ram.scales], dtype=np.intp)
        self._given = {i for i in table.block_indices[index] if table.parameters[i].status is Status.COVARIATE}
        modelled = [ram.variables[cell.i] for cell in ram.scales if cell.parameter not in self._given]
        super().__init__(ram, free, table, index, modelled, self.scale_indices.tolist())

    def restate_covariates(self, constants: Array) -> None:
        sd = np.ones(self.ram.p)
        for index, i, _ in self.ram.scales:
            if index in self._given:
                constants[index] = sd[i] = np.sqrt(constants[index])
        for index, i, j in self.ram.covariances:
            if index in self._given:
                constants[index] /= sd[i] * sd[j]
        for index, i, _ in self.ram.intercepts:
            if index in self._given:
                constants[index] /= sd[i]

    def implied(self, values: Array) -> "CorrelationMoments":
        set_residual_variances(self.paths, values, self.determined, self.variance_indices, 1.0)
        return CorrelationMoments(self, PathState(self.paths, values))

    @lazy
    def powers(self) -> Array:
        """The power of each scale (column) in each moment."""
        is_scaled = np.eye(self.ram.p)[:, self.scaled]
        first, second = self.layout.pairs
        in_covariances = is_scaled[first] + is_scaled[second]
        return np.concatenate([is_scaled, in_covariances]) if self.layout.means else in_covariances


class CorrelationMoments(DeterminedMoments):
    block: CorrelationBlock
    units: Array

    def __init__(self, block: CorrelationBlock, paths: PathState) -> None:
        super().__init__(block, paths)
        self.units = np.ones(block.layout.p)
        # A negative scale would reflect its variable, and fit as well.
        scales = paths.values[block.scale_indices]
        self.units[block.scaled] = np.where(scales > 0, scales, np.nan)
        products = outer(self.units, self.units)
        self.cov = self.cov * products
        self._multipliers = self.layout.vector(self.units, products)
        """Each moment over its standardized form."""

    @lazy
    def mean(self) -> Array:
        return self.paths.mean[: self.layout.p] * self.units

    @lazy
    def cell_jacobian(self) -> Array:
        return self.with_solved_cells(self.block.selector(self.block.paths.rows), 0.0)

    @lazy
    def _of_log_scales(self) -> Array:
        block = self.block
        return block.selector(block.scale_indices) / self.units[block.scaled, None]

    @lazy
    def _through_structure(self) -> Array:
        """Δ with the scales held fixed."""
        return self._multipliers[:, None] * (self.by_cell.dense @ self.cell_jacobian)

    @lazy
    def _of_log_multipliers(self) -> Array:
        return self.block.powers @ self._of_log_scales

    @lazy
    def jacobian(self) -> DenseJacobian:
        return DenseJacobian(self._through_structure + self.vector[:, None] * self._of_log_multipliers)

    def curvature(self, gradient: Array) -> Array:
        """By the product rule, since each moment is its standardized form times powers of the scales."""
        of_multipliers = self._of_log_multipliers
        of_scales = self._of_log_scales
        weighted = gradient * self.vector
        mixed = (self._through_structure.T * gradient) @ of_multipliers
        by_log_scale = weighted @ self.block.powers
        in_scales = (of_multipliers.T * weighted) @ of_multipliers - (of_scales.T * by_log_scale) @ of_scales
        return super().curvature(gradient * self._multipliers) + mixed + mixed.T + in_scales


# `correlation=True`: the parameters that it adds and takes away.


class Correlations(ModelFeature):
    """Each standardized variable gets a free scale, and its residual variance follows from its unit variance."""

    def __init__(self, request: Request) -> None:
        observed = list(dict.fromkeys(name for block in request.blocks for name in block.roles.observed))
        wanted = request.options["correlation"]
        for name in () if wanted is True else wanted:
            if name not in observed:
                raise SpecificationError(
                    f"correlation names '{name}', which is not an observed variable of the model."
                    f"{suggestion(name, observed)}"
                )
        # A product of standardized variables has no unit variance.
        self.standardized = frozenset([name for name in observed if ":" not in name] if wanted is True else wanted)

    def allows(self, relation: Relation, switches: Switches) -> bool:
        if relation.lhs not in self.standardized:
            return False
        if relation.is_scale and relation.lhs != relation.rhs:
            raise SpecificationError(f"{described(relation)}: a scale is written '{relation.lhs} ~*~ {relation.lhs}'.")
        if relation.is_variance and relation.modifiers != Modifiers():
            raise SpecificationError(
                f"{described(relation)} is not a parameter with correlation=True: it is what the other parameters "
                "leave of a variance of 1. Leave the line out."
            )
        return relation.is_scale

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        given = block.roles.covariates if switches.fixed_x else ()
        scales = [
            Parameter(index, name, SCALE, name, Status.COVARIATE if name in given else Status.FREE)
            for name in block.roles.observed
            if name in self.standardized
        ]
        return sorted(added + scales, key=lambda p: p.is_intercept)

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        return [p._replace(status=Status.DERIVED) if self._follows(p) else p for p in parameters]

    def _follows(self, p: Parameter) -> bool:
        return p.is_variance and p.lhs in self.standardized and p.status is not Status.COVARIATE

    def can_free(self, parameter: Parameter, table: ParameterTable) -> bool:
        """The scale and the variance of a fixed covariate would be one parameter."""
        is_fixed_covariate = table.switches.fixed_x and parameter.lhs in table.blocks[parameter.block].roles.covariates
        return not (is_fixed_covariate and (parameter.is_scale or parameter.is_variance))

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CorrelationBlock:
        return CorrelationBlock(ram, free, table, index)

    def start_values(self, model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
        """Those of the same model for the standardized variables."""
        scales = [self._scales(sample) for sample in samples]
        standard = [
            replace(sample, mean=sample.mean / sd, cov=sample.cov / outer(sd, sd))
            for sample, sd in zip(samples, scales, strict=True)
        ]
        values = start_values(replace(model, table=replace(model.table, rules=())), standard, plain, seed)
        for block, sd in zip(model.blocks, scales, strict=True):
            for index, i, _ in block.ram.scales:
                values[index] = sd[i]
        return values

    def _scales(self, sample: GroupSample) -> Array:
        is_standardized = [name in self.standardized for name in sample.names]
        return np.where(is_standardized, np.sqrt(sample.cov.diagonal()), 1.0)
