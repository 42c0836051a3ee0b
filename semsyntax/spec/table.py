"""The parameter table: everything that a model says, with the defaults filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from semsyntax.common.lazy import lazy
from semsyntax.spec.blocks import Block
from semsyntax.spec.defaults import with_defaults
from semsyntax.spec.effect_coding import effect_coded
from semsyntax.spec.equality import equal_across_groups
from semsyntax.spec.formulas import Formulas, formulas_of
from semsyntax.spec.labels import resolve_labels
from semsyntax.spec.notes import specification_notes
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.partial import with_partial_freedom
from semsyntax.spec.switches import Switches
from semsyntax.spec.written import written_parameters
from semsyntax.syntax.statements import Statement


@dataclass(frozen=True, eq=False)
class ParameterTable:
    parameters: tuple[Parameter, ...]
    blocks: tuple[Block, ...]
    formulas: Formulas
    switches: Switches
    categories: Mapping[str, int]
    """The number of categories of each ordinal variable."""
    notes: tuple[str, ...] = ()

    @lazy
    def block_rows(self) -> list[list[int]]:
        """The rows of each block."""
        rows: list[list[int]] = [[] for _ in self.blocks]
        for row, parameter in enumerate(self.parameters):
            rows[parameter.block].append(row)
        return rows

    def describe(self, row: int) -> str:
        """A parameter's name in a message, with its group if there are several."""
        parameter = self.parameters[row]
        return parameter.name + (f" [{self.blocks[parameter.block].label}]" if len(self.blocks) > 1 else "")

    def with_parameters(self, parameters: Sequence[Parameter]) -> "ParameterTable":
        """The table with changed or appended rows. The old rows keep their places, for the formulas."""
        return replace(self, parameters=tuple(parameters))


def build_table(
    statements: Sequence[Statement],
    blocks: Sequence[Block],
    switches: Switches,
    categories: Mapping[str, int],
) -> ParameterTable:
    parameters: list[Parameter] = []
    for index, block in enumerate(blocks):
        written = written_parameters(block, index, len(blocks), switches, categories)
        parameters += with_defaults(written, index, block.roles, switches, categories)
    parameters, coding = effect_coded(parameters, blocks, switches.effect_coding, categories)
    parameters = resolve_labels(equal_across_groups(parameters, blocks, switches, categories))
    notes = specification_notes(parameters, blocks, switches, ordinal=bool(categories))
    formulas = formulas_of([*statements, *coding], parameters)
    table = ParameterTable(tuple(parameters), tuple(blocks), formulas, switches, categories, tuple(notes))
    return with_partial_freedom(table, coding)
