"""The model type for ordinal items, and the parameters that they add."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.model_type import ModelType, Request
from semsyntax.estimation.options.combinations import ordinal_items
from semsyntax.estimation.options.settings import Mimic
from semsyntax.models.ordinal.latent_response import LatentResponseBlock
from semsyntax.models.ordinal.sample import ordinal_sample
from semsyntax.spec.blocks import Block
from semsyntax.spec.defaults import described
from semsyntax.spec.equality import labels_in_formulas, partial_keys
from semsyntax.spec.parameter import Parameter, Status, Switches, position_label
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import SCALE, THRESHOLD, Modifiers, Relation, Statement, Term

# The parameters that ordinal items add to a model: thresholds and scale factors.


@dataclass(frozen=True, eq=False)
class OrdinalRules(Rules):
    categories: Mapping[str, int]
    """The number of categories of each item."""
    ignored_variances: Collection[Relation] = ()
    """The written variances that are ignored under delta, with a warning. Any other that has a modifier is an error."""
    has_mplus_groups: bool = False
    """Whether `group_equal` was set by mimic="Mplus"."""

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
        is_ignored = relation.modifiers == Modifiers() or relation in self.ignored_variances
        if self._is_derived(relation, switches) and not is_ignored:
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
        usual = []
        for p in added:
            # A latent response has no unit and no origin of its own.
            is_set = p.lhs in self.categories and (p.is_variance or p.is_intercept)
            usual.append(p.fixed_at(1.0 if p.is_variance else 0.0) if is_set else p)
        intercepts = [p for p in usual if p.is_intercept]
        others = [p for p in usual if not p.is_intercept]
        return thresholds + others + scales + intercepts

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        # A derived parameter has no modifier, so that its label ties no other parameter to it.
        return [
            Parameter(p.block, *p.key, Status.DERIVED, 1.0, written=p.written) if self._is_derived(p, switches) else p
            for p in parameters
        ]

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """Mplus makes only the indicators invariant, and then frees their scales, those of binary ones too."""
        if not self.has_mplus_groups or "thresholds" not in switches.group_equal:
            return parameters
        roles = blocks[0].roles
        outcomes = set(roles.observed).difference(*roles.indicators.values())
        # A factor's only indicator has no scale beside that of the factor.
        several = [names for names in roles.indicators.values() if len(names) > 1]
        binary = {name for names in several for name in names if self.categories.get(name) == 2}
        for lhs, _, rhs in partial_keys(switches.group_partial, parameters):
            binary -= {lhs, rhs}
        automatic_labels = set(map(position_label, range(len(parameters))))

        def as_in_mplus(p: Parameter) -> Parameter:
            if p.lhs in outcomes and (p.is_threshold or p.is_intercept) and p.label in automatic_labels:
                return p._replace(label="")
            is_scale = p.lhs == p.rhs and p.lhs in self.categories and p.status is not Status.DERIVED
            if not is_scale or p.written or not blocks[p.block].group:
                return p
            if p.lhs in outcomes:
                return p.fixed_at(1.0)
            return p.freed() if p.lhs in binary else p

        return [as_in_mplus(p) for p in parameters]

    def notes(self, switches: Switches) -> list[str]:
        if switches.parameterization != "delta":
            return []
        cause = "in the delta parameterization their residual variances are not parameters"
        notes = []
        if items := dict.fromkeys(relation.lhs for relation in self.ignored_variances):
            notes.append(
                f"The variances written for ordinal items ({listing(items)}) are ignored: {cause}. Leave them out, "
                "or fix them with parameterization='theta'."
            )
        if "residuals" in switches.group_equal:
            notes.append(
                f"group_equal='residuals' leaves the ordinal items out: {cause}. Use parameterization='theta'.",
            )
        return notes

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> LatentResponseBlock:
        return LatentResponseBlock(ram, free, table, index)

    def _threshold_names(self, item: str) -> list[str]:
        return [f"t{number}" for number in range(1, self.categories[item])]

    def _is_derived(self, term: Term, switches: Switches) -> bool:
        """Of an item's residual variance and its scale factor, one follows from the other."""
        if term.lhs not in self.categories:
            return False
        return term.is_variance if switches.parameterization == "delta" else term.is_scale


class Ordinal(ModelType):
    """Each item is a normal latent response, cut at its thresholds (Muthén 1984)."""

    name = "ordinal"
    title = "ordinal variables"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.ordinal_items = ordinal_items(request)
        # The items' written variances, except those whose label a formula needs.
        needed = labels_in_formulas(request.statements)
        variances = (each for each in request.statements if isinstance(each, Relation) and each.is_variance)
        self._ignored_variances = tuple(
            each for each in variances if each.lhs in self.ordinal_items and needed.isdisjoint(each.modifiers.label)
        )
        mimic = request.options.get("mimic")
        self._has_mplus_groups = isinstance(mimic, Mimic) and "group_equal" in dict(mimic.defaults)

    def builder(self) -> MomentBuilder:
        return MomentBuilder(
            ordinal_sample,
            keeps_incomplete=self.missing == "pairwise",
            categorical=frozenset(self.ordinal_items),
            to_keep_cases="missing='pairwise'",
            to_keep_covariates="conditional_x=False",
        )

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        categories = groups[0].raw().categories
        counts = {name: len(labels) for name, labels in categories.items()}
        return (OrdinalRules(counts, self._ignored_variances, self._has_mplus_groups),)


def population_rules(statements: Sequence[Statement]) -> tuple[Rules, ...]:
    """Without data, the thresholds in the model text say which variables are ordinal."""
    thresholds = {(each.lhs, each.rhs) for each in statements if isinstance(each, Relation) and each.is_threshold}
    counts = Counter(item for item, _ in thresholds)
    categories = {item: count + 1 for item, count in counts.items()}
    return (OrdinalRules(categories),) if categories else ()
