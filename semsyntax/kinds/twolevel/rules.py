"""The defaults of a two-level model."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from semsyntax.compiler.continuous import CompiledBlock, ContinuousBlock
from semsyntax.kinds.twolevel.levels import WITHIN, pairs, slopes_of
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable


class TwoLevelRules(Rules):
    """A variable at both levels has its intercept at level 2. A random slope has its mean and variance there."""

    describes_data = True

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        groups = pairs(blocks)
        slopes = [slopes_of(within) for within, _ in groups]
        paths = [{(slope.outcome, slope.covariate) for slope in own} for own in slopes]
        names = [{slope.name for slope in own} for own in slopes]
        changed = []
        for parameter in parameters:
            block = blocks[parameter.block]
            if block.level == WITHIN:
                changed.append(_within(parameter, groups[block.group][1], paths[block.group]))
            else:
                changed.append(_between(parameter, block, names[block.group], switches))
        return changed

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        groups = pairs(blocks)
        shifted = [_with_within_means(within, between) for within, between in groups]
        changed = []
        for parameter in parameters:
            block = blocks[parameter.block]
            is_default_mean = parameter.is_intercept and not parameter.written
            if is_default_mean and parameter.status is Status.COVARIATE and parameter.lhs in shifted[block.group]:
                # The sample mean is the sum of both parts' means, so it is not that of the between part.
                changed.append(parameter.freed())
            elif (
                is_default_mean and block.level == WITHIN and _has_split_indicator(parameter.lhs, *groups[block.group])
            ):
                # Equal intercepts free the factors' means in later groups, but groups of clusters differ at level 2.
                changed.append(parameter.fixed_at(0.0))
            else:
                changed.append(parameter)
        return changed

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompiledBlock | None:
        if table.blocks[index].level == WITHIN:
            return None
        return ContinuousBlock(with_slopes(ram, table.blocks[index - 1]), free, means=True)


def with_slopes(between: Ram, within: Block) -> Ram:
    """The likelihood needs the moments of the slopes, so they count among the modelled variables."""
    slopes = {slope.name for slope in slopes_of(within)}
    return replace(between, p=between.p + len(slopes))


def _within(parameter: Parameter, between: Block, random_paths: Collection[tuple[str, str]]) -> Parameter:
    if parameter.is_regression and (parameter.lhs, parameter.rhs) in random_paths:
        return parameter.fixed_at(0.0)
    if parameter.is_intercept and not parameter.written and parameter.lhs in between.roles.observed:
        return parameter.fixed_at(0.0)
    return parameter


def _between(parameter: Parameter, block: Block, slopes: Collection[str], switches: Switches) -> Parameter:
    """A slope has the units of its data, so no default that sets a factor's scale or origin applies to it."""
    if parameter.lhs not in slopes:
        return parameter
    if parameter.is_intercept and not parameter.written:
        return parameter.freed()
    if parameter.is_variance and switches.std_lv and not _has_written_value(parameter, block):
        return parameter.freed()
    return parameter


def _has_written_value(variance: Parameter, block: Block) -> bool:
    own = (r for r in block.relations if r.is_variance and r.lhs == variance.lhs and r.modifiers.fixed)
    return any(r.modifiers.fixed[block.group % len(r.modifiers.fixed)] is not None for r in own)


def _with_within_means(within: Block, between: Block) -> set[str]:
    """The variables at both levels whose within part gets a mean: a written one, or that of a cause at level 1."""
    carriers = {name for name in within.roles.observed if name not in between.roles.observed}
    carriers.update(relation.lhs for relation in within.relations if relation.is_intercept)
    arrows = [(r.rhs, r.lhs) if r.is_regression else (r.lhs, r.rhs) for r in within.relations if r.is_path]
    while reached := {target for source, target in arrows if source in carriers} - carriers:
        carriers |= reached
    return carriers.intersection(between.roles.observed)


def _has_split_indicator(name: str, within: Block, between: Block) -> bool:
    """Whether this is a factor that measures, itself or through other factors, a variable at both levels."""
    reached = {name}
    while more := {item for factor in reached for item in within.roles.indicators.get(factor, ())} - reached:
        reached |= more
    return name in within.roles.latent and not reached.isdisjoint(between.roles.observed)
