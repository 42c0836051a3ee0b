"""`efa("name")*` in a model: its options, and its steps from the model text to the rotated estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import outer
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.options.kind import Kind, Request
from semsyntax.estimation.options.registry import Device
from semsyntax.models.exploratory import identification
from semsyntax.models.exploratory.criteria import ROTATIONS, Method
from semsyntax.models.exploratory.identification import (
    FactorSet,
    Turning,
    families_of,
    sets_in,
    with_bounded_communalities,
    without_bounded_communalities,
)
from semsyntax.models.exploratory.rotated import Plan, Rotated
from semsyntax.models.exploratory.rotation_settings import Recipe, own_target, read_arguments, recipe_for
from semsyntax.models.exploratory.starts import item_covariances, write_starts
from semsyntax.spec.blocks import Block
from semsyntax.spec.equality import resolve_labels
from semsyntax.spec.parameter import Parameter, Switches
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Relation


class Exploratory(Device):
    name = "exploratory"
    title = "efa()"

    def __init__(self, request: Request) -> None:
        self.method = ROTATIONS[request.options.get("rotation", "geomin")]
        self.arguments = read_arguments(request.options.get("rotation_args", {}))
        if request.options.get("orthogonal"):
            self.arguments.setdefault("orthogonal", True)
        self.levels = [(block.group, block.level) for block in request.blocks]
        self.sets = [own for index, block in enumerate(request.blocks) for own in sets_in(block, index)]

    @classmethod
    def claims(cls, request: Request) -> bool:
        has_options = "rotation" in request.options or "rotation_args" in request.options
        return has_options or any(isinstance(s, Relation) and s.efa is not None for s in request.statements)

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        if not self.sets:
            return
        if kind.name != "two-level":
            super().check(kind, options)
        if "loadings" in options.get("effect_coding", ()):
            raise SpecificationError("effect_coding is not implemented with efa(), whose factors have a variance of 1.")

    def rules(self, groups: Sequence[GroupSample]) -> Rules:
        if not self.sets:
            return self
        covariances = [groups[group].level_covariances(level) for group, level in self.levels]
        return ExploratoryRules(self.method, self.arguments, self.sets, covariances)

    def notes(self, switches: Switches) -> list[str]:
        return [
            "The rotation has no effect, because the model has no exploratory factor. Write those as "
            'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + ...'
        ]


class ExploratoryRules(Rules):
    def __init__(
        self,
        method: Method,
        arguments: Mapping[str, Any],
        sets: Sequence[FactorSet],
        covariances: Sequence[tuple[Sequence[str], Array]],
    ) -> None:
        self.method = method
        self.arguments = arguments
        self.sets = sets
        self.covariances = covariances
        """For each block, its observed variables and their covariances."""

    def allows(self, relation: Relation, switches: Switches) -> bool:
        return relation.efa is not None

    def within_block(self, parameters: list[Parameter], block: Block, switches: Switches) -> list[Parameter]:
        for own in sets_in(block, parameters[0].block):
            parameters = identification.opened(parameters, own, block)
        return parameters

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """The variances set the leaders' scales, as with `std_lv`."""
        parameters = resolve_labels(parameters, blocks)
        leaders = [family[0] for family in families_of(parameters, self.sets)]
        scaled = {(own.block, factor) for own in leaders for factor in own.factors}
        return [p.fixed_at(1.0) if p.is_variance and p.free and (p.block, p.lhs) in scaled else p for p in parameters]

    def finished(self, table: ParameterTable) -> ParameterTable:
        parameters = list(table.parameters)
        plans = self._plans(table)
        for plan in plans:
            identification.check_scales(parameters, plan.leader, plan.recipe.orthogonal)
            if plan.is_rigid:
                identification.standardize(parameters, plan.leader)
        parameters = resolve_labels(parameters, table.blocks)
        for plan in plans:
            identification.check_closed(parameters, plan.turnings, plan.is_rigid)
            identification.check_unconstrained(table, plan.turnings)
        for plan in plans:
            own = plan.leader.set
            block = table.blocks[own.block]
            cov = item_covariances(own.items, block.roles, *self.covariances[own.block])
            cov = _in_model_units(cov, own, table)
            anchors = write_starts(parameters, plan.turnings, cov)
            identification.standardize(parameters, plan.leader)
            identification.anchor(parameters, plan.leader, anchors)
        table = table.with_parameters(resolve_labels(parameters, table.blocks))
        for plan in plans:
            table = with_bounded_communalities(table, plan.leader)
        return table

    def unfinished(self, table: ParameterTable) -> ParameterTable:
        parameters = list(table.parameters)
        for plan in self._plans(table):
            identification.release(parameters, plan.turnings, correlations=True)
        return without_bounded_communalities(table.with_parameters(parameters))

    def reported(self, optimum: Optimum) -> Rotated:
        return Rotated(optimum, self._plans(optimum.model.table))

    def _plans(self, table: ParameterTable) -> list[Plan]:
        plans = []
        for family in families_of(table.parameters, self.sets):
            turnings = tuple(Turning(own, table.parameters) for own in family)
            plans.append(Plan(turnings, self._recipe(family[0], table)))
        return plans

    def _recipe(self, own: FactorSet, table: ParameterTable) -> Recipe:
        arguments = dict(self.arguments)
        for key in ("target", "target_mask"):
            if key in arguments and len(own.factors) > 1:
                group = table.blocks[own.block].group
                arguments[key] = own_target(key, arguments[key], own.name, group, table.group_count)
        return recipe_for(self.method, arguments, own.items, own.factors)


def _in_model_units(cov: Array, own: FactorSet, table: ParameterTable) -> Array:
    """An item with a scale factor, as under `correlation=True`, has loadings for a variance of 1."""
    scaled = {p.lhs for p in table.parameters if p.is_scale and p.block == own.block}
    units = np.where([item in scaled for item in own.items], np.sqrt(cov.diagonal()), 1.0)
    return cov / outer(units, units)
