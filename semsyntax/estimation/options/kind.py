"""What a call asks for, and the model type that serves it: its defaults, its sample and its loss."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.registry import Needs, Registry
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.corrections.optimum import Information
from semsyntax.estimation.estimators.base import Estimator, Preset, Problem
from semsyntax.likelihood.loss import Descent, Loss
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable, independence_table
from semsyntax.syntax.statements import Statement

# What a call asks for, before any default is filled in.


@dataclass(frozen=True, eq=False)
class Request:
    """A kind of model looks at this to see whether it is meant."""

    statements: Sequence[Statement]
    blocks: Sequence[Block]
    options: Mapping[str, Any]
    """Those that are set, each in its canonical form."""
    frame: pd.DataFrame | None
    """None for summary statistics."""
    columns: Collection[Hashable] = ()
    """The names of the variables in the data."""


# The owner of one kind of data or model: its defaults, its refusals, its sample and its loss.


class Kind:
    """Complete continuous data, fitted through their moments. Every other kind overrides what differs for it.

    One instance serves one fit, and its refits. It keeps facts about the request, but not the data.
    """

    name: ClassVar[str] = "complete"
    options: ClassVar[tuple[str, ...]] = ()
    """The names of options that only this kind has."""

    has_moments = True
    """Whether the loss is a discrepancy of sample moments, with a W and a Γ."""
    default_estimator = "ML"
    needs_means = False
    locations = "intercepts"
    """What places the observed variables, as `group_equal` names it."""
    conditions_on_covariates = False
    """Whether the sample moments are, by default, those given the covariates."""
    has_gamma_choices = True
    """Whether Γ is made of the rows' fourth moments, so that `gamma=` applies."""
    is_linear = True
    """Whether the blocks' paths and covariances give the variables' moments, and so their effects on each other."""
    robust_errors = "robust_sem"
    """What `se="robust"` means."""
    robust_estimator = "MLR"
    robust_test = "satorra_bentler"
    """These two are what a refusal recommends."""
    usual_scaled_test = "satorra_bentler"
    """The test that scales a difference, if the fit has none of its own."""
    usual_indices = "robust"
    """The version of CFI and RMSEA that a table shows, if it has room for one and the fit has a scaled test."""

    def __init__(self, request: Request) -> None:
        self.has_rows = request.frame is not None
        self.weighted = "sampling_weights" in request.options or "cluster_weights" in request.options
        self.clustered = "cluster" in request.options
        self.missing: str = request.options.get("missing", "listwise")

    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whether the request is for this kind."""
        return False

    @property
    def title(self) -> str:
        """As a refusal names it, after "is not implemented with"."""
        return f"{self.name} data"

    @property
    def complex_design(self) -> bool:
        return self.weighted or self.clustered

    # The model and its data.

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        """The blocks, with the roles that the variables have in this kind of model."""
        return blocks

    def columns(self, blocks: Sequence[Block]) -> tuple[str, ...]:
        """The variables that one group's rows must hold."""
        return tuple(dict.fromkeys(name for block in blocks for name in block.roles.observed))

    def covariates(self, blocks: Sequence[Block]) -> tuple[str, ...]:
        """Those among them that `fixed_x` takes as given."""
        return tuple(dict.fromkeys(name for block in blocks for name in block.roles.covariates))

    def builder(self) -> MomentBuilder:
        """The way from a group's rows to its sample."""
        return MomentBuilder()

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        return ()

    @classmethod
    def population_rules(cls, statements: Sequence[Statement]) -> tuple[Rules, ...]:
        """Those that model text calls for when there are no data yet, to simulate some."""
        return ()

    def baseline_table(self, table: ParameterTable) -> ParameterTable:
        """The null model of the incremental fit indices."""
        return independence_table(table)

    def usual_switches(self, given: Mapping[str, Any], estimator: Estimator) -> dict[str, Any]:
        """The defaults of the switches that depend on the kind."""
        conditional = given.get("conditional_x", False)
        return {"fixed_x": conditional or estimator.maximizes_likelihood}

    def solve(self, problem: Problem, estimator: Estimator) -> Descent:
        return estimator.solve(problem)

    # Refusals.

    def ignored(self, options: Mapping[str, Any]) -> dict[str, str]:
        """The options that scripts pass although they can have no effect here, each with the reason."""
        found = {}
        if options.get("std_ov") and not self.has_rows:
            found["std_ov"] = "it needs the raw rows"
        if not self.has_gamma_choices:
            found["sample_cov_rescale"] = f"with {self.title}, no covariance matrix of complete rows is fitted"
        return found

    def check_covariates(self, fixed: bool, conditional: bool) -> None:
        """Refuse a treatment of the covariates that is not built. It is asked only if the model has some."""
        if conditional:
            raise SpecificationError("conditional_x=True is implemented only for ordinal data; use fixed_x=True.")

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        """What stands in the way of a method with these needs, with the `remedy`; None if nothing does."""
        if needs.raw_rows and not self.has_rows:
            return (
                "needs the raw rows, not just a covariance matrix. Pass `data`. From summary statistics, ML and "
                "GLS work, and HK, EGLS and ERLS allow for non-normality if you give sample_kurtosis."
            )
        if needs.likelihood and not self.maximizes_likelihood(estimator):
            return f"needs estimates that maximize the rows' likelihood. {remedy}"
        if needs.simple_sample and self.complex_design:
            return f"is not implemented with sampling_weights or cluster. {remedy}"
        if needs.downweighting:
            if type(self) is Kind and self.has_rows and not self.complex_design:
                return "needs downweight=, such as downweight='huber'."
            return f"needs downweight=, which these data do not allow. {remedy}"
        return None

    def require(self, needs: Needs, estimator: Estimator, what: str, option: str = "") -> None:
        """Refuse a method that cannot be served. `option` is the one through which the user asked for it."""
        obstacle = self.obstacle(needs, estimator, self._remedy(needs, option))
        if obstacle is not None:
            raise EstimationError(f"{what} {obstacle}".rstrip())

    def _remedy(self, needs: Needs, option: str) -> str:
        """Only a change of the option that asked for the method can lift the refusal."""
        if not option:
            return needs.instead
        if option == "method" or not self.has_rows:
            return f"Leave out {option}=. {needs.instead}"
        suitable = {
            "estimator": self.robust_estimator,
            "se": self.robust_errors,
            "test": self.robust_test,
            "information": "observed",
        }
        return f"Use {option}='{suitable[option]}'. {needs.instead}"

    # Inference.

    def maximizes_likelihood(self, estimator: Estimator) -> bool:
        """Whether the estimates maximize the likelihood of the rows."""
        return estimator.maximizes_likelihood

    def inference(self, preset: Preset) -> tuple[str, str]:
        """The names of the standard errors and of the test, unless the user names others."""
        se, test = self.usual_inference(preset.estimator)
        return preset.se or se, preset.test or test

    def usual_inference(self, estimator: Estimator) -> tuple[str, str]:
        """Those that are valid for an estimator that names none of its own."""
        if self.complex_design and estimator.maximizes_likelihood:
            return "robust_huber_white", "yuan_bentler_mplus"
        if self.complex_design or (self.has_rows and not estimator.efficient):
            return "robust_sem", "satorra_bentler"
        return "standard", "standard" if estimator.efficient else "browne_residual_nt"

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        usual = "observed" if se == "robust_huber_white" else "expected"
        kind = options.get("information") or preset.information or usual
        is_observed = kind == "observed"
        has_own_test = "test" in options or self.clustered
        is_by_preset = "information" not in options and not has_own_test
        return Information(
            kind=kind,
            observed_weight=is_observed and not is_by_preset,
            hessian_in_tests=is_observed and takes_hessian(options, preset),
        )

    # What is said of the fit.

    def notes(self, se: str) -> tuple[str, ...]:
        """Warnings about the options."""
        if se != "standard" or not self.complex_design:
            return ()
        return (too_small_errors("the sampling weights and clusters"),)

    @property
    def ignored_by_standard_test(self) -> str | None:
        """What makes the unscaled statistic of an efficient estimator invalid, if anything does."""
        return "the survey design" if self.complex_design else None

    def facts(self) -> list[tuple[str, str]]:
        """The summary's lines on how the rows were used."""
        found = [("Missing values", self.missing_title)] if self.has_rows else []
        if self.complex_design:
            parts = ["sampling weights"] * self.weighted + ["clusters"] * self.clustered
            found.append(("Survey design", listing(parts)))
        return found

    @property
    def missing_title(self) -> str:
        return "listwise deletion"

    def terms(self) -> dict[str, object]:
        """What two fits must share to be compared, by the words that a refusal uses."""
        # `ml` and `ml_x` differ only in the rows that they keep, which is checked with the data.
        return {
            "missing=": self.missing.removesuffix("_x"),
            "the use of downweight=": False,
            "the use of sampling_weights=": self.weighted,
            "the use of cluster=": self.clustered,
        }

    def record(self) -> dict[str, object]:
        """The same for the JSON output."""
        return {
            "missing": self.missing,
            "sampling_weights": self.weighted,
            "cluster": self.clustered,
            "downweight": False,
            "ordered": [],
        }


