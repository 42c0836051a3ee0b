"""The model type that has a product with an unobserved part, or a parameter with `:~`, or both."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SemError, SpecificationError
from semsyntax.common.linalg import regular_inverse
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.estimators.base import Estimator, Problem
from semsyntax.estimation.model_type import LikelihoodKind, Request
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import may_be_local_minimum
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.estimation.options.combinations import incomplete_parts
from semsyntax.likelihood.loss import OptimizerResult
from semsyntax.likelihood.moderation import Moderations, dependent_variables
from semsyntax.models.fiml.model_type import FullInformation
from semsyntax.models.fiml.sample import FullInformationSample, incomplete_sample
from semsyntax.models.interactions import centring
from semsyntax.models.interactions.block import InteractionBlock
from semsyntax.models.interactions.loss import InteractionLoss
from semsyntax.models.interactions.products import (
    affected_variables,
    ordered_products,
    products_in,
    unobserved_products,
    with_latent_products,
)
from semsyntax.models.interactions.start import linear_estimates, linear_model, with_coefficients
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import without_axes
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable


class InteractionRules(Rules):
    reads_moderations = True

    def __init__(self, moderations: Moderations, samples: Sequence[GroupSample]) -> None:
        """`samples` has one for each block."""
        self.moderations = moderations
        self.samples = samples

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        """A product has no variance or mean of its own."""
        products = products_in(block)
        return [parameter for parameter in added if parameter.lhs not in products]

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        return self.moderations.with_coefficients(parameters, blocks) if self.moderations.formulas else parameters

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> InteractionBlock:
        zeros = {place for place, p in enumerate(table.parameters) if p.status is Status.FIXED and not p.value}
        products = ordered_products(ram, products_in(table.blocks[index]), zeros)
        formulas = self.moderations.compiled(table, index)
        moderators = {name for formula in formulas.values() for name in formula.columns}
        for place in set().union(*affected_variables(ram, products, zeros).values()):
            if (name := ram.variables[place]) in moderators:
                raise SpecificationError(
                    f"A :~ formula cannot read data({name}), because a product affects {name}. To let a slope depend "
                    f"on it, write another product, as in 'y ~ x + {name} + x:{name}'."
                )
        return InteractionBlock(ram, free, products, formulas, self.samples[index])

    def start_values(self, model: Model, samples: list[GroupSample], plain: bool, seed: int | None) -> Array:
        return with_coefficients(model, start_values(linear_model(model), samples, plain, seed))


def _as_columns(products: Sequence[str]) -> str:
    """The advice to compute observed products before the fit."""
    lines = (f"data[{name!r}] = " + " * ".join(f"data[{part!r}]" for part in name.split(":")) for name in products)
    return (
        f"To get it, make each product a column of the data: {'; '.join(lines)}. FIML then takes it as one more normal "
        "variable, which biases its coefficient unless the values are missing completely at random."
    )


class Interactions(LikelihoodKind):
    """Continuous cases, complete or not, given their fixed covariates and their moderators.

    Products follow Klein and Moosbrugger (2000), and moderated parameters Bauer (2017) and Mehta and West (2000).
    """

    name = "latent moderated structural equations (LMS)"
    is_linear = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.incomplete_parts = incomplete_parts(request)
        self.products = [unobserved_products(block, request.columns, self.incomplete_parts) for block in request.blocks]
        if not any(self.products):
            self.name = "normal, given each case's moderators"  # type: ignore[misc]
        self.moderations = Moderations(request.statements)
        has_latent_products = any(unobserved_products(block, request.columns) for block in request.blocks)
        if self.incomplete_parts and not has_latent_products and not self.moderations.formulas:
            self.linear_alternative = _as_columns(sorted(set().union(*self.products)))
        self.side_columns = dependent_variables(self.moderations, request.blocks)
        if request.frame is not None:
            factors = {name for block in request.blocks for name in block.roles.latent}
            self.moderations.check_columns(request.columns, factors)
        names = {name for formula in self.moderations.formulas.values() for name in formula.expression.names}
        self.named_like_columns = sorted(names.intersection(request.columns))

    @property
    def title(self) -> str:
        if not any(self.products):
            return "a parameter that varies by case (:~)"
        return "a product with a missing part" if self.incomplete_parts else "a product with a factor"

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        pairs = zip(blocks, self.products, strict=True)
        return [with_latent_products(block, products) if products else block for block, products in pairs]

    def builder(self) -> MomentBuilder:
        if self.missing not in FullInformation.methods:
            return MomentBuilder(side_columns=self.side_columns)
        return MomentBuilder(
            partial(incomplete_sample, FullInformationSample),
            keeps_incomplete=True,
            keeps_incomplete_covariates=self.missing == "ml_x",
            side_columns=self.side_columns,
        )

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        return (InteractionRules(self.moderations, groups),)

    def loss(self, model: Model, samples: Sequence[GroupSample]) -> InteractionLoss:
        return InteractionLoss(model, samples)

    def solve(self, problem: Problem, estimator: Estimator) -> OptimizerResult:
        assert isinstance(problem, Search)
        # A refit is given the model of an earlier solution.
        problem.model = without_axes(problem.model)
        origins = centring.uncentred_means(problem.model, problem.samples)
        if not origins:
            return self._as_written(problem, estimator)
        # Random starts would be wasted on a model that centring changes.
        solution = self._by_centring(problem, estimator, origins, thorough=False)
        if solution is not None and problem.thorough and (problem.rstarts or may_be_local_minimum(solution)):
            solution = self._by_centring(problem, estimator, origins, thorough=True) or solution
        if solution is not None:
            return solution
        is_thorough, problem.thorough = problem.thorough, False
        first = self._as_written(problem, estimator)
        problem.thorough = is_thorough
        if not first.converged or regular_inverse(first.point.scoring_matrix()) is None:
            problem.model = centring.less_collinear(first.point)
            problem.start = first.point.values
        elif not problem.rstarts and not may_be_local_minimum(first):
            return first
        return self._as_written(problem, estimator)

    def _as_written(self, search: Search, estimator: Estimator) -> OptimizerResult:
        model = search.model
        loss = self.loss(model, search.samples)
        guesses = []
        if search.start is None:
            if any(parameter.start is not None for parameter in model.table.parameters):
                guesses.append(start_values(model, search.samples))
            guesses.append(with_coefficients(model, linear_estimates(linear_model(model), search.samples, estimator)))
        return search.lowest(loss, guesses=guesses)

    def _by_centring(
        self, search: Search, estimator: Estimator, origins: Mapping[str, float], thorough: bool
    ) -> OptimizerResult | None:
        """None if centring changes the model, as it does where a formula takes the logarithm of its moderator."""
        samples = search.samples
        build = self.builder().build
        # The blocks of a refit's model hold the first sample, and the two models must read the same cases.
        model = compile_model(replace(search.model.table, rules=self.rules(samples)))
        try:
            centred_samples = [build(centring.centred_cases(each, origins), each.request) for each in samples]
            centred_model = compile_model(replace(model.table, rules=self.rules(centred_samples)))
            centred_search = Search(centred_model, centred_samples, None, thorough, search.rstarts)
            centred = self._as_written(centred_search, estimator)
            guess = with_coefficients(model, centred.point.values)
        except SemError:
            return None
        values = centring.uncentred_values(centred.point, model, origins, guess)
        if values is None:
            return None
        loss = self.loss(model, samples).accurate_at(values)
        solution = centring.uncentred_solution(centred, loss.at(model.parametrization.entries(values)))
        if solution is not None:
            search.starts = centred_search.starts
        return solution
