"""The options of a call, lavaan's included, checked against the table and put in their canonical form."""

from collections.abc import Mapping
from typing import Any

from semsyntax.common.arguments import check_flag
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, suggestion
from semsyntax.estimation.model_type import PLUGIN_MODEL_TYPES
from semsyntax.estimation.options.settings import NAMING
from semsyntax.estimation.options.table import OPTIONS

# What becomes of those of lavaan's options that are not in our table. Names have `_` for lavaan's `.`.


# They steer lavaan's optimizer, checks, storage or printing, and no result depends on them.
WITHOUT_EFFECT = frozenset(
    [
        "baseline",
        "ceq_simple",
        "check_delta_cat_mediator",
        "check_gradient",
        "check_lv_interaction",
        "check_lv_names",
        "check_post",
        "check_sigma_pd",
        "check_start",
        "check_vcov",
        "cl",
        "cmd",
        "control",
        "debug",
        "em_args",
        "em_h1_args",
        "estimator_orig",
        "fit_by_level",
        "gn_args",
        "h1",
        "h1_missing_method",
        "implied",
        "integration_ngh",
        "loglik",
        "model_type",
        "ncpus",
        "optim_attempts",
        "optim_dx_tol",
        "optim_fix_saturated",
        "optim_force_converged",
        "optim_gradient",
        "optim_init_nelder_mead",
        "optim_method",
        "optim_parscale",
        "optim_partrace",
        "optim_var_transform",
        "parallel",
        "parser",
        "representation",
        "rescale_data",
        "sample_icov",
        "store_vcov",
        "verbose",
        "warn",
        "zero_cell_warn",
    ]
)

# Each with the value under which lavaan does what we do; None if there is no such value.
NOT_IMPLEMENTED: Mapping[str, object] = {
    "allow_empty_cell": False,
    "auto_efa": True,
    "bad_marker_crit": 0,
    "baseline_type": "independence",
    "cat_wls_w": True,
    "categorical": None,
    "composites": True,
    "do_fit": True,
    "estimator_args": None,
    "gamma_vcov_mplus": None,
    "gamma_wls_mplus": False,
    "gls_v11_mplus": False,
    "group_w_free": False,
    "h1_information": "structured",
    "h1_information_meat": None,
    "information_expected_mplus": None,
    "information_meat": None,
    "level_label": None,
    "link": None,
    "marker_int_zero": False,
    "monte_carlo": None,
    "nacov": None,
    "observed_information": "hessian",
    "omega_h1_information": None,
    "omega_h1_information_meat": None,
    "omega_information": None,
    "omega_information_meat": None,
    "optim_bounds": None,
    "ov_order": "model",
    "ridge": False,
    "ridge_constant": None,
    "rmsea_scaled_mplus": None,
    "rotation_se": "delta",
    "sample_cov_robust": False,
    "sample_th": None,
    "samplestats": True,
    "sampling_weights_normalization": "group",
    "sampling_weights_type": "design",
    "scaled_test": "standard",
    "se_def": "delta",
    "se_delta_second_order": False,
    "slot_cache": None,
    "slot_data": None,
    "slot_model": None,
    "slot_options": None,
    "slot_par_table": None,
    "slot_sample_stats": None,
    "sloth1": None,
    "standard_test": "standard",
    "ug2_old_approach": False,
    "wls_v": None,
    "zero_add": (0.5, 0),
    "zero_keep_margins": True,
}
_MONTE_CARLO = "Use fit.parameter_estimates(interval='monte_carlo')."
_MPLUS = "Use mimic='Mplus'."
_INSTEAD = {
    "baseline_type": "Pass your own to fit.fit_measures(baseline=...).",
    "gamma_vcov_mplus": _MPLUS,
    "information_expected_mplus": _MPLUS,
    "marker_int_zero": "Write it in the model, as 'x1 ~ 0*1; f ~ 1'.",
    "monte_carlo": _MONTE_CARLO,
    "optim_bounds": "Write lower() and upper() in the model.",
    "rmsea_scaled_mplus": _MPLUS,
    "se_def": _MONTE_CARLO,
    "wls_v": "Use estimator=ss.CustomLeastSquares(...).",
}

_GAMMAS = {"gamma_n_minus_one": "n-1", "gamma_unbiased": "unbiased"}
_BASELINE_SWITCHES = ("baseline_conditional_x_free_slopes", "baseline_fixed_x_free_cov")
TRANSLATED = frozenset({"iseed", *_GAMMAS, *_BASELINE_SWITCHES})
KNOWN = WITHOUT_EFFECT | TRANSLATED | frozenset(NOT_IMPLEMENTED)

_UNSUPPORTED_VALUES = {
    "estimator": {"catml", "dls", "iv", "js", "jsa", "mgm", "miiv", "mml", "ntrls", "pml", "rbm"},
    "missing": {"available_cases", "doubly_robust"},
    "bounds": {"standard", "wide", "true"},
}


def is_default(value: object) -> bool:
    return value is None or (isinstance(value, str) and fold(value) == "default")


def in_our_terms(name: str, value: Any) -> dict[str, Any]:
    """The options of ours that one of the `KNOWN` stands for."""
    if name in WITHOUT_EFFECT or is_default(value):
        return {}
    if name == "iseed":
        return {"seed": value}
    if name in _GAMMAS:
        return {"gamma": _GAMMAS[name]} if check_flag(name, value) else {}
    if name in _BASELINE_SWITCHES:
        return {name: check_flag(name, value)}
    ours = NOT_IMPLEMENTED[name]
    if _is_same(value, ours):
        return {}
    what = f"lavaan's option '{name}'" if ours is None else f"lavaan's option '{name}', other than {name}={ours!r},"
    raise SpecificationError(f"{what} is not implemented in semsyntax. {_INSTEAD.get(name, 'Leave it out.')}")


def _is_same(value: object, ours: object) -> bool:
    if isinstance(value, str):
        return fold(value) == ours
    if isinstance(value, list | tuple):
        return isinstance(ours, tuple) and tuple(value) == ours
    return isinstance(value, int | float) and value == ours


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, each in its one canonical form. A plugin reads its options itself."""
    of_plugins = {name for plugin in PLUGIN_MODEL_TYPES for name in plugin.options}
    ours = {}
    translated = {}
    for name, value in given.items():
        if name in OPTIONS or name in of_plugins:
            ours[name] = value
        elif fold(name) in KNOWN:
            translated.update(in_our_terms(fold(name), value))
        else:
            known = [*OPTIONS, *of_plugins, *TRANSLATED]
            raise SpecificationError(f"Unknown option '{name}'.{suggestion(fold(name), known)}")
    ours = {name: value for name, value in ours.items() if not selects_default(name, value)}
    return {name: _canonical(name, value) for name, value in (translated | ours).items()}


def selects_default(name: str, value: Any) -> bool:
    """Whether an option with this value is as good as left out."""
    if name == "group_equal" and isinstance(value, str) and not value:
        return True
    return value is None or (name not in NAMING and is_default(value))


def _canonical(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        return value
    try:
        return OPTIONS[name].read(name, value)
    except SpecificationError:
        if isinstance(value, str | bool) and fold(value) in _UNSUPPORTED_VALUES.get(name, ()):
            raise SpecificationError(f"lavaan's {name}={value!r} is not implemented in semsyntax.") from None
        raise
