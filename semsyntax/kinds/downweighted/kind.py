"""The defaults and refusals that go with `downweight=`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.corrections.optimum import Information
from semsyntax.estimators.base import Estimator, Preset
from semsyntax.kinds.downweighted.sample import downweighted_sample
from semsyntax.kinds.downweighted.schemes import resolve_scheme
from semsyntax.options.kind import Kind, not_built
from semsyntax.options.request import Request
from semsyntax.sample.sample import MomentBuilder

# The methods that take the case weights as fixed are used only when they are named.
_ALLOWING_FOR_WEIGHTS = {"robust_sem": "m_estimator", "satorra_bentler": "m_estimator_scaled"}


class Downweighted(Kind):
    """Rows that were transformed to have their M-estimates as moments (Yuan, Chan and Bentler 2000)."""

    name = "downweighted"
    robust_errors = "m_estimator"
    # Here ML has robust standard errors and tests by default.
    robust_estimator = "ML"
    robust_test = "m_estimator_scaled"
    usual_scaled_test = "m_estimator_scaled"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.scheme = resolve_scheme(request.options["downweight"])

    @classmethod
    def claims(cls, request: Request) -> bool:
        return "downweight" in request.options

    @property
    def title(self) -> str:
        return "downweight"

    def builder(self) -> MomentBuilder:
        return MomentBuilder(partial(downweighted_sample, self.scheme))

    def usual_switches(self, given: Mapping[str, Any], estimator: Estimator) -> dict[str, Any]:
        return {"fixed_x": given.get("conditional_x", False)}

    def check(self, options: Mapping[str, Any]) -> None:
        super().check(options)
        if self.complex_design:
            raise not_built(self.title, self.design_option, "Use estimator='MLR' without downweight.")

    def check_covariates(self, fixed: bool, conditional: bool) -> None:
        super().check_covariates(fixed, conditional)
        if fixed:
            raise SpecificationError("downweight is not implemented with fixed_x=True: it transforms the covariates.")

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        return super().obstacle(replace(needs, downweighting=False), estimator, remedy)

    def inference(self, preset: Preset) -> tuple[str, str]:
        se, test = super().inference(preset)
        return _ALLOWING_FOR_WEIGHTS.get(se, se), _ALLOWING_FOR_WEIGHTS.get(test, test)

    def usual_inference(self, estimator: Estimator) -> tuple[str, str]:
        return self.robust_errors, self.robust_test

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        return replace(super().information(options, preset, se), estimated_weights=True)

    def terms(self) -> dict[str, object]:
        return super().terms() | {"the use of downweight=": True}

    def record(self) -> dict[str, object]:
        return super().record() | {"downweight": True}
