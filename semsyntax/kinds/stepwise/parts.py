"""The models that the two steps fit, cut from the whole model's table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from semsyntax.kinds.stepwise.division import Division, division_of
from semsyntax.kinds.stepwise.metric import released, with_residual_metric
from semsyntax.spec.blocks import Block
from semsyntax.spec.formulas import Formulas
from semsyntax.spec.parameter import Parameter, Status, key_of, position_label
from semsyntax.spec.roles import Roles, roles_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import COVARIANCE
from semsyntax.syntax.statements import Relation


@dataclass(frozen=True, eq=False)
class Part:
    table: ParameterTable
    rows: tuple[int, ...]
    """The rows of the whole table that its first rows stand for. Any others are its own."""


@dataclass(frozen=True, eq=False)
class Parts:
    whole: ParameterTable
    division: Division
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
    whole, setting = with_residual_metric(table, division)
    blocks = tuple(_block(table, *own, setting) for own in zip(division.factors, division.rows, strict=True))
    structure = _structure(table.with_parameters(released(table.parameters, setting, setting)), division)
    count = sum(whole.parameters[row].free for row in setting)
    return Parts(whole, division, blocks, structure, count, any(table.parameters[row].is_variance for row in setting))


def _with_covarying_predictors(table: ParameterTable, division: Division) -> ParameterTable:
    """As in lavaan, the local method lets all exogenous variables covary, unless the model says otherwise.

    The whole model needs those covariances too: its standard errors and standardized estimates depend on them.
    """
    structure = _structure(table, division).table
    added = []
    for index, block in enumerate(structure.blocks):
        present = {structure.parameters[row].key for row in structure.block_rows[index]}
        for first, second in combinations(block.roles.covariates, 2):
            if key_of(first, COVARIANCE, second) not in present:
                added.append(Parameter(index, first, COVARIANCE, second))
    return with_free_covariates(table.with_parameters([*table.parameters, *added])) if added else table


def _with_equal_pairs(table: ParameterTable, division: Division) -> ParameterTable:
    """Two indicators alone cannot identify a factor. As in lavaan, their loadings are then held equal."""
    parameters = list(table.parameters)
    notes = []
    for factors, rows in zip(division.factors, division.rows, strict=True):
        pairs = [
            [r for r in rows if parameters[r].is_loading and parameters[r].block == g] for g in range(len(table.blocks))
        ]
        is_open = all(len(pair) == 2 and _is_open(parameters, pair, rows) for pair in pairs)
        if len(factors) > 1 or not is_open:
            continue
        for pair in pairs:
            _equate(parameters, pair)
        notes.append(
            f"'{factors[0]}' has only two indicators, which cannot identify it alone, so their loadings are held "
            "equal. To estimate both, put it in one list of mm_list with a factor that it correlates with."
        )
    return replace(table, parameters=tuple(parameters), notes=(*table.notes, *notes))


def _is_open(parameters: Sequence[Parameter], pair: Sequence[int], rows: Sequence[int]) -> bool:
    """Whether nothing that the user wrote makes up for the missing indicator."""
    first, second = (parameters[row] for row in pair)
    if not (first.free or second.free) or (first.label and first.label == second.label):
        return False
    variances = [
        parameters[row] for row in rows if parameters[row].is_variance and parameters[row].block == first.block
    ]
    is_tied = bool(variances[0].label) and variances[0].label == variances[1].label
    return all(p.free for p in variances) and not is_tied


def _equate(parameters: list[Parameter], pair: Sequence[int]) -> None:
    fixed = [parameters[row].value for row in pair if not parameters[row].free]
    label = parameters[pair[0]].label or position_label(pair[0])
    for row in pair:
        parameters[row] = parameters[row].fixed_at(fixed[0]) if fixed else parameters[row]._replace(label=label)


def _block(table: ParameterTable, factors: Sequence[str], rows: Sequence[int], setting: Collection[int]) -> Part:
    """A factor model in which nothing restricts the factors' own moments."""
    own = []
    for row, p in enumerate(table.parameters):
        if p.lhs in factors and (p.is_variance or p.is_intercept):
            bare = Parameter(p.block, p.lhs, p.op, p.rhs)
            own.append(bare.fixed_at(p.value) if row in setting else bare)
    for index in range(len(table.blocks)):
        own += [Parameter(index, first, COVARIANCE, second) for first, second in combinations(factors, 2)]
    blocks = []
    for index, block in enumerate(table.blocks):
        relations = _paths([table.parameters[row] for row in rows], index)
        blocks.append(replace(block, relations=relations, roles=roles_of(relations)))
    return _part(table, rows, own, blocks)


def with_free_covariates(table: ParameterTable) -> ParameterTable:
    parameters = tuple(p.freed() if p.status is Status.COVARIATE else p for p in table.parameters)
    return replace(table, parameters=parameters, switches=replace(table.switches, fixed_x=False))


def _structure(table: ParameterTable, division: Division) -> Part:
    rows = division.structural_rows
    table = with_free_covariates(table)
    blocks = []
    for index, block in enumerate(table.blocks):
        parameters = [table.parameters[row] for row in rows if table.parameters[row].block == index]
        relations = _paths(parameters, index)
        roles = _structural_roles(block.roles, relations, parameters, division.measured)
        blocks.append(replace(block, relations=relations, roles=roles))
    return _part(table, rows, (), blocks)


def _structural_roles(
    whole: Roles, relations: Sequence[Relation], parameters: Sequence[Parameter], measured: Sequence[str]
) -> Roles:
    varying = {p.lhs for p in parameters if p.is_variance}
    observed = (*measured, *(name for name in whole.observed if name in varying))
    return replace(roles_of(relations), observed=observed)


def _paths(parameters: Sequence[Parameter], index: int) -> tuple[Relation, ...]:
    paths = [p for p in parameters if p.block == index and (p.is_path or p.is_placeholder)]
    return tuple(Relation(p.lhs, p.op, "" if p.is_placeholder else p.rhs) for p in paths)


def _part(table: ParameterTable, rows: Sequence[int], own: Sequence[Parameter], blocks: Sequence[Block]) -> Part:
    parameters = (*(table.parameters[row] for row in rows), *own)
    switches = replace(table.switches, fixed_x=False)
    return Part(ParameterTable(parameters, tuple(blocks), _formulas(table.formulas, rows), switches), tuple(rows))


def _formulas(formulas: Formulas, rows: Sequence[int]) -> Formulas:
    """The constraints and definitions that use only these rows, renumbered."""
    place = {row: index for index, row in enumerate(rows)}
    labels = {label: place[row] for label, row in formulas.rows.items() if row in place}
    known = set(labels)
    order = []
    for definition in formulas.order:
        if known.issuperset(definition.expression.names):
            known.add(definition.name)
            order.append(definition)
    constraints = tuple(c for c in formulas.constraints if known.issuperset({*c.lhs.names, *c.rhs.names}))
    return Formulas(tuple(order), constraints, labels, tuple(order))
