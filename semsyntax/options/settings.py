"""The options, with every default filled in and every combination checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import fold
from semsyntax.corrections.optimum import Information
from semsyntax.corrections.registry import STANDARD_ERRORS, TESTS, ErrorMethod, TestMethod
from semsyntax.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.options.kind import Kind, not_built
from semsyntax.options.mimic import SATORRA_BENTLER_TESTS, Mimic
from semsyntax.spec.blocks import Block, group_count
from semsyntax.spec.switches import Switches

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
    kind.check(options)
    gamma = _gamma(options, kind)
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
        gamma=gamma,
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


def _gamma(options: Mapping[str, Any], kind: Kind) -> str:
    gamma = options.get("gamma", "n")
    if gamma != "n" and (kind.complex_design or not kind.has_gamma_choices):
        obstacle = kind.design_option if kind.has_gamma_choices else kind.title
        raise not_built(f"gamma='{gamma}'", obstacle, "Leave it out.")
    return gamma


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
