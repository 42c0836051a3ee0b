"""The measurement blocks and the structural part of a model, cut from its parameter table."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.blocks import Block, roles_of
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter, Status, key_of, position_label
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, Relation

# Which parameters belong to which measurement block, and which to the structural part.


ONE_STEP = "Fit the model in one step, with ss.sem."


@dataclass(frozen=True)
class Division:
    factors: tuple[tuple[str, ...], ...]
    """Those of each measurement block."""
    indices: tuple[tuple[int, ...], ...]
    """Each block's loadings, residual variances and covariances, and intercepts, in all groups."""
    structural: tuple[int, ...]

    @property
    def measured(self) -> tuple[str, ...]:
        """The factors that have observed indicators."""
        return tuple(factor for block in self.factors for factor in block)


def division_of(table: ParameterTable, wanted: Sequence[Sequence[str]] = ()) -> Division:
    """Each factor is a block, but for those that `wanted` joins, or that the model links through their indicators."""
    factors = _measured_factors(table)
    factors_of = _factors_described(table, factors)
    _check_wanted(wanted, factors)
    block_of = {factor: frozenset([factor]) for factor in factors}
    for names in wanted:
        block_of.update(dict.fromkeys(names, frozenset(names)))
    listed = {name for names in wanted for name in names}

    for linked, cause in _links(table, factors_of):
        joined = frozenset().union(*(block_of[factor] for factor in linked))
        if len({block_of[factor] for factor in joined & listed}) > 1:
            names = listing(factor for factor in factors if factor in linked)
            raise SpecificationError(
                f"mm_list parts the factors {names}, which {cause} links. Put them in one list, or leave mm_list out."
            )
        block_of.update(dict.fromkeys(joined, joined))

    blocks = list(dict.fromkeys(block_of[factor] for factor in factors))
    return Division(
        factors=tuple(tuple(factor for factor in factors if factor in block) for block in blocks),
        indices=tuple(tuple(i for i, described in enumerate(factors_of) if described & block) for block in blocks),
        structural=tuple(i for i, described in enumerate(factors_of) if not described),
    )


def _measured_factors(table: ParameterTable) -> list[str]:
    """A higher-order factor is not among them: it relates factors, and so belongs to the structural part."""
    by_group = []
    for block in table.blocks:
        measured = []
        for factor, indicators in block.roles.indicators.items():
            observed = [name for name in indicators if name not in block.roles.indicators]
            if observed and len(observed) < len(indicators):
                raise SpecificationError(
                    f"'{factor}' has both observed and latent indicators, so it belongs to neither step. {ONE_STEP}"
                )
            if observed:
                measured.append(factor)
        by_group.append(measured)
    if not by_group[0]:
        raise SpecificationError(f"The model has no factor (=~), so there is nothing to measure first. {ONE_STEP}")
    if any(set(factors) != set(by_group[0]) for factors in by_group):
        raise SpecificationError(f"sam needs the same factors in every group. {ONE_STEP}")
    return by_group[0]


def _check_wanted(wanted: Sequence[Sequence[str]], factors: Sequence[str]) -> None:
    seen = set()
    for name in (name for names in wanted for name in names):
        if name not in factors:
            hint = suggestion(name, factors) or f" Those are {listing(factors)}."
            raise SpecificationError(f"mm_list names '{name}', which is not a factor with observed indicators.{hint}")
        if name in seen:
            raise SpecificationError(f"mm_list names '{name}' twice. A factor belongs to one block.")
        seen.add(name)


def _factors_described(table: ParameterTable, factors: Sequence[str]) -> list[frozenset[str]]:
    """For each parameter, the factors whose indicators it describes; none for a structural one."""
    measures: dict[tuple[int, str], frozenset[str]] = {}
    for index, block in enumerate(table.blocks):
        for factor in factors:
            for name in block.roles.indicators[factor]:
                measures[index, name] = measures.get((index, name), frozenset()) | {factor}
    return [_described_by(p, measures) for p in table.parameters]


