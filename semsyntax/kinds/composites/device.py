"""`c <~ x1 + x2`: the parameters of a composite."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement
from typing import Any

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.compiler.model import Model
from semsyntax.corrections.optimum import Optimum
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.reported import Reported
from semsyntax.kinds.composites.block import CompositeBlock
from semsyntax.kinds.composites.reported import GivenCovariances
from semsyntax.kinds.composites.roles import indicators_of, owners_of, roles_with_composites, stays_within
from semsyntax.kinds.composites.start import composite_start
from semsyntax.kinds.exploratory import Exploratory
from semsyntax.kinds.incomplete.auxiliary import Auxiliaries
from semsyntax.kinds.ordinal import Ordinal
from semsyntax.options.kind import Kind, not_built
from semsyntax.options.registry import Device
from semsyntax.options.request import Request
from semsyntax.sample.group import GroupSample
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable
from semsyntax.spec.written import described
from semsyntax.syntax.operators import COVARIANCE, INTERCEPT, LOADING
from semsyntax.syntax.statements import Modifiers, Relation


class Composites(Device):
    """The weights, and the indicators' means and covariances, are parameters. The composite's own moments follow."""

    name = "composites"
    title = "A composite (<~)"

    def __init__(self, request: Request) -> None:
        for other in (Exploratory, Auxiliaries):
            if other.claims(request):
                raise not_built(other.title, "a composite (<~)", "Leave one of them out.")
        relations = [relation for block in request.blocks for relation in block.relations]
        self.indicators = indicators_of(relations)
        plain_variances = (r.lhs for r in relations if r.is_variance and r.modifiers == Modifiers())
        self.written_variances = [name for name in dict.fromkeys(plain_variances) if name in self.indicators]
        self.takes_covariances_as_given = request.options.get("composites_cov") == "fixed"

    @classmethod
    def claims(cls, request: Request) -> bool:
        return any(relation.is_weight for block in request.blocks for relation in block.relations)

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        super().check(kind, options)
        if isinstance(kind, Ordinal):
            raise not_built(self.title, kind.title, "Use ordered=False, which takes the items as numbers.")
        if options.get("effect_coding"):
            raise not_built(self.title, "effect_coding", "Leave it out.")

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return [replace(block, roles=roles_with_composites(block.relations)) for block in blocks]

    def allows(self, relation: Relation, switches: Switches) -> bool:
        is_own_moment = relation.lhs in self.indicators and (relation.is_variance or relation.is_intercept)
        # Older scripts say `c ~~ 0*c`, and mean by it what holds anyway: that the sum has no error.
        is_exact = relation.is_variance and relation.modifiers == Modifiers(fixed=(0.0,))
        if is_own_moment and relation.modifiers != Modifiers() and not is_exact:
            raise SpecificationError(
                f"{described(relation)} is not a parameter: it follows from the composite's weights and its "
                f"indicators. Leave the line out. {self._alternative(relation)}".strip()
            )
        return relation.is_weight

    def _alternative(self, moment: Relation) -> str:
        """How to get what a composite's written variance was probably meant for."""
        if not moment.is_variance:
            return ""
        name = moment.lhs
        if not any(value is not None and value > 0 for value in moment.modifiers.fixed):
            return self._formative_advice(name)
        return (
            f"A fixed weight sets the scale of {name}, so write '{name} <~ 1*{' + '.join(self.indicators[name])}', "
            "without NA*. standardized_solution() has the weights that give it a variance of 1."
        )

    def _formative_advice(self, name: str) -> str:
        causes = " + ".join(self.indicators[name])
        return (
            f"For a formative factor with an error term, write '{name} ~ {causes}' in place of <~, and give it two or "
            f"more outcomes with '{name} =~'."
        )

    def notes(self, switches: Switches) -> list[str]:
        return [
            f"'{name} ~~ {name}' has no effect: the composite {name} is an exact weighted sum, with no error variance. "
            f"Leave the line out. {self._formative_advice(name)}"
            for name in self.written_variances
        ]

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        owners = owners_of(block.roles.composites)
        usual = [p.freed() if p.lhs in owners else p for p in added]
        pairs = [pair for indicators in block.roles.composites.values() for pair in combinations(indicators, 2)]
        among = [Parameter(index, first, COVARIANCE, second) for first, second in pairs]
        return [p for p in usual if not p.is_intercept] + among + [p for p in usual if p.is_intercept]

    def within_block(self, parameters: list[Parameter], block: Block, switches: Switches) -> list[Parameter]:
        composites = block.roles.composites
        stated = {(r.lhs, r.rhs) for r in block.relations if r.is_weight and r.modifiers.fixed}
        found = []
        for p in parameters:
            is_first = p.is_weight and p.rhs == composites[p.lhs][0]
            if is_first and switches.auto_fix_first and (p.lhs, p.rhs) not in stated:
                found.append(p.fixed_at(1.0))
            elif p.lhs in composites and (p.is_variance or p.is_intercept):
                found.append(p._replace(status=Status.DERIVED))
            else:
                found.append(p)
        return found

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        hidden = [p for index, block in enumerate(blocks) for p in _cells(index, block, switches.meanstructure)]
        return parameters + hidden

    def can_free(self, parameter: Parameter, table: ParameterTable) -> bool:
        composites = table.blocks[parameter.block].roles.composites
        if parameter.is_weight:
            return parameter.rhs in composites.get(parameter.lhs, ())
        return stays_within(parameter, owners_of(composites)) and not (
            parameter.is_loading and parameter.lhs in composites
        )

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompositeBlock | None:
        return CompositeBlock(ram, free, table, index) if table.blocks[index].roles.composites else None

    def start_values(self, model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
        return composite_start(model, samples, plain, seed)

    def reported(self, optimum: Optimum) -> Reported | None:
        assert isinstance(optimum, FittedModel)
        return GivenCovariances(optimum) if self.takes_covariances_as_given else None


def _cells(index: int, block: Block, has_means: bool) -> Iterator[Parameter]:
    """The loadings, residual covariances and intercepts by which the RAM matrices hold a block's composites."""
    for name, indicators in block.roles.composites.items():
        terms = [(name, LOADING, own) for own in indicators]
        terms += [(first, COVARIANCE, second) for first, second in combinations_with_replacement(indicators, 2)]
        terms += [(own, INTERCEPT, "") for own in indicators if has_means]
        yield from (Parameter(index, *term, Status.DERIVED, hidden=True) for term in terms)
