"""The options, with every default filled in and every combination checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from semsyntax.common.errors import ModelSyntaxError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import fold
from semsyntax.estimation.corrections.optimum import Information
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TESTS, ErrorMethod, TestMethod
from semsyntax.estimation.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.estimation.options.combinations import has_covariates
from semsyntax.estimation.options.kind import Kind, Request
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
    idle = [name for name in NAMING if options.get(name) in ("default", ("default",))]
    idle = [name for name in idle if "default" not in _names_for(name, options, statements, frame)]
    return {name: value for name, value in options.items() if name not in idle} if idle else options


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
    if kind.conditions_on_covariates and has_covariates(request):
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
    if not kind.conditions_on_covariates and has_covariates(request) and not request.options.get("fixed_x"):
        defaults["fixed_x"] = False
        defaults["baseline_fixed_x_free_cov"] = False
    return defaults


# The options, with every default filled in and every combination checked.


_SWITCHES = frozenset(switch.name for switch in fields(Switches))
_FIRST_ORDER = Needs(raw_rows=True, likelihood=True, simple_sample=True, moments=False)


@dataclass(frozen=True)
class Settings:
    """How a model is estimated and tested. What it says is in its table's `Switches`."""

    kind: Kind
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
    mimic: Mimic = field(default_factory=Mimic)

    @property
    def estimator(self) -> Estimator:
        return self.preset.estimator

    def require(self, needs: Needs, what: str, option: str = "") -> None:
        """Refuse a method that the fit cannot serve. `what` begins the message, and `option` asked for the method."""
        self.kind.require(needs, self.estimator, what, option)


def settings_for(options: Mapping[str, Any], kind: Kind) -> Settings:
    preset: Preset = options.get("estimator") or ESTIMATORS[kind.default_estimator]
    estimator = preset.estimator
    ignored = {name: why for name, why in kind.ignored(options).items() if name in options}
    notes = tuple(f"{name}={options[name]!r} is ignored: {why}." for name, why in ignored.items())
    options = {name: value for name, value in options.items() if name not in ignored}
    kind.require(estimator.needs, estimator, f"The estimator '{preset.name}'", "estimator")
    if options.get("likelihood") == "normal" and not estimator.maximizes_likelihood:
        raise SpecificationError(f"likelihood='normal' is for ML. '{preset.name}' always divides by N − 1.")
    usual_se, usual_test = kind.inference(preset)
    se = _standard_errors(options, kind, preset, usual_se)
    tests = _tests(options, kind, estimator, usual_test)
    information = kind.information(options, preset, se.name)
    if information.kind == "first_order":
        option = "information" if "information" in options else "estimator"
        kind.require(_FIRST_ORDER, estimator, "information='first_order'", option)
    mimic: Mimic = options.get("mimic", Mimic())
    if mimic.is_mplus and _has_mplus_forms(kind, estimator, se, tests, information):
        information = replace(information, as_mplus=True)
    return Settings(
        kind=kind,
        preset=preset,
        se=se,
        tests=tests,
        information=information,
        unbiased=options.get("likelihood") == "wishart" or not estimator.maximizes_likelihood,
        gamma=options.get("gamma", "n"),
        rstarts=options.get("rstarts"),
        bootstrap=options.get("bootstrap", 1000),
        seed=options.get("seed"),
        n_jobs=options.get("n_jobs"),
        notes=(*kind.notes(se.name), *notes),
        rescaled=options.get("sample_cov_rescale"),
        mimic=mimic,
    )


def _has_mplus_forms(
    kind: Kind, estimator: Estimator, se: ErrorMethod, tests: Sequence[TestMethod], information: Information
) -> bool:
    """Only the methods of Satorra and Bentler have, for complete data and the expected information."""
    if information.kind != "expected" or information.estimated_weights:
        return False
    if kind.obstacle(Needs(raw_rows=True, complete_data=True), estimator, "") is not None:
        return False
    return se.name == "robust_sem" or any(test.name in SATORRA_BENTLER_TESTS for test in tests)


def _standard_errors(options: Mapping[str, Any], kind: Kind, preset: Preset, usual: str) -> ErrorMethod:
    name = options.get("se") or usual
    method = STANDARD_ERRORS[kind.robust_errors if fold(name) == "robust" else name]
    if "se" in options:
        kind.require(method.needs, preset.estimator, f"se='{method.name}'", "se")
    else:
        kind.require(method.needs, preset.estimator, f"The estimator '{preset.name}'", "estimator")
    return method


def _tests(options: Mapping[str, Any], kind: Kind, estimator: Estimator, usual: str) -> tuple[TestMethod, ...]:
    named = options.get("test")
    tests = [TESTS[name] for name in dict.fromkeys(named or [usual])]
    for test in tests:
        kind.require(test.needs, estimator, f"The test '{test.name}'", "test" if named else "estimator")
    return tuple(test for test in tests if test.name != "standard")


def switches_for(options: Mapping[str, Any], blocks: Sequence[Block], settings: Settings) -> Switches:
    kind = settings.kind
    given = {name: value for name, value in options.items() if name in _SWITCHES}
    has_groups = group_count(blocks) > 1
    if not has_groups and (given.get("group_equal") or given.get("group_partial")):
        remedy = f"but the only one is '{blocks[0].label}'" if blocks[0].label is not None else "so pass group="
        raise SpecificationError(f"group_equal and group_partial need several groups, {remedy}.")
    if given.get("std_lv") and "loadings" in given.get("effect_coding", ()):
        raise SpecificationError("std_lv and effect_coding each set the factors' scales. Choose one of them.")

    has_written_means = any(relation.is_intercept for block in blocks for relation in block.relations)
    usual_means = (kind.has_rows and (has_groups or kind.clustered)) or "sample_mean" in options
    given["meanstructure"] = kind.needs_means or has_written_means or given.get("meanstructure", usual_means)
    if not given["meanstructure"] and {"intercepts", "means"}.intersection(given.get("group_equal", ())):
        raise SpecificationError("Equal intercepts or means need a mean structure: raw data, or sample_mean.")

    if options.get("aux"):
        # As in lavaan, so that rows with a missing covariate stay.
        given.setdefault("fixed_x", False)
    usual = kind.usual_switches(given, settings.estimator)
    # A model that is conditional on its covariates stays so: it would otherwise take a product for normal.
    if any(block.roles.has_random_covariates for block in blocks) and not usual.get("conditional_x"):
        usual["fixed_x"] = False
    switches = Switches(**usual | given)
    if any(block.roles.covariates for block in blocks):
        kind.check_covariates(switches.fixed_x, switches.conditional_x)
    return switches
