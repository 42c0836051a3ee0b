"""How a type of data, or a feature of the model language, changes the reading of a model."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Switches
from semsyntax.syntax.statements import Relation

if TYPE_CHECKING:
    from semsyntax.common.arrays import Array
    from semsyntax.data.sample import GroupSample
    from semsyntax.estimation.corrections.optimum import Optimum
    from semsyntax.estimation.fitted import Reported
    from semsyntax.spec.compiler.blocks import CompiledBlock
    from semsyntax.spec.compiler.model import Model
    from semsyntax.spec.ram import Ram
    from semsyntax.spec.table import ParameterTable


class Rules:
    """The steps from relations to reported estimates, in their order. As they stand here, each changes nothing.

    A table carries any number of rules, so that exploratory factors, say, go with ordinal items.
    """

    describes_data = False
    """Whether the rules hold for every model of these data, such as the baseline."""
    reads_moderations = False
    """Whether they give a meaning to `:~`."""

    def allows(self, relation: Relation, switches: Switches) -> bool:
        """Whether these rules give a meaning to a term that no path model has. They may raise an error for any term."""
        return False

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        """The parameters that block `index` gets unless they are written."""
        return added

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        """All blocks' written and default parameters, before any equality."""
        return parameters

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """All parameters, after `group_equal`."""
        return parameters

    def finished(self, table: "ParameterTable") -> "ParameterTable":
        """The whole table, with its labels and formulas. The last chance to raise an error, or to add restrictions."""
        return table

    def unfinished(self, table: "ParameterTable") -> "ParameterTable":
        """The table without what `finished` added, for those who add equalities and then finish it again."""
        return table

    def notes(self, switches: Switches) -> list[str]:
        """Warnings about the model."""
        return []

    def can_free(self, parameter: Parameter, table: "ParameterTable") -> bool:
        """Whether a score test may add this parameter to the model."""
        return True

    def compiled(
        self, ram: "Ram", free: Collection[int], table: "ParameterTable", index: int
    ) -> "CompiledBlock | None":
        """The block that computes the implied moments, if that is not the usual one."""
        return None

    def start_values(
        self, model: "Model", samples: "list[GroupSample]", plain: bool, seed: int | None
    ) -> "Array | None":
        """A value for every parameter, if the usual guess does not suit these rules."""
        return None

    def reported(self, optimum: "Optimum") -> "Reported | None":
        """The parameters that users see, if they are not the ones that were optimized."""
        return None
