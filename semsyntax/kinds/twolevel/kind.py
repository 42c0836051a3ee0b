"""The two-level kind of model: its defaults and its refusals."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

from semsyntax.common.errors import SpecificationError
from semsyntax.compiler.model import Model
from semsyntax.compiler.recoded import well_conditioned
from semsyntax.kinds.incomplete import FullInformation
from semsyntax.kinds.twolevel.levels import is_two_level, level_blocks, pairs, variables_of
from semsyntax.kinds.twolevel.loss import TwoLevelLoss
from semsyntax.kinds.twolevel.rules import TwoLevelRules
from semsyntax.kinds.twolevel.sample import TwoLevelSample, two_level_sample
from semsyntax.kinds.twolevel.variables import Variables
from semsyntax.options.kind import LikelihoodKind, not_built
from semsyntax.options.request import Request
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import MomentBuilder
from semsyntax.spec.blocks import Block
from semsyntax.spec.rules import Rules

# The work of the unrestricted model grows with the sixth power of this number.
MAX_LEVEL_VARIABLES = 60
_ONE_LEVEL = "For standard errors that allow for the clusters, leave out the level: blocks and keep cluster=."


class TwoLevel(LikelihoodKind):
    """Continuous variables in rows within clusters, with random intercepts and slopes."""

    name = "two-level"
    includes = (FullInformation.name,)
    remedies: ClassVar[Mapping[str, str]] = {
        "ordinal": "To take the items as continuous, pass ordered=False.",
        "two-stage": "Use missing='ml'.",
        "downweighted": "Leave out downweight=, and use estimator='MLR'.",
    }
    takes_fixed_covariates = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._blocks = level_blocks(request.blocks)
        for block in self._blocks:
            if len(block.roles.observed) > MAX_LEVEL_VARIABLES:
                raise SpecificationError(
                    f"The model has {len(block.roles.observed)} observed variables{block.where}, past the limit of "
                    f"{MAX_LEVEL_VARIABLES} for one level. Fit it in parts, or use scale scores."
                )
        self._variables: dict[Hashable, Variables] = {}
        for within, between in pairs(self._blocks):
            self._variables[within.label] = variables_of(within, between)
        slopes = [slope.name for variables in self._variables.values() for slope in variables.slopes]
        for name in slopes:
            if request.frame is not None and name in request.frame.columns:
                raise SpecificationError(f"The random slope '{name}' has the name of a column in the data. Rename it.")
        self.has_slopes = bool(slopes)
        self.is_linear = not self.has_slopes
        self.has_expected_information = not self.has_slopes

    @classmethod
    def claims(cls, request: Request) -> bool:
        return is_two_level(request.statements)

    @property
    def title(self) -> str:
        return "a model with random slopes" if self.has_slopes else "a two-level model"

    @property
    def complex_design(self) -> bool:
        """The clusters are part of the model."""
        return False

    @property
    def missing_title(self) -> str:
        return FullInformation.methods.get(self.missing) or super().missing_title

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return self._blocks

    def columns(self, blocks: Sequence[Block]) -> tuple[str, ...]:
        return self._variables[blocks[0].label].observed

    def builder(self) -> MomentBuilder:
        return MomentBuilder(
            partial(two_level_sample, self._variables),
            keeps_incomplete=self.missing in FullInformation.methods,
            keeps_incomplete_covariates=self.missing == "ml_x",
            models_clusters=True,
        )

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        return (TwoLevelRules(),)

    def loss(self, model: Model, samples: Sequence[GroupSample]) -> TwoLevelLoss:
        groups = [sample for sample in samples if isinstance(sample, TwoLevelSample)]
        loss = TwoLevelLoss(model, groups)
        # A slope's reach is in the user's own coding.
        recoded = model if loss.has_slopes else well_conditioned(model, loss.samples)
        return loss if recoded is model else loss.for_model(recoded)

    def check(self, options: Mapping[str, Any]) -> None:
        super().check(options)
        if not self.clustered:
            raise SpecificationError(
                "The model has level: blocks, so it needs cluster=, the column that says which cluster a row is in."
            )
        if self.weighted:
            raise not_built("sampling_weights", self.title, _ONE_LEVEL)
