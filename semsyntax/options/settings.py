"""The options, with every default filled in and every combination checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import fold
from semsyntax.corrections.optimum import Information
from semsyntax.corrections.registry import STANDARD_ERRORS, TESTS, ErrorMethod, TestMethod
from semsyntax.engine.situation import Situation
from semsyntax.engine.sources import source_for
from semsyntax.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.sample.sample import MomentBuilder
from semsyntax.spec.blocks import Block
from semsyntax.spec.switches import Switches

_SWITCHES = frozenset(field.name for field in fields(Switches))


@dataclass(frozen=True)
class Settings:
    situation: Situation
    preset: Preset
    se: ErrorMethod
    tests: tuple[TestMethod, ...]
    """Those asked for, besides the standard one."""
    information: Information
    unbiased: bool
    gamma: str
    source: MomentBuilder
    switches: Switches
    rstarts: int | None
    """The number of further starts; None lets the search decide."""
    bootstrap: int
    seed: int | None
    n_jobs: int | None
    notes: tuple[str, ...]

    @property
    def estimator(self) -> Estimator:
        return self.preset.estimator


def settings_for(options: Mapping[str, Any], blocks: Sequence[Block], has_rows: bool, ordinal: bool) -> Settings:
    preset: Preset = options.get("estimator") or ESTIMATORS["WLSMV" if ordinal else "ML"]
    estimator = preset.estimator
    situation = Situation(
        has_rows=has_rows,
        ordinal=ordinal,
        missing=options.get("missing", "listwise"),
        weighted="sampling_weights" in options,
        clustered="cluster" in options,
        downweighted="downweight" in options,
        likelihood=estimator.maximizes_likelihood,
    )
    source = source_for(options, situation)
    situation.require(estimator.needs, f"The estimator '{preset.name}'", "estimator")
    if options.get("likelihood") == "normal" and not estimator.maximizes_likelihood:
        raise SpecificationError(f"likelihood='normal' is for ML. '{preset.name}' always divides by N − 1.")
    se, tests, information = _inference(options, preset, situation)
    return Settings(
        situation=situation,
        preset=preset,
        se=se,
        tests=tests,
        information=information,
        unbiased=options.get("likelihood") == "wishart" or not estimator.maximizes_likelihood,
        gamma=options.get("gamma", "n"),
        source=source,
        switches=_switches(options, blocks, situation),
        rstarts=options.get("rstarts"),
        bootstrap=options.get("bootstrap", 1000),
        seed=options.get("seed"),
        n_jobs=options.get("n_jobs"),
        notes=_notes(se, situation),
    )


def _usual_inference(preset: Preset, s: Situation) -> tuple[str, str]:
    """The standard errors and the test that are valid in this situation, unless a preset names others."""
    if s.downweighted:
        return "m_estimator", "m_estimator_scaled"
    if s.complex_design and s.likelihood and not s.two_stage:
        return "robust_huber_white", "yuan_bentler_mplus"
    if s.two_stage or s.complex_design or (s.has_rows and not preset.estimator.efficient):
        return "robust_sem", "satorra_bentler"
    return "standard", "standard" if preset.estimator.efficient else "browne_residual_nt"


def _inference(
    options: Mapping[str, Any], preset: Preset, s: Situation
) -> tuple[ErrorMethod, tuple[TestMethod, ...], Information]:
    usual_se, usual_test = _usual_inference(preset, s)
    full_information = s.incomplete and not s.two_stage
    if preset.se == "robust_sem" and full_information:
        s.require(Needs(complete_data=True), f"The estimator '{preset.name}'", "estimator")
    name = options.get("se") or _allowing_for_weights(preset.se, s) or usual_se
    if fold(name) == "robust":
        name = s.robust_errors
    se = STANDARD_ERRORS[name]
    test_names = options.get("test") or [_allowing_for_weights(preset.test, s) or usual_test]
    tests = tuple(TESTS[name] for name in dict.fromkeys(test_names))
    if "se" in options:
        s.require(se.needs, f"se='{se.name}'", "se")
    else:
        s.require(se.needs, f"The estimator '{preset.name}'", "estimator")
    for test in tests:
        s.require(test.needs, f"The test '{test.name}'", "test" if options.get("test") else "estimator")

    information = _information(options, preset, s, se)
    if information.kind == "first_order":
        scores = Needs(raw_rows=True, likelihood=True, simple_sample=True)
        s.require(scores, "information='first_order'", "information" if "information" in options else "estimator")
    if full_information:
        complete = _information(options, preset, replace(s, missing="listwise"), se)
        information = replace(information, if_complete=complete)
    return se, tuple(test for test in tests if test.name != "standard"), information


def _allowing_for_weights(name: str | None, s: Situation) -> str | None:
    """After downweighting, the methods that take the case weights as fixed are used only when they are named."""
    sandwiches = {"robust_sem": "m_estimator", "satorra_bentler": "m_estimator_scaled"}
    return sandwiches[name] if s.downweighted and name in sandwiches else name


def _information(options: Mapping[str, Any], preset: Preset, s: Situation, se: ErrorMethod) -> Information:
    usual = "observed" if s.incomplete or se.name == "robust_huber_white" else "expected"
    kind = options.get("information") or preset.information or usual
    observed = kind == "observed"
    own_test = "test" in options or s.clustered
    by_preset = "information" not in options and not own_test and not s.incomplete
    return Information(
        kind=kind,
        observed_weight=observed and not by_preset,
        hessian_in_tests=observed and (preset.information == "observed" or not own_test),
        at_sample=s.two_stage,
        estimated_weights=s.downweighted,
    )


def _switches(options: Mapping[str, Any], blocks: Sequence[Block], s: Situation) -> Switches:
    given = {name: value for name, value in options.items() if name in _SWITCHES}
    several = len(blocks) > 1
    if not several and (given.get("group_equal") or given.get("group_partial")):
        remedy = f"but the only one is '{blocks[0].label}'" if blocks[0].label is not None else "so pass group="
        raise SpecificationError(f"group_equal and group_partial need several groups, {remedy}.")
    if given.get("std_lv") and "loadings" in given.get("effect_coding", ()):
        raise SpecificationError("std_lv and effect_coding each set the factors' scales. Choose one of them.")
    needs_means = s.ordinal or s.incomplete or any(r.op == "~1" for block in blocks for r in block.relations)
    usual_means = (s.has_rows and (several or s.clustered)) or "sample_mean" in options
    given["meanstructure"] = needs_means or given.get("meanstructure", usual_means)
    if not given["meanstructure"] and {"intercepts", "means"}.intersection(given.get("group_equal", ())):
        raise SpecificationError("Equal intercepts or means need a mean structure: raw data, or sample_mean.")

    has_covariates = any(block.roles.covariates for block in blocks)
    conditional = given.setdefault("conditional_x", s.ordinal and given.get("fixed_x", True))
    fixed = given.setdefault("fixed_x", conditional or (s.likelihood and not (s.two_stage or s.downweighted)))
    for found, message in (
        (
            conditional and not s.ordinal,
            "conditional_x=True is implemented only for ordinal data; use fixed_x=True.",
        ),
        (
            conditional and not fixed,
            "conditional_x=True takes the covariates as fixed, so fixed_x cannot be False.",
        ),
        (
            s.ordinal and fixed and not conditional,
            "With ordinal data, fixed_x=True needs conditional_x=True.",
        ),
        (
            s.downweighted and fixed,
            "downweight is not implemented with fixed_x=True: it transforms the covariates.",
        ),
    ):
        if found and has_covariates:
            raise SpecificationError(message)
    return Switches(**given)


def _notes(se: ErrorMethod, s: Situation) -> tuple[str, ...]:
    if se.name != "standard" or s.ordinal or not (s.complex_design or s.two_stage):
        return ()
    ignored = "the missing values" if s.two_stage else "the sampling weights and clusters"
    return (f"se='standard' takes no account of {ignored}, and tends to be too small. Leave it out.",)
