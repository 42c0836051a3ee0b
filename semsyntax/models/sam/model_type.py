"""The model types of a fit in two steps. They rule out every method that assumes a minimum of the loss."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from semsyntax.estimation.corrections.optimum import Information
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS
from semsyntax.estimation.estimators.base import Preset
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood
from semsyntax.estimation.model_type import Defaults, ModelType, Request
from semsyntax.estimation.options.settings import Settings
from semsyntax.models.fiml.model_type import FullInformation

_FIRST_STEP = "the estimation of the measurement model"
_TWO_STEPS = "is not implemented for a model that is fitted in two steps. Fit it with ss.sem."
_IGNORES_FIRST_STEP = f"is not implemented for the structural part, because it takes no account of {_FIRST_STEP}."
_STRUCTURAL_DEFAULTS = Defaults(
    needs_means=False,
    ignored_by_standard_test=_FIRST_STEP,
    obstacles={
        "likelihood": _IGNORES_FIRST_STEP,
        "downweighting": _IGNORES_FIRST_STEP,
        "simple_sample": _IGNORES_FIRST_STEP,
        "complete_data": "is not implemented for the structural part. Use its scaled test, which is the default.",
        "raw_rows": "",
    },
)


class InSteps(ModelType):
    """The whole model, at the estimates of both steps."""

    name = "structural after measurement"


class IncompleteInSteps(InSteps, FullInformation):
    """The same with missing values."""


def in_steps(usual: ModelType, request: Request) -> InSteps:
    """With the facts of the one-step model type, which has the defaults that `mimic=` sets."""
    model_type = IncompleteInSteps(request) if isinstance(usual, FullInformation) else InSteps(request)
    vars(model_type).update(vars(usual))
    obstacles = {"moments": _TWO_STEPS, "likelihood": _TWO_STEPS, **usual.defaults.obstacles}
    model_type.defaults = replace(usual.defaults, ignored_by_standard_test=_FIRST_STEP, obstacles=obstacles)
    return model_type


class OfFactors(ModelType):
    """A step that is fitted to estimated moments, such as the factors'. It has their Γ, but no cases."""

    name = "factor moments"

    def __init__(self, terms: Mapping[str, object], indicators: Collection[str]) -> None:
        super().__init__(Request((), (), {}, None))
        self.defaults = _STRUCTURAL_DEFAULTS
        self._terms = terms
        self.indicators = indicators
        """The observed variables that belong to an earlier step."""

    def terms(self) -> dict[str, object]:
        return dict(self._terms)


class _LikelihoodFunction(MaximumLikelihood):
    """ML's discrepancy. On estimated moments it is no likelihood, and so gives no AIC."""

    maximizes_likelihood = assumes_normality = False


def moment_settings(usual: Settings, terms: Mapping[str, object], indicators: Collection[str] = ()) -> Settings:
    """Those of a fit to estimated moments. It can be compared only with fits that have the same `terms`."""
    return replace(
        usual,
        model_type=OfFactors({**usual.model_type.terms(), **terms}, indicators),
        preset=Preset("ML", _LikelihoodFunction()),
        se=STANDARD_ERRORS["robust_sem"],
        tests=(TESTS["satorra_bentler"],),
        information=Information(),
        notes=(),
    )
