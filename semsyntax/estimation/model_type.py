"""What a call asks for, and the model type that serves it: its default inference, its sample and its loss."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import pandas as pd

from semsyntax.common.errors import EstimationError
from semsyntax.common.registry import Needs, Registry
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample, MomentBuilder
from semsyntax.estimation.estimators.base import Estimator, Problem
from semsyntax.likelihood.loss import Loss, OptimizerResult
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import Statement


@dataclass(frozen=True, eq=False)
class Request:
    """What a call asks for, before any default is filled in. A model type looks at this to see whether it is meant."""

    statements: Sequence[Statement]
    blocks: Sequence[Block]
    options: Mapping[str, Any]
    """Those that are set, each in its canonical form."""
    frame: pd.DataFrame | None
    """None for summary statistics."""
    columns: Collection[Hashable] = ()
    """The names of the variables in the data."""
    features: frozenset[str] = frozenset()
    """The names of the built-in features that the call uses. They are filled in after `claims` has been asked."""
    incomplete: Collection[str] = ()
    """The columns that count as having missing values even if they have none, as in the samples of a simulation."""


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """The default inference for one type of data. The values here are those for complete continuous data."""

    estimator: str = "ML"
    robust_estimator: str = "MLR"
    """What an error message recommends, together with the next two."""
    robust_errors: str = "robust_sem"
    """Also what `se="robust"` means."""
    robust_test: str = "satorra_bentler"
    difference_test: str = "satorra_bentler"
    """The test that scales a difference, if the fit has no scaled test."""
    is_robust: bool = False
    """Whether every estimator has the robust standard errors and test, and the covariates count as random."""
    information: str | None = None
    """With None, it is observed for Huber-White standard errors and otherwise expected."""
    needs_means: bool = True
    ignored_by_standard_test: str | None = None
    """What makes the unscaled statistic invalid, even for a simple random sample."""
    obstacles: Mapping[str, str] = field(default_factory=dict)
    """By a field of `Needs`, the end of the error for a method with that need. An empty text says that it is met."""


_NOT_WITH = "is not implemented with {title}. {remedy}"
_NOT_FOR = "is not implemented for {title}. {remedy}"
_COMPLETE = Defaults(needs_means=False)
# The expected information holds only if values are missing completely at random.
_FIML = Defaults(
    robust_errors="robust_huber_white",
    robust_test="yuan_bentler_mplus",
    difference_test="yuan_bentler_mplus",
    information="observed",
    obstacles={"complete_data": _NOT_WITH},
)
_TWO_STAGE = Defaults(
    robust_estimator="ML",
    is_robust=True,
    information="observed",
    ignored_by_standard_test="the missing values",
    obstacles={"complete_data": _NOT_WITH},
)
_LIKELIHOOD = replace(_FIML, obstacles={"moments": _NOT_FOR})
# For a model that is fitted through its moments, by the feature that gives them.
_DEFAULTS = {
    "ordinal": Defaults(
        estimator="WLSMV", robust_estimator="WLSMV", robust_test="scaled_shifted", obstacles={"continuous": _NOT_FOR}
    ),
    "fiml": _FIML,
    "two_stage": _TWO_STAGE,
    "robust_two_stage": _TWO_STAGE,
    "downweight": Defaults(
        robust_estimator="ML",
        robust_errors="m_estimator",
        robust_test="m_estimator_scaled",
        difference_test="m_estimator_scaled",
        is_robust=True,
        needs_means=False,
        obstacles={"downweighting": ""},
    ),
}
_MISSING_TITLES = {
    "listwise": "listwise deletion",
    "pairwise": "pairwise",
    "ml": "full-information ML",
    "ml_x": "full-information ML, covariates included",
    "two_stage": "two-stage",
    "robust_two_stage": "robust two-stage",
}


class ModelType:
    """A model type. This one fits complete continuous data through their moments.

    A subclass says how its model is read (`blocks`, `rules`), how its sample is made (`columns`, `builder`) and how
    it is fitted (`solve`). All else follows from the request's features and the table of `Defaults`.

    One instance serves one fit and its refits. It keeps facts about the request, but not the data.
    """

    name: ClassVar[str] = "complete"
    options: ClassVar[tuple[str, ...]] = ()
    """The names of options that only this model type has."""
    has_moments = True
    """Whether the loss is a discrepancy of sample moments, with a W and a Γ."""
    is_linear = True
    """Whether the blocks' paths and covariances give the variables' moments, and so their effects on each other."""
    linear_alternative = ""
    """How to fit the model so that it has a chi-square, residuals and matrices, if it has none and there is a way."""

    def __init__(self, request: Request) -> None:
        features = self.features = request.features
        self.has_rows = request.frame is not None
        self.weighted = "weights" in features
        self.clustered = "cluster" in features
        self.is_ordinal = "ordinal" in features
        self.missing: str = request.options.get("missing", "listwise")
        self.ordinal_items: tuple[str, ...] = ()
        by_feature = (defaults for feature, defaults in _DEFAULTS.items() if feature in features)
        self.defaults = next(by_feature, _COMPLETE) if self.has_moments else _LIKELIHOOD

    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whether the request is for this model type. Only plugins are asked."""
        return False

    @property
    def title(self) -> str:
        """As an error message names it, after "is not implemented with"."""
        return f"{self.name} data" if self.has_moments else f"a {self.name} model"

    # The model, its sample and its fit.

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        """The blocks, with the roles that the variables have in this type of model."""
        return blocks

    def columns(self, blocks: Sequence[Block]) -> tuple[str, ...]:
        """The variables that one group's cases must have."""
        return tuple(dict.fromkeys(name for block in blocks for name in block.roles.observed))

    def builder(self) -> MomentBuilder:
        """The way from a group's cases to its sample."""
        return MomentBuilder()

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        """The default parameters and the compiled blocks that this model type adds."""
        return ()

    def solve(self, problem: Problem, estimator: Estimator) -> OptimizerResult:
        return estimator.solve(problem)

    # Which methods of inference are valid.

    @property
    def complex_design(self) -> bool:
        """Whether the cases have weights, or clusters that are no part of the model."""
        return self.weighted or (self.clustered and "two_level" not in self.features)

    def maximizes_likelihood(self, estimator: Estimator) -> bool:
        """Whether the estimates maximize the likelihood of the cases."""
        return estimator.maximizes_likelihood and not self.missing.endswith("two_stage")

    @property
    def ignored_by_standard_test(self) -> str | None:
        """What makes the unscaled statistic of an efficient estimator invalid, if anything does."""
        # The only Γ of ordinal data allows for the design.
        ignores_design = self.complex_design and not self.is_ordinal
        return self.defaults.ignored_by_standard_test or ("the survey design" if ignores_design else None)

    @property
    def usual_indices(self) -> str:
        """The version of CFI and RMSEA that a table shows, if it has room for one and the fit has a scaled test."""
        # The robust indices look only at the correlations, so unequal thresholds would not show in them.
        return "scaled" if self.is_ordinal else "robust"

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        """What stands in the way of a method with these needs, with the `remedy`; None if nothing does."""
        obstacles = dict(self.defaults.obstacles)
        if not self.has_rows:
            obstacles.setdefault(
                "raw_rows",
                "needs the raw data, not just a covariance matrix. Pass `data`. From summary statistics, ML and "
                "GLS work, and HK, EGLS and ERLS allow for non-normality if you give sample_kurtosis.",
            )
        if not self.maximizes_likelihood(estimator):
            obstacles.setdefault("likelihood", "needs estimates that maximize the cases' likelihood. {remedy}")
        if self.complex_design:
            obstacles.setdefault("simple_sample", "is not implemented with sampling_weights or cluster. {remedy}")
        if type(self) is ModelType and self.has_rows and not self.complex_design:
            obstacles["downweighting"] = "needs downweight=, such as downweight='huber'."
        obstacles.setdefault("downweighting", "needs downweight=, which these data do not allow. {remedy}")
        for need, text in obstacles.items():
            if text and getattr(needs, need):
                return text.format(title=self.title, remedy=remedy)
        return None

    def require(self, needs: Needs, estimator: Estimator, what: str, option: str = "") -> None:
        """Raise an error for a method that is not valid here. `option` is the one through which the user asked."""
        obstacle = self.obstacle(needs, estimator, self._remedy(needs, option))
        if obstacle is not None:
            raise EstimationError(f"{what} {obstacle}".rstrip())

    def _remedy(self, needs: Needs, option: str) -> str:
        """Only a change of the option that asked for the method can help."""
        if self.linear_alternative and needs.moments and not needs.complete_data and option in ("", "test"):
            return self.linear_alternative
        if not option:
            return needs.instead
        if option == "method" or not self.has_rows:
            return f"Leave out {option}=. {needs.instead}"
        suitable = {
            "estimator": self.defaults.robust_estimator,
            "se": self.defaults.robust_errors,
            "test": self.defaults.robust_test,
            "information": "observed",
        }
        return f"Use {option}='{suitable[option]}'. {needs.instead}"

    # What is said of the fit.

    def facts(self) -> list[tuple[str, str]]:
        """The summary's lines on how the cases were used."""
        lines = [("Missing values", _MISSING_TITLES[self.missing])] if self.has_rows else []
        if self.complex_design:
            parts = ["sampling weights"] * self.weighted + ["clusters"] * self.clustered
            lines.append(("Survey design", listing(parts)))
        return lines

    def terms(self) -> dict[str, object]:
        """What two fits must share to be compared, by the words that an error message uses."""
        # `ml` and `ml_x` differ only in the cases that they keep, which is checked with the data.
        return {
            "missing=": self.missing.removesuffix("_x"),
            "the use of downweight=": "downweight" in self.features,
            "the use of sampling_weights=": self.weighted,
            "the use of cluster=": self.clustered,
        }

    def record(self) -> dict[str, object]:
        """The same for the JSON output."""
        return {
            "missing": self.missing,
            "sampling_weights": self.weighted,
            "cluster": self.clustered,
            "downweight": "downweight" in self.features,
            "ordered": list(self.ordinal_items),
        }


class LikelihoodKind(ModelType, ABC):
    """A model type that is fitted by the likelihood of its cases, and not through moments.

    Subclass it: give it a `name`, say in `claims` which requests it serves, and return its loss from `loss`. Then
    pass the class to `register_kind`. It is fitted by ML, or by MLR for sandwich standard errors.
    """

    has_moments = False

    @abstractmethod
    def loss(self, model: Model, samples: Sequence[GroupSample]) -> Loss:
        """The loss of a compiled model, for each group's sample."""

    def solve(self, problem: Problem, estimator: Estimator) -> OptimizerResult:
        return problem.lowest(self.loss(problem.model, problem.samples))


PLUGIN_MODEL_TYPES: Registry[type[ModelType]] = Registry("model type")
"""The model types that users have added."""
