"""Effects coding (Little, Slegers and Card 2006): loadings average 1 and intercepts 0."""

from collections.abc import Sequence

from semsyntax.spec.blocks import Block
from semsyntax.spec.equality import position_label
from semsyntax.spec.parameter import Parameter
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement


def effect_coded(
    parameters: list[Parameter], blocks: Sequence[Block], kinds: Sequence[str]
) -> tuple[list[Parameter], tuple[Statement, ...]]:
    """The parameters with the factor means freed, and the constraints. A fixed term sets the scale instead."""
    if not kinds:
        return parameters, ()
    parameters, lines = list(parameters), []
    rows = {(p.block, p.key): row for row, p in enumerate(parameters)}
    for index, block in enumerate(blocks):
        factors = {factor: names for factor, names in block.roles.indicators.items() if names}
        with_means = [f for f in factors if "intercepts" in kinds and (index, (f, "~1", "")) in rows]
        for factor in with_means:
            mean = rows[index, (factor, "~1", "")]
            if not parameters[mean].written:
                parameters[mean] = parameters[mean].freed()
        for factor, names in factors.items():
            sums = []
            if "loadings" in kinds:
                sums.append(([rows[index, (factor, "=~", name)] for name in names], len(names)))
            if factor in with_means:
                sums.append(([rows[index, (name, "~1", "")] for name in names], 0))
            for members, total in sums:
                if all(parameters[row].free for row in members):
                    lines.append(f"{' + '.join(map(position_label, members))} == {total}")
    return parameters, parse("\n".join(lines)) if lines else ()
