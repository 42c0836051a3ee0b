"""Variances that are 0 only because `auto_var` is off, and were probably forgotten."""

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable


def unwritten_zero_variances(table: ParameterTable, block: int) -> list[str]:
    if table.switches.auto_var:
        return []
    own = [table.parameters[row] for row in table.block_rows[block]]
    return [p.lhs for p in own if p.is_variance and _is_zero(p) and not p.written]


def require_enough_variances(table: ParameterTable) -> None:
    """Σ has no higher rank than there are variances."""
    for index, block in enumerate(table.blocks):
        forgotten = unwritten_zero_variances(table, index)
        if not forgotten or block.level is not None:
            continue
        own = [table.parameters[row] for row in table.block_rows[index]]
        if sum(p.is_variance and not _is_zero(p) for p in own) < len(block.roles.observed):
            raise SpecificationError(
                f"The model has too few variances: those of {listing(forgotten)} are 0, because it does not write "
                "them and auto_var is off. Write them, or pass auto_var=True."
            )


def _is_zero(p: Parameter) -> bool:
    return p.status is Status.FIXED and p.value == 0
