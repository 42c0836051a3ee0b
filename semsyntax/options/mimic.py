"""The defaults of other programs, as lavaan's `mimic=` sets them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from semsyntax.common.wording import fold
from semsyntax.estimators.base import ESTIMATORS, Preset
from semsyntax.options.kind import Kind
from semsyntax.options.request import Request
from semsyntax.spec.blocks import group_count

PROGRAMS = ("lavaan", "Mplus", "EQS", "LISREL")
SATORRA_BENTLER_TESTS = frozenset({"satorra_bentler", "scaled_shifted", "mean_var_adjusted"})


@dataclass(frozen=True)
class Mimic:
    program: str = "lavaan"
    defaults: tuple[tuple[str, Any], ...] = ()
    """The options that it set, with their values."""

    @property
    def is_mplus(self) -> bool:
        return self.program == "Mplus"

    def has_set(self, option: str) -> bool:
        return option in dict(self.defaults)


def mimicked(request: Request, kind: Kind, is_built: Callable[[Mapping[str, Any]], bool]) -> dict[str, Any]:
    """The options, with the program's defaults for those that are not set, and a `Mimic` as `mimic`.

    A default is left out if the model cannot be fitted with it, which `is_built` tells.
    """
    options = dict(request.options)
    program = options["mimic"]
    preset: Preset = options.get("estimator") or ESTIMATORS[kind.default_estimator]
    usual = {"lavaan": _lavaan, "Mplus": _mplus}.get(program, _eqs)
    defaults = {}
    for name, value in usual(request, preset, kind).items():
        if name not in options and is_built({**options, name: value, "mimic": Mimic()}):
            options[name] = value
            defaults[name] = value
    return {**options, "mimic": Mimic(program, tuple(defaults.items()))}


def _lavaan(request: Request, preset: Preset, kind: Kind) -> dict[str, Any]:
    return {}


def _mplus(request: Request, preset: Preset, kind: Kind) -> dict[str, Any]:
    options = request.options
    has_rows = request.frame is not None
    has_means = options.get("meanstructure", has_rows or "sample_mean" in options)
    defaults: dict[str, Any] = {}
    if has_means and not kind.needs_means:
        defaults["meanstructure"] = True
    if has_rows and _suits_full_information(options, preset):
        defaults["missing"] = "ml"
    if group_count(request.blocks) > 1:
        # Equal thresholds alone would free the latent responses' intercepts, and keep the factors' means at 0.
        locations = dict.fromkeys([kind.locations, "intercepts"]) if has_means or kind.needs_means else {}
        defaults["group_equal"] = ("loadings", *locations)
    if kind.conditions_on_covariates and _has_covariates(request):
        defaults["baseline_conditional_x_free_slopes"] = False
    return defaults


def _suits_full_information(options: Mapping[str, Any], preset: Preset) -> bool:
    """ML and MLR do, unless a method for complete data is named."""
    if not preset.estimator.maximizes_likelihood or preset.information == "first_order":
        return False
    has_scaled_test = not SATORRA_BENTLER_TESTS.isdisjoint(options.get("test", ()))
    return fold(options.get("se", preset.se)) != "robust_sem" and not has_scaled_test


def _eqs(request: Request, preset: Preset, kind: Kind) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    if preset.estimator.maximizes_likelihood and request.options.get("missing", "listwise") == "listwise":
        defaults["likelihood"] = "wishart"
    if preset.test == "yuan_bentler_mplus":
        defaults["test"] = ("yuan_bentler",)
    if not kind.conditions_on_covariates and _has_covariates(request) and not request.options.get("fixed_x"):
        defaults["fixed_x"] = False
        defaults["baseline_fixed_x_free_cov"] = False
    return defaults


def _has_covariates(request: Request) -> bool:
    return any(block.roles.covariates for block in request.blocks)
