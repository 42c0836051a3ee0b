"""The defaults of a two-level model."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.fitted import Reported
from semsyntax.models.twolevel.boundary import boundary_problems
from semsyntax.models.twolevel.centring import origin_problems
from semsyntax.models.twolevel.levels import WITHIN, pairs, slopes_of
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.blocks import CompiledBlock, ContinuousBlock
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, written_name


class SlopeCovariance(NamedTuple):
    """A covariance of a random slope and a random intercept that the model gets without writing it."""

    slope: str
    intercept: str
    covariate: str

    @property
    def line(self) -> str:
        return f"{written_name(self.intercept)} ~~ {written_name(self.slope)}"


@dataclass(frozen=True)
class TwoLevelRules(Rules):
    """A variable at both levels has its intercept at level 2. A random slope has its mean and variance there."""

    incomplete: frozenset[str] = frozenset()
    """The variables with missing values."""
    covariances: tuple[tuple[SlopeCovariance, ...], ...] = ()
    """For each group."""
    warnings: tuple[str, ...] = ()

    describes_data = True

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        if block.level == WITHIN or not self.covariances:
            return added
        cells = dict.fromkeys((each.intercept, each.slope) for each in self.covariances[block.group])
        known = {*block.roles.observed, *block.roles.latent}
        return added + [Parameter(index, a, COVARIANCE, b) for a, b in cells if {a, b} <= known]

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
        estimated = [self._estimated_covariates(within, between) for within, between in groups]
        changed = []
        for parameter in parameters:
            block = blocks[parameter.block]
            is_default_mean = parameter.is_intercept and not parameter.written
            if parameter.status is Status.COVARIATE and estimated[block.group] & {parameter.lhs, parameter.rhs}:
                changed.append(parameter.freed())
            elif (
                is_default_mean and block.level == WITHIN and _has_split_indicator(parameter.lhs, *groups[block.group])
            ):
                # Equal intercepts free the factors' means in later groups, but groups of clusters differ at level 2.
                changed.append(parameter.fixed_at(0.0))
            else:
                changed.append(parameter)
        return changed

    def _estimated_covariates(self, within: Block, between: Block) -> set[str]:
        """The parts of a covariate at both levels are latent, so their moments are parameters.

        Its regression on the other covariates is then conditional on their sample moments, if they are complete.
        """
        covariates = {*within.roles.covariates, *between.roles.covariates}
        split = covariates.intersection(within.roles.observed, between.roles.observed)
        return split | (covariates & self.incomplete) if split else split

    def notes(self, switches: Switches) -> list[str]:
        of_covariances = [
            f"'{added.covariate}' is not centred, so '{added.line}' was added at level 2. Without it, the variance of "
            f"the slope would depend on where '{added.covariate}' is 0. Write '{added.line}' at level 2 to confirm it."
            for own in self.covariances
            for added in own
        ]
        return list(dict.fromkeys([*of_covariances, *self.warnings]))

    def reported(self, optimum: Optimum) -> Reported:
        return _TwoLevelReported(optimum)

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompiledBlock | None:
        if table.blocks[index].level == WITHIN:
            return None
        return ContinuousBlock(with_slopes(ram, table.blocks[index - 1]), free, means=True)


class _TwoLevelReported(Reported):
    @property
    def npar(self) -> int:
        """As in lavaan, the moments of covariates do not count under `fixed_x`, even where they are estimated."""
        table = self.table
        if not table.switches.fixed_x:
            return self.optimum.npar
        unwritten = (p for p in table.parameters if p.free and not p.written)
        return self.optimum.npar - sum(_is_of_covariates(p, table.blocks[p.block]) for p in unwritten)

    def problems(self) -> list[str]:
        return boundary_problems(self.optimum.descent) + origin_problems(self.model, self.optimum.samples)


def _is_of_covariates(parameter: Parameter, block: Block) -> bool:
    covariates = block.roles.covariates
    return parameter.lhs in covariates and (parameter.is_intercept or parameter.rhs in covariates)


def slope_covariances(within: Block, between: Block, uncentred: Collection[str]) -> tuple[SlopeCovariance, ...]:
    """Those that the origin of a covariate calls for.

    Moving it by c turns the intercept u into u + c·s. A covariance of 0 can therefore hold at one origin only.
    """
    written = {frozenset((r.lhs, r.rhs)) for r in between.relations if r.is_second_moment}
    found = []
    for slope in slopes_of(within):
        intercept = _random_intercept(slope.outcome, within, between)
        if intercept is None or slope.covariate not in uncentred or frozenset((slope.name, intercept)) in written:
            continue
        if intercept not in _effects_of(slope.name, between) and slope.name not in _effects_of(intercept, between):
            found.append(SlopeCovariance(slope.name, intercept, slope.covariate))
    return tuple(found)


def main_effect_notes(within: Block, between: Block, uncentred: Collection[str]) -> Iterator[str]:
    """A predictor of a slope alone has no effect where the covariate is 0, which is an arbitrary place."""
    paths = [(r.lhs, r.rhs) for r in between.relations if r.is_regression]
    for slope in slopes_of(within):
        intercept = _random_intercept(slope.outcome, within, between)
        if intercept is None or slope.covariate not in uncentred:
            continue
        for outcome, predictor in paths:
            if outcome == slope.name and predictor != intercept and intercept not in _effects_of(predictor, between):
                line = f"{written_name(intercept)} ~ {written_name(predictor)}"
                yield (
                    f"'{predictor}' predicts the slope '{slope.name}' and not the intercept, so its effect on the "
                    f"slope depends on where '{slope.covariate}' is 0. Add '{line}' at level 2, with 0* if "
                    "that effect is known to be absent."
                )


def _random_intercept(outcome: str, within: Block, between: Block) -> str | None:
    """The outcome's counterpart at level 2: itself, or a factor with the same indicators."""
    if outcome in between.roles.observed or outcome in between.roles.latent:
        return outcome
    indicators = set(within.roles.indicators.get(outcome, ()))
    return next((name for name, own in between.roles.indicators.items() if own and set(own) == indicators), None)


def _effects_of(name: str, block: Block) -> set[str]:
    """The variables to which paths lead from this one."""
    arrows = [(r.rhs, r.lhs) if r.is_regression else (r.lhs, r.rhs) for r in block.relations if r.is_path]
    reached = {name}
    while more := {target for source, target in arrows if source in reached} - reached:
        reached |= more
    return reached - {name}


def with_slopes(between: Ram, within: Block) -> Ram:
    """The likelihood needs the moments of the slopes, so they count among the modelled variables."""
    ends = [between.variables.index(slope.name) + 1 for slope in slopes_of(within)]
    return replace(between, p=max(ends, default=between.p))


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


def _has_split_indicator(name: str, within: Block, between: Block) -> bool:
    """Whether this is a factor that measures, itself or through other factors, a variable at both levels."""
    reached = {name}
    while more := {item for factor in reached for item in within.roles.indicators.get(factor, ())} - reached:
        reached |= more
    return name in within.roles.latent and not reached.isdisjoint(between.roles.observed)
