"""The options, with every default filled in and every combination checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from semsyntax.common.errors import ModelSyntaxError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import fold
from semsyntax.estimation.corrections.optimum import Information
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS, ErrorMethod, TestMethod
from semsyntax.estimation.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.estimation.model_type import ModelType, Request
from semsyntax.estimation.options.combinations import has_covariates
from semsyntax.spec.blocks import Block, group_count
from semsyntax.spec.parameter import Switches
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation, Statement

# The options that can be read only beside the model and the data.


# For these, "default" may be the name of a column, of a group or of a label.
NAMING = ("group", "cluster", "sampling_weights", "cluster_weights", "ordered", "aux", "group_label", "group_partial")


def without_defaults(
    options: Mapping[str, Any], statements: Sequence[Statement], frame: pd.DataFrame | None
) -> Mapping[str, Any]:
    """The options, less those that are "default" where nothing has that name."""
    candidates = (name for name in NAMING if options.get(name) in ("default", ("default",)))
    unset = {name for name in candidates if "default" not in _names_for(name, options, statements, frame)}
    return {name: value for name, value in options.items() if name not in unset}


def _names_for(
    option: str, options: Mapping[str, Any], statements: Sequence[Statement], frame: pd.DataFrame | None
) -> Sequence[Any]:
    if option == "group_partial":
        return [label for s in statements if isinstance(s, Relation) for label in s.modifiers.label]
    if frame is None:
        return list(options["sample_cov"]) if option == "group_label" else []
    if option != "group_label":
        return list(frame.columns)
    return list(frame[options["group"]].dropna()) if options.get("group") in frame.columns else []


def read_constraints(name: str, value: Any) -> tuple[Statement, ...]:
    """Text, or a list of lines."""
    lines = [value] if isinstance(value, str) else value
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise SpecificationError(f"{name} must be text, such as 'a == b', not {value!r}.")
    text = "\n".join(lines)
    if not text.strip():
        return ()
    try:
        statements = tuple(parse(text))
    except ModelSyntaxError as error:
        raise ModelSyntaxError(f"In {name}=: {error}", error.line, error.column) from None
    if any(isinstance(statement, Relation) for statement in statements):
        raise SpecificationError(f"{name} takes only '==', '<', '>' and ':='. Write the other lines in the model.")
    return statements


# The defaults of other programs, as lavaan's `mimic=` sets them.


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


def mimicked(
    request: Request, model_type: ModelType, is_supported: Callable[[Mapping[str, Any]], bool]
) -> dict[str, Any]:
    """The options, with the program's defaults for those that are not set, and a `Mimic` as `mimic`.

    A default is left out if the model cannot be fitted with it, which `is_supported` tells.
    """
    options = dict(request.options)
    program = options["mimic"]
    preset: Preset = options.get("estimator") or ESTIMATORS[model_type.defaults.estimator]
    defaults_of_program = _mplus if program == "Mplus" else _eqs
    candidates = {} if program == "lavaan" else defaults_of_program(request, preset, model_type)
    defaults = []
    for name, value in candidates.items():
        if name not in options and is_supported(options | {name: value, "mimic": Mimic()}):
            options[name] = value
            defaults.append((name, value))
    return options | {"mimic": Mimic(program, tuple(defaults))}


def _mplus(request: Request, preset: Preset, model_type: ModelType) -> dict[str, Any]:
    options = request.options
    has_means = options.get("meanstructure", model_type.has_rows or "sample_mean" in options)
    defaults: dict[str, Any] = {}
    if has_means and not model_type.defaults.needs_means:
        defaults["meanstructure"] = True
    if model_type.has_rows and _suits_full_information(options, preset):
        defaults["missing"] = "ml"
    if "groups" in model_type.features:
        # Equal thresholds alone would free the latent responses' intercepts, and keep the factors' means at 0.
        locations = ("thresholds", "intercepts") if model_type.is_ordinal else ("intercepts",)
        defaults["group_equal"] = (
            ("loadings", *locations) if has_means or model_type.defaults.needs_means else ("loadings",)
        )
    if model_type.is_ordinal and has_covariates(request):
        defaults["baseline_conditional_x_free_slopes"] = False
    return defaults


def _suits_full_information(options: Mapping[str, Any], preset: Preset) -> bool:
    """ML and MLR do, unless a method for complete data is named."""
    if not preset.estimator.maximizes_likelihood or preset.information == "first_order":
        return False
    has_scaled_test = not SATORRA_BENTLER_TESTS.isdisjoint(options.get("test", ()))
    return fold(options.get("se", preset.se)) != "robust_sem" and not has_scaled_test


def _eqs(request: Request, preset: Preset, model_type: ModelType) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    if preset.estimator.maximizes_likelihood and request.options.get("missing", "listwise") == "listwise":
        defaults["likelihood"] = "wishart"
    if preset.test == "yuan_bentler_mplus":
        defaults["test"] = ("yuan_bentler",)
    if not model_type.is_ordinal and has_covariates(request) and not request.options.get("fixed_x"):
        defaults["fixed_x"] = False
        defaults["baseline_fixed_x_free_cov"] = False
    return defaults


# The options, with every default filled in and every combination checked.


_SWITCHES = frozenset(switch.name for switch in fields(Switches))
_COMPLETE_CASES = Needs(raw_rows=True, complete_data=True)
_FIRST_ORDER = Needs(raw_rows=True, likelihood=True, simple_sample=True, moments=False)


@dataclass(frozen=True)
class Settings:
    """How a model is estimated and tested. What it says is in its table's `Switches`."""

    model_type: ModelType
    preset: Preset
    se: ErrorMethod
    tests: tuple[TestMethod, ...]
    """Those asked for, besides the standard one."""
    information: Information
    unbiased: bool
    """Whether F is multiplied by N − 1, and not by N."""
    gamma: str
    rstarts: int | None
    """The number of further starts; None lets the search decide."""
    bootstrap: int
    seed: int | None
    n_jobs: int | None
    notes: tuple[str, ...]
    rescaled: bool | None = None
    """Whether S has the divisor N. With None, its divisor is the multiplier of F."""
    mimic: Mimic = Mimic()

    @property
    def estimator(self) -> Estimator:
        return self.preset.estimator

    def require(self, needs: Needs, what: str, option: str = "") -> None:
        """Raise an error for a method that is not valid here. `what` begins the message; `option` asked for it."""
        self.model_type.require(needs, self.estimator, what, option)


