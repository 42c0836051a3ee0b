"""The estimator plugin point."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs, Registry
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Discrepancy, Quadratic
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.likelihood.loss import Loss, OptimizerResult
from semsyntax.spec.compiler.model import Model


class Problem(Protocol):
    """One model and its samples, as an estimator sees them. The `Search` of the optimizer is one."""

    @property
    def model(self) -> Model: ...

    @property
    def samples(self) -> Sequence[GroupSample]: ...

    @property
    def start(self) -> Array | None:
        """A value for every parameter, if the fit was given some."""

    def minimize(self, discrepancies: Sequence[Discrepancy], start: OptimizerResult | None = None) -> OptimizerResult:
        """Minimize the groups' summed discrepancies under the model's constraints."""

    def lowest(
        self, loss: Loss, start: OptimizerResult | None = None, guesses: Sequence[Array] = ()
    ) -> OptimizerResult:
        """Minimize any loss. `guesses` hold a value for every parameter, and are tried before the usual starts."""

    def step(self, discrepancies: Sequence[Discrepancy], start: OptimizerResult) -> OptimizerResult:
        """Take one Gauss-Newton step."""


class Estimator(ABC):
    """Subclass this, or `LeastSquares`, and pass an instance as `estimator=` or to `register_estimator`."""

    name: str = "custom"
    needs: Needs = Needs(complete_data=True)
    efficient: bool = False
    """Whether W estimates Γ⁻¹ under the estimator's own assumptions, so that n·F is chi-square."""
    maximizes_likelihood: bool = False
    assumes_normality: bool = False
    assumes_scale_invariance: bool = False
    fits_batches: bool = False
    """Whether `solve` only minimizes, and `discrepancy` accepts moments with a leading batch axis."""
    note: str = ""
    """An assumption about the means that the summary states when the model has them."""

    @abstractmethod
    def discrepancy(self, sample: GroupSample) -> Discrepancy:
        """F for one group."""

    def solve(self, problem: Problem) -> OptimizerResult:
        return problem.minimize([self.discrepancy(sample) for sample in problem.samples])


class LeastSquares(Estimator):
    """An estimator that minimizes (s − σ)ᵀW(s − σ). Only `weight` has to be written."""

    @abstractmethod
    def weight(self, sample: GroupSample) -> Weight:
        """W for one group."""

    def discrepancy(self, sample: GroupSample) -> Discrepancy:
        return Quadratic(sample, self.weight(sample))


@dataclass(frozen=True)
class Preset:
    """A name for an estimator with its usual inference."""

    name: str
    estimator: Estimator
    se: str | None = None
    test: str | None = None
    information: str | None = None


ESTIMATORS: Registry[Preset] = Registry("estimator", {"adf": "WLS"})


def register_estimator(
    estimator: Estimator,
    *,
    name: str | None = None,
    se: str | None = None,
    test: str | None = None,
    information: str | None = None,
    replace: bool = False,
) -> None:
    """Make an estimator available as `estimator=name`, with its usual inference.

    Args:
        estimator: An instance of a subclass of `plugins.Estimator`.
        name: What users type; by default the estimator's own `name`.
        se: The standard errors that it defaults to.
        test: The test that it defaults to.
        information: The information that it defaults to.
        replace: Whether it may take the place of an estimator of the same name.

    Raises:
        SpecificationError: If it is no such instance, or the name is taken.

    Examples:
        >>> ss.register_estimator(ss.CustomLeastSquares(v=np.eye(4)), name="PLAIN", test="scaled_shifted")
        >>> ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford(), estimator="PLAIN").converged
        True
    """
    if not isinstance(estimator, Estimator):
        raise SpecificationError(
            f"An estimator must be an instance of a subclass of ss.plugins.Estimator, not {estimator!r}."
        )
    name = name or estimator.name
    ESTIMATORS.add(name, Preset(name, estimator, se, test, information), replace)