def _described_by(p: Parameter, measures: dict[tuple[int, str], frozenset[str]]) -> frozenset[str]:
    left = measures.get((p.block, p.lhs), frozenset())
    right = measures.get((p.block, p.rhs), frozenset())
    if p.is_loading or p.is_intercept or not (left or right):
        return left | right
    if p.is_second_moment and left and right:
        return left | right
    indicator = p.lhs if left else p.rhs
    raise SpecificationError(
        f"'{p.name}' puts the indicator {indicator} into the structural part, and so belongs to neither step. "
        f"{ONE_STEP}"
    )


def _links(table: ParameterTable, factors_of: Sequence[frozenset[str]]) -> Iterator[tuple[frozenset[str], str]]:
    """The sets of factors that have to be measured together, each with its cause."""
    ties: dict[str, set[int]] = {}
    for i, p in enumerate(table.parameters):
        if len(factors_of[i]) > 1:
            yield factors_of[i], f"'{p.name}'"
        if p.label and p.free:
            ties.setdefault(f"the label '{p.label}'", set()).add(i)
    for constraint in table.formulas.constraints:
        ties[f"the constraint '{constraint_text(constraint)}'"] = table.formulas.indices_in(constraint)
    for cause, indices in ties.items():
        linked = frozenset().union(*(factors_of[i] for i in indices))
        if linked and not all(factors_of[i] for i in indices):
            raise SpecificationError(
                f"Measurement and structural parameters are estimated separately, but {cause} ties them. {ONE_STEP}"
            )
        if len(linked) > 1:
            yield linked, cause


# The factors' units and origins, which the first step sets and the second must keep.
#
# A fixed variance or intercept of a factor either sets its unit or origin, or else is a hypothesis. The first sort is
# fixed in the measurement block, where it holds for the total variance or the mean, and is free in the structural
# part. With the second sort it is the other way round.


def identifying_parameters(table: ParameterTable, factors: Collection[str]) -> set[int]:
    """The fixed variances and intercepts that set a unit or an origin of these factors."""
    constrained = {i for constraint in table.formulas.constraints for i in table.formulas.indices_in(constraint)}
    identifying = set()
    for i, p in enumerate(table.parameters):
        is_fixed_moment = not p.free and p.lhs in factors and (p.is_variance or p.is_intercept)
        if is_fixed_moment and not any(_is_anchored(table, anchor, constrained) for anchor in _anchors(table, p)):
            identifying.add(i)
    return identifying


def _anchors(table: ParameterTable, moment: Parameter) -> list[int]:
    """The loadings that could set a factor's unit, or the indicators' intercepts that could set its origin."""
    indices = table.block_indices[moment.block]
    if moment.is_variance:
        return [i for i in indices if table.parameters[i].is_loading and table.parameters[i].lhs == moment.lhs]
    indicators = table.blocks[moment.block].roles.indicators[moment.lhs]
    return [i for i in indices if table.parameters[i].is_intercept and table.parameters[i].lhs in indicators]


def _is_anchored(table: ParameterTable, i: int, constrained: Collection[int]) -> bool:
    """Whether a parameter is fixed, or shared with an earlier group or factor, so that no change of metric moves it."""
    p = table.parameters[i]
    if not p.free:
        return p.is_intercept or p.value != 0
    is_effect_coded = ("loadings" if p.is_loading else "intercepts") in table.switches.effect_coding
    if i in constrained and is_effect_coded:
        return True
    earlier = table.parameters[:i] if p.label else ()
    return any(other.label == p.label and _of_another_factor(table, other, p) for other in earlier)


def _of_another_factor(table: ParameterTable, other: Parameter, p: Parameter) -> bool:
    if other.block != p.block:
        return True
    if p.is_loading:
        return other.lhs != p.lhs
    indicators = table.blocks[p.block].roles.indicators.values()
    return not any(p.lhs in names and other.lhs in names for names in indicators)


