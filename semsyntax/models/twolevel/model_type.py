"""The two-level model type: its defaults, its sample and its loss."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.estimators.base import Estimator, Problem
from semsyntax.estimation.model_type import LikelihoodKind, Request
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import inadmissible_parts
from semsyntax.likelihood.loss import Loss, OptimizerResult
from semsyntax.models.fiml import FullInformation
from semsyntax.models.interactions.products import products_in
from semsyntax.models.interactions.start import linear_model
from semsyntax.models.twolevel.boundary import within_boundary
from semsyntax.models.twolevel.centring import CentredModel, with_centred_slopes
from semsyntax.models.twolevel.levels import level_blocks, pairs, variables_of
from semsyntax.models.twolevel.loss import TwoLevelLoss
from semsyntax.models.twolevel.products import ProductLoss, ProductRules
from semsyntax.models.twolevel.rules import two_level_rules
from semsyntax.models.twolevel.sample import TwoLevelSample, two_level_sample
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.recoded import well_conditioned
from semsyntax.spec.rules import Rules

# The work of the unrestricted model grows with the sixth power of this number.
MAX_LEVEL_VARIABLES = 60
# A covariate counts as centred while its mean is within this many standard deviations of 0.
_UNCENTRED = 0.5
_NO_OPTION_KEEPS = "The covariate of a random slope must be complete, so only imputing it"


class TwoLevel(LikelihoodKind):
    """Continuous variables of cases within clusters, with random intercepts, random slopes and latent products."""

    name = "two-level"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._blocks = level_blocks(request.blocks, request.columns)
        for block in self._blocks:
            if len(block.roles.observed) > MAX_LEVEL_VARIABLES:
                raise SpecificationError(
                    f"The model has {len(block.roles.observed)} observed variables{block.where}, past the limit of "
                    f"{MAX_LEVEL_VARIABLES} for one level. Fit it in parts, or use scale scores."
                )
        self._variables = {within.label: variables_of(within, between) for within, between in pairs(self._blocks)}
        slopes = [slope for variables in self._variables.values() for slope in variables.slopes]
        frame = pd.DataFrame() if request.frame is None else request.frame
        for name, _, _ in slopes:
            if name in frame.columns:
                raise SpecificationError(f"The random slope '{name}' has the name of a column in the data. Rename it.")
        covariates = {name for slope in slopes for name in slope.covariate.split(":")}
        self._lacks_slope_covariate = bool(frame.filter(items=covariates).isna().any(axis=None))
        self._incomplete = request.incomplete if self.missing == "ml_x" else ()
        self.has_slopes = bool(slopes)
        self.has_products = any(map(products_in, self._blocks))
        self.is_linear = not (self.has_slopes or self.has_products)

    @property
    def title(self) -> str:
        if self.has_products:
            return "a two-level model with a latent product"
        return "a model with random slopes" if self.has_slopes else "a two-level model"

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return self._blocks

    def columns(self, blocks: Sequence[Block]) -> tuple[str, ...]:
        return self._variables[blocks[0].label].observed

    def builder(self) -> MomentBuilder:
        builder = MomentBuilder(
            partial(two_level_sample, self._variables),
            keeps_incomplete=self.missing in FullInformation.methods,
            keeps_incomplete_covariates=self.missing == "ml_x",
            models_clusters=True,
        )
        if self._lacks_slope_covariate:
            return replace(builder, to_keep_cases=_NO_OPTION_KEEPS, to_keep_covariates=_NO_OPTION_KEEPS)
        return builder

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        samples = [group for group in groups if isinstance(group, TwoLevelSample)]
        uncentred = {
            slope.covariate
            for sample in samples
            for slope in self._variables[sample.label].slopes
            if sample.standardized_mean(slope.covariate) > _UNCENTRED
        }
        incomplete = frozenset(name for sample in samples for name in sample.incomplete).union(self._incomplete)
        rules = two_level_rules(self._blocks, incomplete, uncentred)
        return (ProductRules(samples), rules) if self.has_products else (rules,)

    def loss(self, model: Model, samples: Sequence[GroupSample]) -> Loss:
        groups = [sample for sample in samples if isinstance(sample, TwoLevelSample)]
        if not all(block.is_linear for block in model.blocks):
            return ProductLoss(model, groups)
        loss = TwoLevelLoss(model, groups)
        recoded = with_centred_slopes(model, loss.samples) if loss.has_slopes else well_conditioned(model, loss.samples)
        return loss if recoded is model else loss.for_model(recoded)

    def solve(self, problem: Problem, estimator: Estimator) -> OptimizerResult:
        loss = self.loss(problem.model, problem.samples)
        if not isinstance(loss, ProductLoss):
            model = loss.model
            guesses = [model.start(loss.samples)] if isinstance(model, CentredModel) and model.offsets else []
            solution = problem.lowest(loss, guesses=guesses)
            return within_boundary(solution) if self.has_slopes else solution

        # Start from the estimates of the model without its products, if they are admissible and no start is given.
        assert isinstance(problem, Search)
        guesses = []
        if problem.start is None and all(p.start is None for p in problem.model.table.parameters):
            linear = self.solve(Search(linear_model(problem.model), problem.samples), estimator)
            if linear.converged and not inadmissible_parts(linear.point):
                guesses.append(linear.point.values)
        # Random starts are slow here, and would only come to the same boundary.
        problem.thorough = bool(problem.rstarts)
        return problem.lowest(loss, guesses=guesses)
