"""The parameters that ordinal items add to a model: thresholds and scale factors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.kinds.ordinal.latent_response import LatentResponseBlock
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable
from semsyntax.spec.written import described
from semsyntax.syntax.operators import SCALE, THRESHOLD, Term
from semsyntax.syntax.statements import Modifiers, Relation


@dataclass(frozen=True, eq=False)
class OrdinalRules(Rules):
    categories: Mapping[str, int]
    """The number of categories of each item."""

    describes_data = True

    def allows(self, relation: Relation, switches: Switches) -> bool:
        item = relation.lhs
        if item not in self.categories:
            return False
        if relation.is_scale and item != relation.rhs:
            raise SpecificationError(f"{described(relation)}: a scale factor is written '{item} ~*~ {item}'.")
        if relation.is_threshold and relation.rhs not in self._threshold_names(item):
            count = self.categories[item]
            raise SpecificationError(
                f"{described(relation)} does not exist: '{item}' has {count} categories, so its "
                f"thresholds are t1 to t{count - 1}."
            )
        if self._is_derived(relation, switches) and relation.modifiers != Modifiers():
            other = "theta" if switches.parameterization == "delta" else "delta"
            raise SpecificationError(
                f"{described(relation)} is not a parameter in the {switches.parameterization} parameterization: it "
                f"follows from the others. To fix, free or label it, use parameterization='{other}'."
            )
        return True

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        """In lavaan's order: thresholds, variances and covariances, scale factors, intercepts."""
        items = [name for name in block.roles.observed if name in self.categories]
        status = Status.FREE if switches.auto_th else Status.FIXED
        thresholds = [
            Parameter(index, item, THRESHOLD, name, status) for item in items for name in self._threshold_names(item)
        ]
        # What counts as written is not freed in later groups.
        scales = [
            Parameter(index, item, SCALE, item, Status.FIXED, 1.0, written=not switches.auto_delta) for item in items
        ]
        usual = [self._with_unit_and_origin(p) for p in added]
        intercepts = [p for p in usual if p.is_intercept]
        others = [p for p in usual if not p.is_intercept]
        return thresholds + others + scales + intercepts

    def within_block(self, parameters: list[Parameter], block: Block, switches: Switches) -> list[Parameter]:
        return [p._replace(status=Status.DERIVED) if self._is_derived(p, switches) else p for p in parameters]

    def notes(self, switches: Switches) -> list[str]:
        if switches.parameterization != "delta" or "residuals" not in switches.group_equal:
            return []
        return [
            "group_equal='residuals' leaves the ordinal items out: in the delta parameterization their residual "
            "variances are not parameters. Use parameterization='theta'."
        ]

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> LatentResponseBlock:
        return LatentResponseBlock(ram, free, table, index)

    def _threshold_names(self, item: str) -> list[str]:
        return [f"t{number}" for number in range(1, self.categories[item])]

    def _with_unit_and_origin(self, p: Parameter) -> Parameter:
        """A latent response has none of its own."""
        if p.lhs in self.categories and p.is_variance:
            return p.fixed_at(1.0)
        if p.lhs in self.categories and p.is_intercept:
            return p.fixed_at(0.0)
        return p

    def _is_derived(self, term: Term, switches: Switches) -> bool:
        """Of an item's residual variance and its scale factor, one follows from the other."""
        if term.lhs not in self.categories:
            return False
        return term.is_variance if switches.parameterization == "delta" else term.is_scale
