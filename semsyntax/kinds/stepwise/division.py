"""Which rows of a model belong to which measurement block, and which to the structural part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable

ONE_STEP = "Fit the model in one step, with ss.sem."


@dataclass(frozen=True)
class Division:
    factors: tuple[tuple[str, ...], ...]
    """Those of each measurement block."""
    rows: tuple[tuple[int, ...], ...]
    """Each block's loadings, residual variances and covariances, and intercepts, in all groups."""
    structural_rows: tuple[int, ...]

    @property
    def measured(self) -> tuple[str, ...]:
        """The factors that have observed indicators."""
        return tuple(factor for block in self.factors for factor in block)


def division_of(table: ParameterTable, wanted: Sequence[Sequence[str]] = ()) -> Division:
    """Each factor is a block, but for those that `wanted` joins, or that the model links through their indicators."""
    factors = _measured_factors(table)
    owners = _owners(table, factors)
    _check_wanted(wanted, factors)
    block_of = {factor: frozenset([factor]) for factor in factors}
    for names in wanted:
        block_of.update(dict.fromkeys(names, frozenset(names)))
    listed = {name for names in wanted for name in names}

    for linked, cause in _links(table, owners):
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
        rows=tuple(tuple(row for row, own in enumerate(owners) if own & block) for block in blocks),
        structural_rows=tuple(row for row, own in enumerate(owners) if not own),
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
    if any(set(own) != set(by_group[0]) for own in by_group):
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


def _owners(table: ParameterTable, factors: Sequence[str]) -> list[frozenset[str]]:
    """For each row, the factors whose indicators it describes; none for a structural row."""
    measures: dict[tuple[int, str], frozenset[str]] = {}
    for index, block in enumerate(table.blocks):
        for factor in factors:
            for name in block.roles.indicators[factor]:
                measures[index, name] = measures.get((index, name), frozenset()) | {factor}
    return [_owner(p, measures) for p in table.parameters]


def _owner(p: Parameter, measures: dict[tuple[int, str], frozenset[str]]) -> frozenset[str]:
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


def _links(table: ParameterTable, owners: Sequence[frozenset[str]]) -> Iterator[tuple[frozenset[str], str]]:
    """The sets of factors that have to be measured together, each with its cause."""
    ties: dict[str, set[int]] = {}
    for row, p in enumerate(table.parameters):
        if len(owners[row]) > 1:
            yield owners[row], f"'{p.name}'"
        if p.label and p.free:
            ties.setdefault(f"the label '{p.label}'", set()).add(row)
    for constraint in table.formulas.constraints:
        ties[f"the constraint '{constraint_text(constraint)}'"] = table.formulas.rows_in(constraint)
    for cause, rows in ties.items():
        linked = frozenset().union(*(owners[row] for row in rows))
        if linked and not all(owners[row] for row in rows):
            raise SpecificationError(
                f"Measurement and structural parameters are estimated in turn, but {cause} ties them. {ONE_STEP}"
            )
        if len(linked) > 1:
            yield linked, cause