def settings_for(options: Mapping[str, Any], model_type: ModelType) -> Settings:
    preset: Preset = options.get("estimator") or ESTIMATORS[model_type.defaults.estimator]
    estimator = preset.estimator
    ignored = {name: why for name, why in _ignored(options, model_type).items() if name in options}
    notes = [f"{name}={options[name]!r} is ignored: {why}." for name, why in ignored.items()]
    options = {name: value for name, value in options.items() if name not in ignored}

    def require(needs: Needs, what: str = "", option: str = "") -> None:
        """A method that its option does not name was chosen by the estimator."""
        subject = what or f"The estimator '{preset.name}'"
        model_type.require(needs, estimator, subject, option if option in options else "estimator")

    require(estimator.needs)
    if options.get("likelihood") == "normal" and not estimator.maximizes_likelihood:
        raise SpecificationError(f"likelihood='normal' is for ML. '{preset.name}' always divides by N − 1.")
    if preset.se == "robust_sem" and model_type.defaults.robust_errors == "robust_huber_white":
        require(Needs(complete_data=True))
    default_se, default_test = _default_inference(model_type, preset)

    se_name = options.get("se") or default_se
    se = STANDARD_ERRORS[model_type.defaults.robust_errors if fold(se_name) == "robust" else se_name]
    require(se.needs, f"se='{se.name}'" if "se" in options else "", "se")
    tests = [TESTS[name] for name in dict.fromkeys(options.get("test") or [default_test])]
    for test in tests:
        require(test.needs, f"The test '{test.name}'", "test")
    information = _information(options, model_type, preset, se.name)
    if information.kind == "first_order":
        require(_FIRST_ORDER, "information='first_order'", "information")

    if se.name == "standard" and model_type.ignored_by_standard_test:
        cause = model_type.defaults.ignored_by_standard_test or "the sampling weights and clusters"
        notes.insert(0, f"se='standard' takes no account of {cause}, and tends to be too small. Leave it out.")
    mimic: Mimic = options.get("mimic", Mimic())
    # Only the methods of Satorra and Bentler have Mplus forms, for complete data and the expected information.
    is_satorra_bentler = se.name == "robust_sem" or any(test.name in SATORRA_BENTLER_TESTS for test in tests)
    is_plain = information.kind == "expected" and not information.estimated_weights
    if mimic.is_mplus and is_satorra_bentler and is_plain and not model_type.obstacle(_COMPLETE_CASES, estimator, ""):
        information = replace(information, as_mplus=True)
    return Settings(
        model_type=model_type,
        preset=preset,
        se=se,
        tests=tuple(test for test in tests if test.name != "standard"),
        information=information,
        unbiased=options.get("likelihood") == "wishart" or not estimator.maximizes_likelihood,
        gamma=options.get("gamma", "n"),
        rstarts=options.get("rstarts"),
        bootstrap=options.get("bootstrap", 1000),
        seed=options.get("seed"),
        n_jobs=options.get("n_jobs"),
        notes=tuple(notes),
        rescaled=options.get("sample_cov_rescale"),
        mimic=mimic,
    )


def _ignored(options: Mapping[str, Any], model_type: ModelType) -> dict[str, str]:
    """The options that scripts pass although they can have no effect here, each with the reason."""
    reasons = {}
    if options.get("std_ov") and not model_type.has_rows:
        reasons["std_ov"] = "it needs the raw data"
    uses_incomplete_cases = model_type.missing not in ("listwise", "pairwise")
    if uses_incomplete_cases or model_type.is_ordinal or not model_type.has_moments:
        reasons["sample_cov_rescale"] = f"with {model_type.title}, no covariance matrix of complete cases is fitted"
    if uses_incomplete_cases and "wishart" in model_type.features:
        reasons["likelihood"] = f"{model_type.title} has the normal likelihood, with divisor N"
    return reasons


