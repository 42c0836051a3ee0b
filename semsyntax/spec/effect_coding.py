"""Effects coding (Little, Slegers and Card 2006): loadings average 1 and intercepts 0."""

from collections.abc import Sequence

from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, position_label
from semsyntax.syntax.operators import INTERCEPT, LOADING
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement


def effect_coded(
    parameters: list[Parameter], blocks: Sequence[Block], kinds: Sequence[str]
) -> tuple[list[Parameter], tuple[Statement, ...]]:
    """The parameters with the factor means freed, and the constraints. A fixed term sets the scale instead."""
    if not kinds:
        return parameters, ()
    parameters = list(parameters)
    rows = {(p.block, p.key): row for row, p in enumerate(parameters)}
    cut = {p.lhs for p in parameters if p.is_threshold}
    sums: list[tuple[list[int], int]] = []
    for index, block in enumerate(blocks):
        for factor, names in block.roles.indicators.items():
            if names and "loadings" in kinds:
                loadings = [rows[index, (factor, LOADING, name)] for name in names]
                sums.append((loadings, len(names)))
            mean = rows.get((index, (factor, INTERCEPT, "")))
            # An item's thresholds would take up any mean, so its factor keeps the mean 0.
            if mean is None or "intercepts" not in kinds or not names or any(name in cut for name in names):
                continue
            if not parameters[mean].written:
                parameters[mean] = parameters[mean].freed()
            if parameters[mean].free:
                intercepts = [rows[index, (name, INTERCEPT, "")] for name in names]
                sums.append((intercepts, 0))
    lines = []
    for members, total in sums:
        if all(parameters[row].free for row in members):
            lines.append(f"{' + '.join(map(position_label, members))} == {total}")
    return parameters, parse("\n".join(lines)) if lines else ()
