"""How `:~` changes the reading of a model."""

from collections.abc import Collection, Sequence

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.models.interactions.moderated.block import ModeratedBlock
from semsyntax.models.interactions.moderated.formulas import Moderations
from semsyntax.models.interactions.moderated.link import Link
from semsyntax.models.interactions.moderated.moderators import heads_of
from semsyntax.models.interactions.moderated.start import with_coefficients, without_moderation
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.defaults import described
from semsyntax.spec.equality import follow_references
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import MODERATION, Relation


class ModerationRules(Rules):
    reads_moderations = True

    def __init__(self, moderations: Moderations, groups: Sequence[GroupSample]) -> None:
        self.moderations = moderations
        self.groups = groups

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """A formula takes the place of a default, even of a marker's 1. Each new parameter gets a row."""
        moderations = self.moderations
        parameters = follow_references(parameters, blocks)
        first_blocks = {p.label: p.block for p in reversed(parameters) if p.label}
        moderations.check_labels(first_blocks)
        varying = [p for p in parameters if p.label in moderations.formulas]
        for index, block in enumerate(blocks):
            own = [p for p in varying if p.block == index]
            _refuse_fixed(own, block)
            _refuse_own_causes(own, [p for p in parameters if p.block == index], moderations)
        rows = [p._replace(status=Status.DERIVED, value=0.0) if p in varying else p for p in parameters]
        for name, formula in moderations.coefficients(first_blocks).items():
            users = (p.block for p in varying if formula in moderations.steps([p.label]))
            rows.append(Parameter(min(users), formula, MODERATION, name, label=name, written=True))
        return rows

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> ModeratedBlock:
        for row in table.formulas.rows.values():
            if table.parameters[row].status is Status.DERIVED:
                remedy = "Leave out effect_coding=." if table.switches.effect_coding else "Name its coefficients."
                raise SpecificationError(
                    f"'{table.describe(row)}' varies by row, so no constraint or := can use it. {remedy}"
                )
        return ModeratedBlock(ram, Link(self.moderations, ram, free, table, index), self.groups[index])

    def start_values(self, model: Model, samples: list[GroupSample], plain: bool, seed: int | None) -> Array:
        return with_coefficients(model, start_values(without_moderation(model), samples, plain, seed))


def _refuse_fixed(varying: Sequence[Parameter], block: Block) -> None:
    by_key = {p.key: p for p in varying}
    for relation in block.relations:
        parameter = by_key.get(Parameter(0, relation.lhs, relation.op, relation.rhs).key)
        if parameter is None:
            continue
        is_bounded = parameter.lower is not None or parameter.upper is not None
        if is_bounded or _is_fixed(relation, block.group):
            fault, remedy = ("bounded", "bound") if is_bounded else ("fixed", "number")
            raise SpecificationError(
                f"{described(relation)} is {fault}, and also varies by '{parameter.label} :~'. Remove the {remedy}."
            )


def _is_fixed(relation: Relation, group: int) -> bool:
    fixed = relation.modifiers.fixed
    value = fixed[group % len(fixed)] if fixed else None
    return value is not None and value == value


def _refuse_own_causes(varying: Sequence[Parameter], parameters: Sequence[Parameter], moderations: Moderations) -> None:
    """The rows' normal densities make a likelihood only if each moderator comes before what it moderates."""
    paths = [p for p in parameters if p.is_path and (p.free or p.value or p in varying)]
    effects = [(p.lhs, p.rhs) if p.is_loading else (p.rhs, p.lhs) for p in paths]
    by_moderator = {
        (column, head): p for p in varying for column in moderations.moderators([p.label]) for head in heads_of(p)
    }
    for (column, head), parameter in by_moderator.items():
        reached = [head]
        for variable in reached:
            following = (effect for cause, effect in (*effects, *by_moderator) if cause == variable)
            reached += [effect for effect in dict.fromkeys(following) if effect not in reached]
        if column in reached:
            raise SpecificationError(
                f"'{parameter.name}' cannot depend on data({column}), because the model has {column} depend on that "
                "parameter. A moderator must come before what it moderates."
            )
