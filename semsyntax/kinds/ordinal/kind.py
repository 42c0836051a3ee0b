"""Which requests have ordinal items, and the defaults and refusals that follow."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import suggestion
from semsyntax.estimators.base import Estimator
from semsyntax.kinds.ordinal.rules import OrdinalRules
from semsyntax.kinds.ordinal.sample import ordinal_sample
from semsyntax.options.kind import Kind
from semsyntax.options.mimic import Mimic
from semsyntax.options.request import Request
from semsyntax.sample.categories import is_ordered
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import MomentBuilder
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import Constraint, Definition, Relation, Statement


class Ordinal(Kind):
    """Each item is a normal latent response, cut at its thresholds (Muthén 1984)."""

    name = "ordinal"
    remedies: ClassVar[Mapping[str, str]] = {
        "full information": "Use missing='pairwise'.",
        "two-stage": "Use missing='pairwise'.",
    }
    default_estimator = "WLSMV"
    needs_means = True
    locations = "thresholds"
    conditions_on_covariates = True
    has_gamma_choices = False
    robust_estimator = "WLSMV"
    robust_test = "scaled_shifted"
    # The robust indices look only at the correlations, so unequal thresholds would not show in them.
    usual_indices = "scaled"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.items = _items(request)
        self._ignored_variances = _ignored_variances(request.statements, self.items)
        mimic = request.options.get("mimic")
        self._has_mplus_groups = isinstance(mimic, Mimic) and mimic.is_mplus and mimic.has_set("group_equal")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return bool(_items(request))

    @property
    def title(self) -> str:
        return "ordinal variables"

    def builder(self) -> MomentBuilder:
        return MomentBuilder(
            ordinal_sample,
            keeps_incomplete=self.missing == "pairwise",
            categorical=frozenset(self.items),
            to_keep_rows="missing='pairwise'",
            to_keep_covariates="conditional_x=False",
        )

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        categories = groups[0].raw().categories
        counts = {name: len(own) for name, own in categories.items()}
        return (OrdinalRules(counts, self._ignored_variances, self._has_mplus_groups),)

    @classmethod
    def population_rules(cls, statements: Sequence[Statement]) -> tuple[Rules, ...]:
        thresholds: dict[str, set[str]] = {}
        for statement in statements:
            if isinstance(statement, Relation) and statement.is_threshold:
                thresholds.setdefault(statement.lhs, set()).add(statement.rhs)
        categories = {item: len(names) + 1 for item, names in thresholds.items()}
        return (OrdinalRules(categories),) if categories else ()

    def usual_switches(self, given: Mapping[str, Any], estimator: Estimator) -> dict[str, Any]:
        conditional = given.get("conditional_x", given.get("fixed_x", True))
        return {"conditional_x": conditional, "fixed_x": conditional}

    def check(self, options: Mapping[str, Any]) -> None:
        """Every way of treating missing values that comes here is built."""

    def check_covariates(self, fixed: bool, conditional: bool) -> None:
        if conditional and not fixed:
            raise SpecificationError("conditional_x=True takes the covariates as fixed, so fixed_x cannot be False.")
        if fixed and not conditional:
            raise SpecificationError("With ordinal data, fixed_x=True needs conditional_x=True.")

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        if needs.continuous:
            return f"is not implemented for ordinal variables. {remedy}"
        return super().obstacle(needs, estimator, remedy)

    def notes(self, se: str) -> tuple[str, ...]:
        """The only Γ of these data allows for the design."""
        return ()

    @property
    def ignored_by_standard_test(self) -> None:
        return None

    @property
    def missing_title(self) -> str:
        return "pairwise" if self.missing == "pairwise" else super().missing_title

    def record(self) -> dict[str, object]:
        return super().record() | {"ordered": list(self.items)}


def _ignored_variances(statements: Sequence[Statement], items: Sequence[str]) -> tuple[Relation, ...]:
    """The items' written variances, except those whose label a formula needs."""
    needed: set[str] = set()
    for statement in statements:
        if isinstance(statement, Definition):
            needed.update(statement.expression.names)
        elif isinstance(statement, Constraint):
            needed.update(statement.lhs.names, statement.rhs.names)
    variances = [each for each in statements if isinstance(each, Relation) and each.is_variance and each.lhs in items]
    return tuple(relation for relation in variances if needed.isdisjoint(relation.modifiers.label))


def _items(request: Request) -> tuple[str, ...]:
    """Those named in `ordered`, and the ordered Categoricals. A covariate always counts as a number."""
    frame = request.frame
    ordered = request.options.get("ordered", ())
    if frame is None or ordered is False:
        return ()
    columns = frame.columns.tolist()
    known = dict.fromkeys(columns)
    modelled = dict.fromkeys(
        name
        for block in request.blocks
        for name in block.roles.observed
        if name in known and name not in block.roles.covariates
    )
    if ordered is True:
        return tuple(modelled)
    for name in ordered:
        if name not in known:
            raise SpecificationError(f"ordered names '{name}', which is not in the data.{suggestion(name, known)}")
    declared = set(ordered)
    for place, dtype in enumerate(frame.dtypes.tolist()):
        if dtype.kind not in "fiub" and columns[place] in modelled and is_ordered(frame.iloc[:, place]):
            declared.add(columns[place])
    return tuple(name for name in modelled if name in declared)
