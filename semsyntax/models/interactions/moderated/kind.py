"""The kind of model that has `:~`."""

from collections.abc import Sequence
from dataclasses import replace

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.options.kind import Request
from semsyntax.models.interactions.kind import NonlinearKind
from semsyntax.models.interactions.moderated.formulas import Moderations
from semsyntax.models.interactions.moderated.loss import ModeratedLoss
from semsyntax.models.interactions.moderated.moderators import dependent_variables
from semsyntax.models.interactions.moderated.rules import ModerationRules
from semsyntax.models.interactions.moderated.start import with_coefficients, without_moderation
from semsyntax.models.interactions.start import linear_estimates
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import Moderation, Statement


class ModeratedParameters(NonlinearKind):
    """Each row is normal, given its moderators (Bauer 2017; Mehta and West 2000)."""

    name = "normal, given each row's moderators"
    title = "a parameter that varies by row (:~)"
    has_expected_information = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.moderations = Moderations(request.statements)
        self.side_columns = dependent_variables(self.moderations, request.blocks)
        if request.frame is not None:
            factors = {name for block in request.blocks for name in block.roles.latent}
            self.moderations.check_columns(request.columns, factors)
        names = {name for formula in self.moderations.formulas.values() for name in formula.expression.names}
        self.named_like_columns = sorted(names.intersection(request.columns))

    @classmethod
    def claims(cls, request: Request) -> bool:
        return any(isinstance(statement, Moderation) for statement in request.statements)

    @classmethod
    def population_rules(cls, statements: Sequence[Statement]) -> tuple[Rules, ...]:
        if any(isinstance(statement, Moderation) for statement in statements):
            raise SpecificationError("A population with :~ is not supported: it has no moderators to read.")
        return ()

    def builder(self) -> MomentBuilder:
        return replace(super().builder(), side_columns=self.side_columns)

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        return (ModerationRules(self.moderations, groups),)

    def loss(self, model: Model, samples: Sequence[GroupSample]) -> ModeratedLoss:
        return ModeratedLoss(model, samples)

    def linear_start(self, model: Model, samples: Sequence[GroupSample], estimator: Estimator) -> Array:
        return with_coefficients(model, linear_estimates(without_moderation(model), samples, estimator))

    def with_values(self, model: Model, values: Array) -> Array:
        return with_coefficients(model, values)