def released(table: ParameterTable, indices: Collection[int], identifying: Collection[int]) -> ParameterTable:
    """Free these parameters. What the model holds equal to one of them, in another group, stays equal to it."""
    parameters = table.parameters
    changed = list(parameters)
    for i in sorted(indices):
        parameter = parameters[i]
        equal = [
            other
            for other, p in enumerate(parameters)
            if other not in identifying and not p.free and p.key == parameter.key and p.value == parameter.value
        ]
        label = position_label(i) if equal else ""
        for member in (i, *equal):
            changed[member] = parameters[member].freed()._replace(label=label)
    return table.with_parameters(changed)


def _is_moved(
    table: ParameterTable, moment: Parameter, identifying: Collection[int], measured: Collection[str]
) -> bool:
    """Whether the two steps together estimate a moment that sets the metric in the first.

    The residual variance of an explained factor is not its total variance, nor its intercept its mean if a predictor
    has a mean. So those are estimated, even where one step alone would fix them.
    """
    indices = table.block_indices[moment.block]
    predictors = _predictors(table, indices, moment.lhs)
    if moment.is_variance:
        return bool(predictors)
    centred = set()
    for i in indices:
        p = table.parameters[i]
        if not p.is_intercept or p.free or p.value or p.lhs not in table.blocks[p.block].roles.indicators:
            continue
        if i in identifying or (p.lhs not in measured and not _predictors(table, indices, p.lhs)):
            centred.add(p.lhs)
    return not centred.issuperset(predictors)


def _predictors(table: ParameterTable, indices: Sequence[int], name: str) -> list[str]:
    paths = [table.parameters[i] for i in indices if table.parameters[i].is_path]
    by_loading = [p.lhs for p in paths if p.is_loading and p.rhs == name]
    return by_loading + [p.rhs for p in paths if not p.is_loading and p.lhs == name]


# The models that the two steps fit, cut from the whole model's table.


@dataclass(frozen=True, eq=False)
class Part:
    table: ParameterTable
    indices: tuple[int, ...]
    """The indices in the whole table of its first parameters. Any further ones are not in that table."""
    factors: tuple[str, ...] = ()
    """Those that it measures."""


@dataclass(frozen=True, eq=False)
class Parts:
    whole: ParameterTable
    blocks: tuple[Part, ...]
    structure: Part
    """With the measured factors as observed variables."""
    released: int
    """How many free parameters of `whole` only repeat the metric that the first step has set."""
    is_standardized: bool
    """Whether a variance, and not a loading, sets the unit of some measured factor."""


def parts_of(table: ParameterTable, wanted: Sequence[Sequence[str]], is_local: bool) -> Parts:
    if is_local:
        table = _with_covarying_predictors(table, division_of(table, wanted))
    division = division_of(table, wanted)
    table = _with_equal_pairs(table, division)
    identifying = identifying_parameters(table, division.measured)
    moved = {i for i in identifying if _is_moved(table, table.parameters[i], identifying, division.measured)}
    whole = released(table, moved, identifying)
    blocks = tuple(
        _block(table, factors, indices, identifying)
        for factors, indices in zip(division.factors, division.indices, strict=True)
    )
    structure = _structure(released(table, identifying, identifying), division)
    count = sum(whole.parameters[i].free for i in identifying)
    is_standardized = any(table.parameters[i].is_variance for i in identifying)
    return Parts(whole, blocks, structure, count, is_standardized)


def _with_covarying_predictors(table: ParameterTable, division: Division) -> ParameterTable:
    """As in lavaan, the local method lets all exogenous variables covary, unless the model says otherwise.

    The whole model needs those covariances too: its standard errors and standardized estimates depend on them.
    """
    structure = _structure(table, division).table
    added = []
    for index, block in enumerate(structure.blocks):
        present = {structure.parameters[i].key for i in structure.block_indices[index]}
        for first, second in combinations(block.roles.covariates, 2):
            if key_of(first, COVARIANCE, second) not in present:
                added.append(Parameter(index, first, COVARIANCE, second))
    return with_free_covariates(table.with_parameters([*table.parameters, *added])) if added else table


