"""The parameter table, with the defaults filled in, and that of the baseline model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block, Roles, group_count
from semsyntax.spec.defaults import default_parameters, written_parameters
from semsyntax.spec.equality import effect_coded, equal_across_groups, resolve_labels, with_partial_freedom
from semsyntax.spec.formulas import Formulas, formulas_of
from semsyntax.spec.notes import specification_notes
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import REGRESSION, Moderation, Relation, Statement


@dataclass(frozen=True, eq=False)
class ParameterTable:
    parameters: tuple[Parameter, ...]
    blocks: tuple[Block, ...]
    formulas: Formulas
    switches: Switches
    rules: tuple[Rules, ...] = ()
    notes: tuple[str, ...] = ()

    @lazy
    def block_indices(self) -> list[list[int]]:
        """The indices of each block's parameters."""
        indices: list[list[int]] = [[] for _ in self.blocks]
        for index, parameter in enumerate(self.parameters):
            indices[parameter.block].append(index)
        return indices

    def cell_indices(self, block: int) -> list[int]:
        """The indices of a block's parameters, less those whose place in the RAM matrices a hidden one takes."""
        indices = self.block_indices[block]
        taken = {self.parameters[index].key for index in indices if self.parameters[index].hidden}
        if not taken:
            return indices
        return [i for i in indices if self.parameters[i].hidden or self.parameters[i].key not in taken]

    @property
    def group_count(self) -> int:
        return group_count(self.blocks)

    @lazy
    def thresholds(self) -> Mapping[str, int]:
        """The number of thresholds of each variable that has some."""
        distinct = dict.fromkeys(p.key for p in self.parameters if p.is_threshold)
        return dict(Counter(name for name, _, _ in distinct))

    @property
    def auxiliary(self) -> tuple[str, ...]:
        """The variables that only help with missing values. Their parameters are not shown."""
        return self.blocks[0].roles.auxiliary

    @property
    def data_rules(self) -> tuple[Rules, ...]:
        """Those that hold for every model of the same data."""
        return tuple(rules for rules in self.rules if rules.describes_data)

    def describe(self, index: int) -> str:
        """A parameter's name in a message."""
        parameter = self.parameters[index]
        return parameter.name + self.place(parameter.block)

    def place(self, index: int) -> str:
        """A block's group and level in brackets, after a space; nothing if it is the only one."""
        block = self.blocks[index]
        places = [str(block.label)] if self.group_count > 1 else []
        if block.level is not None:
            places.append(f"level {block.level}")
        return f" [{', '.join(places)}]" if places else ""

    def with_parameters(self, parameters: Sequence[Parameter]) -> "ParameterTable":
        """The table with changed or appended parameters. The old ones keep their places, for the formulas."""
        return replace(self, parameters=tuple(parameters))

    def finished(self) -> "ParameterTable":
        return reduce(lambda table, rules: rules.finished(table), self.rules, self)

    def unfinished(self) -> "ParameterTable":
        return reduce(lambda table, rules: rules.unfinished(table), reversed(self.rules), self)


def build_table(
    statements: Sequence[Statement], blocks: Sequence[Block], switches: Switches, rules: Sequence[Rules] = ()
) -> ParameterTable:
    if any(isinstance(each, Moderation) for each in statements) and not any(rule.reads_moderations for rule in rules):
        raise SpecificationError("This model cannot have a parameter that varies by case. Leave out its :~ lines.")
    parameters: list[Parameter] = []
    for index in range(len(blocks)):
        parameters += _block_parameters(blocks, index, switches, rules)
    for rule in rules:
        parameters = rule.among_blocks(parameters, blocks, switches)
    parameters, coding = effect_coded(parameters, blocks, switches.effect_coding)
    parameters = equal_across_groups(parameters, blocks, switches)
    for rule in rules:
        parameters = rule.across_blocks(parameters, blocks, switches)
    parameters = resolve_labels(parameters, blocks)

    notes = specification_notes(parameters, blocks, switches)
    notes += [note for rule in rules for note in rule.notes(switches)]
    formulas = formulas_of([*statements, *coding], parameters)
    table = ParameterTable(tuple(parameters), tuple(blocks), formulas, switches, tuple(rules), tuple(notes))
    return with_partial_freedom(table, coding).finished()


def _block_parameters(
    blocks: Sequence[Block], index: int, switches: Switches, rules: Sequence[Rules]
) -> list[Parameter]:
    """The written parameters of one block, then the rest."""
    block = blocks[index]
    written = written_parameters(block, index, group_count(blocks), switches, rules)
    added = default_parameters(index, block.roles, switches)
    for rule in rules:
        added = rule.defaults(added, index, block, switches)
    taken = {parameter.key for parameter in written if not parameter.is_loading}
    return written + [parameter for parameter in added if parameter.key not in taken]


# Variances that are 0 only because `auto_var` is off, and were probably forgotten.


def unwritten_zero_variances(table: ParameterTable, block: int) -> list[str]:
    if table.switches.auto_var:
        return []
    variances = (p for p in table.parameters if p.block == block and p.is_variance)
    return [p.lhs for p in variances if p.status is Status.FIXED and p.value == 0 and not p.written]


def require_enough_variances(table: ParameterTable) -> None:
    """Σ has no higher rank than there are variances."""
    for index, block in enumerate(table.blocks):
        forgotten = unwritten_zero_variances(table, index)
        if not forgotten or block.level is not None:
            continue
        variances = (p for p in table.parameters if p.block == index and p.is_variance)
        nonzero_count = sum(p.status is not Status.FIXED or p.value != 0 for p in variances)
        if nonzero_count < len(block.roles.observed):
            raise SpecificationError(
                f"The model has too few variances: those of {listing(forgotten)} are 0, because it does not write "
                "them and auto_var is off. Write them, or pass auto_var=True."
            )


# The baseline model, in which no variables but the covariates are related.


def independence_table(table: ParameterTable) -> ParameterTable:
    """Bentler and Bonett's (1980) null model of modified independence, for the variables of `table`.

    Variances, means and thresholds are free in every group, as are the covariances among the covariates.
    A model that is conditional on its covariates keeps their slopes.
    """
    original = table.switches
    switches = Switches(
        meanstructure=original.meanstructure,
        fixed_x=original.fixed_x,
        conditional_x=original.conditional_x,
        auto_cov_y=False,
    )
    blocks = [_independence_block(block, original) for block in table.blocks]
    return build_table((), blocks, switches, table.data_rules)


def related_covariates(roles: Roles, switches: Switches) -> tuple[str, ...]:
    """Those that covary in the baseline."""
    return roles.covariates if switches.fixed_x or switches.baseline_fixed_x_free_cov else ()


def _independence_block(block: Block, switches: Switches) -> Block:
    observed = block.roles.observed
    covariates = related_covariates(block.roles, switches)
    has_slopes = switches.conditional_x and switches.baseline_conditional_x_free_slopes
    relations = [Relation(y, REGRESSION, x) for y in observed if has_slopes and y not in covariates for x in covariates]
    roles = Roles(observed, (), {}, covariates, (), frozenset(), (), auxiliary=block.roles.auxiliary)
    return replace(block, relations=tuple(relations), roles=roles)
