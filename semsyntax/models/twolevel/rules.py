"""The defaults of a two-level model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from semsyntax.common.graphs import reachable
from semsyntax.models.twolevel.levels import WITHIN, Slope, arrows, pairs, slopes_of
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.blocks import CompiledBlock, ContinuousBlock
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, written_name


@dataclass(frozen=True)
class TwoLevelRules(Rules):
    """A variable at both levels has its intercept at level 2. A random slope has its mean and variance there."""

    incomplete: frozenset[str] = frozenset()
    """The variables with missing values."""
    covariances: tuple[tuple[int, str, str], ...] = ()
    """The group, the random intercept and the random slope of each covariance that is added at level 2."""
    warnings: tuple[str, ...] = ()

    describes_data = True

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        if block.level == WITHIN:
            return added
        known = {*block.roles.observed, *block.roles.latent}
        return added + [
            Parameter(index, intercept, COVARIANCE, slope)
            for group, intercept, slope in self.covariances
            if group == block.group and {intercept, slope} <= known
        ]

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        slopes = [slopes_of(within) for within in blocks[::2]]
        changed = []
        for parameter in parameters:
            block = blocks[parameter.block]
            between = blocks[2 * block.group + 1]
            is_default_mean = parameter.is_intercept and not parameter.written
            if block.level == WITHIN:
                # Level 2 has the mean of a random slope, and that of a random intercept.
                is_slope = parameter.is_regression and _is_random(parameter.lhs, parameter.rhs, slopes[block.group])
                if is_slope or (is_default_mean and parameter.lhs in between.roles.observed):
                    parameter = parameter.fixed_at(0.0)
            elif any(slope.name == parameter.lhs for slope in slopes[block.group]):
                # A slope has the units of its data, so no default that sets a factor's scale or origin applies to it.
                is_unit_variance = parameter.is_variance and switches.std_lv
                if is_default_mean or (is_unit_variance and not _fixes_variance(between, parameter.lhs)):
                    parameter = parameter.freed()
            changed.append(parameter)
        return changed

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        groups = pairs(blocks)
        estimated = [self._estimated_covariates(*both) for both in groups]
        changed = []
        for parameter in parameters:
            block = blocks[parameter.block]
            is_default_mean = block.level == WITHIN and parameter.is_intercept and not parameter.written
            if parameter.status is Status.COVARIATE and estimated[block.group] & {parameter.lhs, parameter.rhs}:
                parameter = parameter.freed()
            elif is_default_mean and _has_split_indicator(parameter.lhs, *groups[block.group]):
                # Equal intercepts free the factors' means in later groups, but groups of clusters differ at level 2.
                parameter = parameter.fixed_at(0.0)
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
        return list(self.warnings)

    def can_free(self, parameter: Parameter, table: ParameterTable) -> bool:
        """A slope is no factor, its mean is at level 2, and its covariate stays without a cause."""
        block = table.blocks[parameter.block]
        slopes = slopes_of(table.blocks[2 * block.group])
        if block.level != WITHIN:
            return not (parameter.is_loading and any(slope.name == parameter.lhs for slope in slopes))
        target = parameter.rhs if parameter.is_loading else parameter.lhs
        is_random = _is_random(target, parameter.rhs, slopes)
        return not (parameter.is_path and (is_random or any(slope.covariate == target for slope in slopes)))

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompiledBlock | None:
        if table.blocks[index].level == WITHIN:
            return None
        return ContinuousBlock(with_slopes(ram, table.blocks[index - 1]), free, means=True)


def two_level_rules(blocks: Sequence[Block], incomplete: frozenset[str], uncentred: Collection[str]) -> TwoLevelRules:
    """With the covariances and the warnings that the `uncentred` covariates of random slopes call for.

    Moving a covariate's origin by c turns the random intercept u into u + c·s, for the slope s. So a covariance of 0
    between u and s can hold at one origin only, and so can an effect on s without one on u.
    """
    covariances = []
    covariance_notes = []
    effect_notes = []
    for within, between in pairs(blocks):
        written = [{r.lhs, r.rhs} for r in between.relations if r.is_second_moment]
        paths = arrows(between)
        for slope, outcome, covariate in slopes_of(within):
            intercept = _random_intercept(outcome, within, between)
            if intercept is None or covariate not in uncentred:
                continue
            has_path = intercept in reachable([slope], paths) or slope in reachable([intercept], paths)
            if not has_path and {slope, intercept} not in written:
                covariances.append((within.group, intercept, slope))
                line = f"{written_name(intercept)} ~~ {written_name(slope)}"
                covariance_notes.append(
                    f"'{covariate}' is not centred, so '{line}' was added at level 2. Without it, the variance of "
                    f"the slope would depend on where '{covariate}' is 0. Write '{line}' at level 2 to confirm it."
                )
            for predictor in (r.rhs for r in between.relations if r.is_regression and r.lhs == slope):
                if intercept not in reachable([predictor], paths):
                    line = f"{written_name(intercept)} ~ {written_name(predictor)}"
                    effect_notes.append(
                        f"'{predictor}' predicts the slope '{slope}' and not the intercept, so its effect on the "
                        f"slope depends on where '{covariate}' is 0. Add '{line}' at level 2, with 0* if "
                        "that effect is known to be absent."
                    )
    notes = dict.fromkeys(covariance_notes + effect_notes)
    return TwoLevelRules(incomplete, tuple(dict.fromkeys(covariances)), tuple(notes))


def _random_intercept(outcome: str, within: Block, between: Block) -> str | None:
    """The outcome's counterpart at level 2: itself, or a factor with the same indicators."""
    if outcome in between.roles.observed or outcome in between.roles.latent:
        return outcome
    indicators = set(within.roles.indicators.get(outcome, ()))
    factors = between.roles.indicators
    return next((name for name in factors if factors[name] and set(factors[name]) == indicators), None)


def with_slopes(between: Ram, within: Block) -> Ram:
    """The likelihood needs the moments of the slopes, so they count among the modelled variables."""
    ends = [between.variables.index(slope.name) + 1 for slope in slopes_of(within)]
    return replace(between, p=max(ends, default=between.p))


def _is_random(outcome: str, covariate: str, slopes: Sequence[Slope]) -> bool:
    return any(slope.outcome == outcome and slope.covariate == covariate for slope in slopes)


def _fixes_variance(block: Block, name: str) -> bool:
    """Whether the model text fixes this variable's variance."""
    written = (r.modifiers.fixed for r in block.relations if r.is_variance and r.lhs == name)
    return any(values[block.group % len(values)] is not None for values in written if values)


def _has_split_indicator(name: str, within: Block, between: Block) -> bool:
    """Whether this is a factor that measures, itself or through other factors, a variable at both levels."""
    loadings = [(r.lhs, r.rhs) for r in within.relations if r.is_loading]
    return name in within.roles.latent and not reachable([name], loadings).isdisjoint(between.roles.observed)