def _with_equal_pairs(table: ParameterTable, division: Division) -> ParameterTable:
    """Two indicators alone cannot identify a factor. As in lavaan, their loadings are then held equal."""
    parameters = list(table.parameters)
    notes = []
    for factors, indices in zip(division.factors, division.indices, strict=True):
        pairs = [
            [r for r in indices if parameters[r].is_loading and parameters[r].block == g]
            for g in range(len(table.blocks))
        ]
        is_unidentified = all(len(pair) == 2 and _is_unidentified(parameters, pair, indices) for pair in pairs)
        if len(factors) > 1 or not is_unidentified:
            continue
        for pair in pairs:
            fixed = [parameters[i].value for i in pair if not parameters[i].free]
            label = parameters[pair[0]].label or position_label(pair[0])
            for i in pair:
                parameters[i] = parameters[i].fixed_at(fixed[0]) if fixed else parameters[i]._replace(label=label)
        notes.append(
            f"'{factors[0]}' has only two indicators, which cannot identify it alone, so their loadings are held "
            "equal. To estimate both, put it in one list of mm_list with a factor that it correlates with."
        )
    return replace(table, parameters=tuple(parameters), notes=(*table.notes, *notes))


def _is_unidentified(parameters: Sequence[Parameter], pair: Sequence[int], indices: Sequence[int]) -> bool:
    """Whether nothing that the user wrote makes up for the missing indicator."""
    first, second = (parameters[i] for i in pair)
    if not (first.free or second.free) or (first.label and first.label == second.label):
        return False
    variances = [parameters[i] for i in indices if parameters[i].is_variance and parameters[i].block == first.block]
    is_tied = bool(variances[0].label) and variances[0].label == variances[1].label
    return all(p.free for p in variances) and not is_tied


def _block(table: ParameterTable, factors: Sequence[str], indices: Sequence[int], identifying: Collection[int]) -> Part:
    """A factor model in which nothing restricts the factors' moments."""
    factor_moments = []
    for i, p in enumerate(table.parameters):
        if p.lhs in factors and (p.is_variance or p.is_intercept):
            bare = Parameter(p.block, p.lhs, p.op, p.rhs)
            factor_moments.append(bare.fixed_at(p.value) if i in identifying else bare)
    for index in range(len(table.blocks)):
        factor_moments += [Parameter(index, first, COVARIANCE, second) for first, second in combinations(factors, 2)]
    blocks = []
    for index, block in enumerate(table.blocks):
        relations = _paths([table.parameters[i] for i in indices], index)
        blocks.append(replace(block, relations=relations, roles=roles_of(relations)))
    return replace(_part(table, indices, factor_moments, blocks), factors=tuple(factors))


def with_free_covariates(table: ParameterTable) -> ParameterTable:
    parameters = tuple(p.freed() if p.status is Status.COVARIATE else p for p in table.parameters)
    return replace(table, parameters=parameters, switches=replace(table.switches, fixed_x=False))


def _structure(table: ParameterTable, division: Division) -> Part:
    indices = division.structural
    table = with_free_covariates(table)
    blocks = []
    for index, block in enumerate(table.blocks):
        parameters = [table.parameters[i] for i in indices if table.parameters[i].block == index]
        relations = _paths(parameters, index)
        with_variance = {p.lhs for p in parameters if p.is_variance}
        observed = (*division.measured, *(name for name in block.roles.observed if name in with_variance))
        blocks.append(replace(block, relations=relations, roles=replace(roles_of(relations), observed=observed)))
    return _part(table, indices, (), blocks)


def _paths(parameters: Sequence[Parameter], index: int) -> tuple[Relation, ...]:
    paths = [p for p in parameters if p.block == index and (p.is_path or p.is_placeholder)]
    return tuple(Relation(p.lhs, p.op, "" if p.is_placeholder else p.rhs) for p in paths)


def _part(table: ParameterTable, indices: Sequence[int], further: Sequence[Parameter], blocks: Sequence[Block]) -> Part:
    parameters = (*(table.parameters[i] for i in indices), *further)
    switches = replace(table.switches, fixed_x=False)
    new_index = {old: new for new, old in enumerate(indices)}
    labels = {label: new_index[old] for label, old in table.formulas.rows.items() if old in new_index}
    return Part(ParameterTable(parameters, tuple(blocks), table.formulas.among(labels), switches), tuple(indices))
