"""The options that both kinds of nonlinear model take."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SemError
from semsyntax.common.linalg import regular_inverse
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.estimators.base import Estimator, Problem
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import is_doubtful
from semsyntax.estimation.options.kind import LikelihoodKind
from semsyntax.likelihood.loss import Descent, Loss
from semsyntax.models.fiml.kind import FullInformation
from semsyntax.models.fiml.sample import FullInformationSample, incomplete_sample
from semsyntax.models.interactions import centring
from semsyntax.models.interactions.start import given_starts
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import without_axes


class NonlinearKind(LikelihoodKind):
    """Continuous rows, complete or not, given their fixed covariates. Its blocks are `NonlinearBlock`s."""

    includes = (FullInformation.name,)
    remedies: ClassVar[Mapping[str, str]] = {
        "ordinal": "To take the items as numbers, pass ordered=False and estimator='MLR'.",
        "two-stage": "Use missing='ml' (FIML).",
        "downweighted": "Leave out downweight=.",
    }
    is_linear = False
    takes_fixed_covariates = True

    def builder(self) -> MomentBuilder:
        if self.missing not in FullInformation.methods:
            return MomentBuilder()
        build = partial(incomplete_sample, FullInformationSample)
        return MomentBuilder(build, keeps_incomplete=True, keeps_incomplete_covariates=self.missing == "ml_x")

    @property
    def missing_title(self) -> str:
        return FullInformation.methods.get(self.missing, super().missing_title)

    @abstractmethod
    def linear_start(self, model: Model, samples: Sequence[GroupSample], estimator: Estimator) -> Array:
        """Start values from the estimates of the nearest linear model."""

    def loss_near(self, model: Model, samples: Sequence[GroupSample], values: Array) -> Loss:
        """The loss, with any approximation in it made for these values."""
        return self.loss(model, samples)

    def with_values(self, model: Model, values: Array) -> Array:
        """Values of the free parameters that give every case about the paths, variances and intercepts in `values`."""
        return values

    def solve(self, problem: Problem, estimator: Estimator) -> Descent:
        assert isinstance(problem, Search)
        # A refit is given the model of an earlier solution.
        problem.model = without_axes(problem.model)
        origins = centring.far_origins(problem.model, problem.samples)
        if not origins:
            return self._as_written(problem, estimator)
        # Random starts would be wasted on a model that centring changes.
        solution = self._by_centring(problem, estimator, origins, thorough=False)
        if solution is not None and problem.thorough and (problem.rstarts or is_doubtful(solution)):
            solution = self._by_centring(problem, estimator, origins, thorough=True) or solution
        if solution is not None:
            return solution
        is_thorough, problem.thorough = problem.thorough, False
        first = self._as_written(problem, estimator)
        problem.thorough = is_thorough
        if not first.converged or regular_inverse(first.point.scoring_matrix()) is None:
            problem.model = centring.less_collinear(first.point)
            problem.start = first.point.values
        elif not problem.rstarts and not is_doubtful(first):
            return first
        return self._as_written(problem, estimator)

    def _as_written(self, search: Search, estimator: Estimator) -> Descent:
        model = search.model
        if search.start is not None:
            return search.lowest(self.loss_near(model, search.samples, search.start))
        guesses = [*given_starts(model, search.samples), self.linear_start(model, search.samples, estimator)]
        return search.lowest(self.loss_near(model, search.samples, guesses[0]), guesses=guesses)

    def _by_centring(
        self, search: Search, estimator: Estimator, origins: Mapping[str, float], thorough: bool
    ) -> Descent | None:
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
            guess = self.with_values(model, centred.point.values)
        except SemError:
            return None
        values = centring.uncentred_values(centred.point, model, origins, guess)
        if values is None:
            return None
        loss = self.loss_near(model, samples, values).accurate_at(values)
        solution = centring.uncentred_solution(centred, loss.at(model.parametrization.entries(values)))
        if solution is not None:
            search.starts = centred_search.starts
        return solution