class LikelihoodKind(Kind, ABC):
    """A kind of model that is fitted by a likelihood of its own, and not through moments.

    Subclass it: give it a `name`, say in `claims` which requests it serves, and return its loss from `loss`. Then
    pass the class to `register_kind`. It is fitted by ML, or by MLR for sandwich standard errors.
    """

    has_moments = False
    needs_means = True
    has_gamma_choices = False
    robust_errors = "robust_huber_white"
    robust_test = "yuan_bentler_mplus"
    usual_scaled_test = "yuan_bentler_mplus"
    takes_fixed_covariates = False
    """Whether the loss can be conditional on the covariates."""

    @abstractmethod
    def loss(self, model: Model, samples: Sequence[GroupSample]) -> Loss:
        """The loss of a compiled model, for each group's sample."""

    @property
    def title(self) -> str:
        return f"a {self.name} model"

    def solve(self, problem: Problem, estimator: Estimator) -> Descent:
        return problem.lowest(self.loss(problem.model, problem.samples))

    def usual_switches(self, given: Mapping[str, Any], estimator: Estimator) -> dict[str, Any]:
        return {"fixed_x": self.takes_fixed_covariates}

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        if needs.moments:
            return f"is not implemented for {self.title}. {remedy}"
        return super().obstacle(needs, estimator, remedy)

    def inference(self, preset: Preset) -> tuple[str, str]:
        if preset.se == "robust_sem":
            self.require(Needs(), preset.estimator, f"The estimator '{preset.name}'", "estimator")
        return super().inference(preset)

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        kind = options.get("information") or preset.information or "observed"
        return Information(kind=kind, hessian_in_tests=kind == "observed")


KINDS: Registry[type[Kind]] = Registry("kind of model")
"""Those that users have added."""


def takes_hessian(options: Mapping[str, Any], preset: Preset) -> bool:
    """Whether the observed information in Mplus's test is the full Hessian. In lavaan, another test ends that."""
    return preset.information == "observed" or set(options.get("test", ())) <= {"standard", "yuan_bentler_mplus"}


def not_built(first: str, second: str, remedy: str) -> SpecificationError:
    return SpecificationError(f"{first} is not implemented with {second}. {remedy}")


def too_small_errors(ignored: str) -> str:
    return f"se='standard' takes no account of {ignored}, and tends to be too small. Leave it out."