def _default_inference(model_type: ModelType, preset: Preset) -> tuple[str, str]:
    """The names of the standard errors and of the test, unless the user names others."""
    defaults = model_type.defaults
    estimator = preset.estimator
    if defaults.is_robust:
        # With downweighting, the methods that take the case weights as fixed are used only when they are named.
        se = defaults.robust_errors if preset.se == "robust_sem" else preset.se
        test = defaults.robust_test if preset.test == "satorra_bentler" else preset.test
        return se or defaults.robust_errors, test or defaults.robust_test
    if model_type.complex_design and estimator.maximizes_likelihood:
        se, test = "robust_huber_white", "yuan_bentler_mplus"
    elif model_type.complex_design or (model_type.has_rows and not estimator.efficient):
        se, test = "robust_sem", "satorra_bentler"
    else:
        se, test = "standard", "standard" if estimator.efficient else "browne_residual_nt"
    return preset.se or se, preset.test or test


def _information(options: Mapping[str, Any], model_type: ModelType, preset: Preset, se: str) -> Information:
    """Which estimate of the information the standard errors and the tests use. The choices are lavaan's."""
    named = options.get("information") or preset.information
    name = named or model_type.defaults.information or ("observed" if se == "robust_huber_white" else "expected")
    is_observed = name == "observed"
    if not model_type.has_moments:
        return Information(kind=name, hessian_in_tests=is_observed)

    # Mplus's test takes the full Hessian, unless another test is named beside it.
    has_other_test = not set(options.get("test", ())) <= {"standard", "yuan_bentler_mplus"}
    takes_hessian = preset.information == "observed" or not has_other_test
    information = Information(kind=name, observed_weight=is_observed, hessian_in_tests=is_observed and takes_hessian)
    if model_type.missing.endswith("two_stage"):
        return replace(information, at_sample=True)
    if "fiml" in model_type.features:
        complete = ModelType(Request((), (), {}, None, features=model_type.features - {"fiml"}))
        return replace(information, if_complete=_information(options, complete, preset, se))
    is_chosen = "information" in options or "test" in options or model_type.clustered
    is_downweighted = "downweight" in model_type.features
    return replace(information, observed_weight=is_observed and is_chosen, estimated_weights=is_downweighted)


def switches_for(options: Mapping[str, Any], blocks: Sequence[Block], settings: Settings) -> Switches:
    model_type = settings.model_type
    given = {name: value for name, value in options.items() if name in _SWITCHES}
    has_groups = group_count(blocks) > 1
    if not has_groups and (given.get("group_equal") or given.get("group_partial")):
        remedy = f"but the only one is '{blocks[0].label}'" if blocks[0].label is not None else "so pass group="
        raise SpecificationError(f"group_equal and group_partial need several groups, {remedy}.")
    if given.get("std_lv") and "loadings" in given.get("effect_coding", ()):
        raise SpecificationError("std_lv and effect_coding each set the factors' scales. Choose one of them.")

    has_written_means = any(relation.is_intercept for block in blocks for relation in block.relations)
    default_means = (model_type.has_rows and (has_groups or model_type.clustered)) or "sample_mean" in options
    given["meanstructure"] = (
        model_type.defaults.needs_means or has_written_means or given.get("meanstructure", default_means)
    )
    if not given["meanstructure"] and {"intercepts", "means"}.intersection(given.get("group_equal", ())):
        raise SpecificationError("Equal intercepts or means need a mean structure: raw data, or sample_mean.")

    if model_type.is_ordinal:
        # This holds with a product too, which would otherwise be taken for normal.
        fixed_x = given.setdefault("conditional_x", given.get("fixed_x", True))
    elif model_type.features & {"aux", "plugin"} or any(block.roles.has_random_covariates for block in blocks):
        # With auxiliary variables, as in lavaan, cases with a missing covariate stay.
        fixed_x = False
    else:
        is_conditional_ml = settings.estimator.maximizes_likelihood and not model_type.defaults.is_robust
        fixed_x = is_conditional_ml or given.get("conditional_x", False)
    given.setdefault("fixed_x", fixed_x)
    switches = Switches(**given)

    if any(block.roles.covariates for block in blocks):
        if switches.conditional_x and not model_type.is_ordinal:
            raise SpecificationError("conditional_x=True is implemented only for ordinal data; use fixed_x=True.")
        if switches.conditional_x and not switches.fixed_x:
            raise SpecificationError("conditional_x=True takes the covariates as fixed, so fixed_x cannot be False.")
        if model_type.is_ordinal and switches.fixed_x and not switches.conditional_x:
            raise SpecificationError("With ordinal data, fixed_x=True needs conditional_x=True.")
    return switches
