"""`efa("name")*` in a model: its options, and its steps from the model text to the rotated estimates."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import outer
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.options.registry import ModelFeature
from semsyntax.models.exploratory import identification
from semsyntax.models.exploratory.criteria import ROTATIONS
from semsyntax.models.exploratory.identification import FactorParameters, LinkedSets, linked_sets, sets_in
from semsyntax.models.exploratory.rotated import Rotated
from semsyntax.models.exploratory.rotation_settings import read_arguments, rotation_settings, target_of_block
from semsyntax.models.exploratory.starts import item_covariances, write_starts
from semsyntax.spec.blocks import Block
from semsyntax.spec.equality import resolve_labels
from semsyntax.spec.parameter import Parameter, Switches
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Relation


class Exploratory(ModelFeature):
    """The model is fitted with unrotated factors, whatever the loss, and their rotation is reported."""

    def __init__(self, request: Request) -> None:
        self.method = ROTATIONS[request.options.get("rotation", "geomin")]
        self.arguments = read_arguments(request.options.get("rotation_args", {}))
        if request.options.get("orthogonal"):
            self.arguments.setdefault("orthogonal", True)
        self.sets = [each for index, block in enumerate(request.blocks) for each in sets_in(block, index)]
        self.levels = [(block.group, block.level) for block in request.blocks]

    def rules(self, groups: Sequence[GroupSample]) -> Rules:
        self.covariances = [groups[group].level_covariances(level) for group, level in self.levels]
        """For each block, its observed variables and their covariances."""
        return self if self.sets else _NothingToRotate()

    def allows(self, relation: Relation, switches: Switches) -> bool:
        return relation.efa is not None

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        for factor_set in self.sets:
            parameters = identification.with_free_loadings(parameters, factor_set, blocks[factor_set.block])
        return parameters

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """The variances set the scales of the reference sets, as with `std_lv`."""
        parameters = resolve_labels(parameters, blocks)
        references = [members[0] for members in linked_sets(parameters, self.sets)]
        scaled = {(reference.block, factor) for reference in references for factor in reference.factors}
        return [p.fixed_at(1.0) if p.is_variance and p.free and (p.block, p.lhs) in scaled else p for p in parameters]

    def finished(self, table: ParameterTable) -> ParameterTable:
        parameters = list(table.parameters)
        families = self._families(table)
        for family in families:
            identification.check_scales(parameters, family.reference, family.settings.orthogonal)
            if family.is_orthogonal:
                identification.standardize(parameters, family.reference)
        parameters = resolve_labels(parameters, table.blocks)
        for family in families:
            identification.check_invariant(parameters, family)
            identification.check_unconstrained(table, family)
        for family in families:
            anchors = write_starts(parameters, family, self._item_covariances(family.reference, table))
            identification.standardize(parameters, family.reference)
            identification.anchor(parameters, family.reference, anchors)
        table = table.with_parameters(resolve_labels(parameters, table.blocks))
        for family in families:
            table = identification.with_bounded_communalities(table, family.reference)
        return table

    def unfinished(self, table: ParameterTable) -> ParameterTable:
        parameters = list(table.parameters)
        for family in self._families(table):
            identification.release(parameters, family, correlations=True)
        return identification.without_bounded_communalities(table.with_parameters(parameters))

    def reported(self, optimum: Optimum) -> Rotated:
        return Rotated(optimum, self._families(optimum.model.table))

    def _families(self, table: ParameterTable) -> list[LinkedSets]:
        families = []
        for sets in linked_sets(table.parameters, self.sets):
            members = [FactorParameters(each, table.parameters) for each in sets]
            reference = sets[0]
            group = table.blocks[reference.block].group
            arguments = dict(self.arguments)
            for key in ("target", "target_mask"):
                if key in arguments and len(reference.factors) > 1:
                    arguments[key] = target_of_block(key, arguments[key], reference.name, group, table.group_count)
            settings = rotation_settings(self.method, arguments, reference.items, reference.factors)
            families.append(LinkedSets(members, settings))
        return families

    def _item_covariances(self, member: FactorParameters, table: ParameterTable) -> Array:
        """An item with a scale factor, as under `correlation=True`, has loadings for a variance of 1."""
        cov = item_covariances(member.items, table.blocks[member.block].roles, *self.covariances[member.block])
        scaled = {p.lhs for p in table.parameters if p.is_scale and p.block == member.block}
        units = np.where([item in scaled for item in member.items], np.sqrt(cov.diagonal()), 1.0)
        return cov / outer(units, units)


class _NothingToRotate(Rules):
    def notes(self, switches: Switches) -> list[str]:
        return [
            "The rotation has no effect, because the model has no exploratory factor. Write those as "
            'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + ...'
        ]
