"""The differences from lavaan 0.7 that docs/differences.md explains. Each excuses only the figures that it names."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

ANYTHING = r".*"
INCREMENTAL = r"(cfi|tli|nnfi|rni)"
RMSEA = r"rmsea\w*"


def measures(pattern):
    return rf"fit_measures\[({pattern})\]\.value"


class Deliberate(NamedTuple):
    row: str
    """How its row of the page begins."""
    figures: str
    """A pattern for `Difference.figure`."""
    applies: Callable = lambda case, fit, difference: True


def option(name, *values):
    """Whether a case has the option at all, or with one of these values."""
    return lambda case, fit, difference: case["options"].get(name) in values if values else name in case["options"]


def both(first, second):
    return lambda *arguments: first(*arguments) and second(*arguments)


def in_model(pattern):
    return lambda case, fit, difference: re.search(pattern, case["model"], re.MULTILINE) is not None


def lavaan_gives(value):
    return lambda case, fit, difference: difference.expected == value


def we_give_none(case, fit, difference):
    return difference.got is None or difference.got != difference.got


def we_give_less_than_zero(case, fit, difference):
    return not we_give_none(case, fit, difference) and difference.got < 0


def is_slight(case, fit, difference):
    return (
        not we_give_none(case, fit, difference) and abs(difference.got - difference.expected) < 10 * difference.allowed
    )


def is_raw_residual(case, fit, difference):
    return abs(difference.expected) < 1e-4


def divides_by_rounding(case, fit, difference):
    return difference.got == 0 and abs(difference.expected) > 1e9


def has_means(case, fit, difference):
    return fit._fitted.table.switches.meanstructure


def is_continuous(case, fit, difference):
    return "ordered" not in case["options"]


def has_equal_thresholds(case, fit, difference):
    return "thresholds" in case["options"].get("group_equal", ()) or "|" in case["model"]


def has_negative_scaling(case, fit, difference):
    return not fit.fit_measures().get("chisq_scaling_factor", 1.0) > 0


def has_no_baseline_df(case, fit, difference):
    return fit.fit_measures("baseline_df").iloc[0] == 0


def has_small_trace(case, fit, difference):
    found = fit.fit_measures()
    return found.get("chisq_scaling_factor", math.inf) * found["df"] < 1


def has_shared_clusters(case, fit, difference):
    return fit._fitted.design.shares_clusters


def divides_by_all_rows(case, fit, difference):
    """Both have the same trace, which lavaan divides by more parameters."""
    rows = fit.parameter_estimates()["free"].sum()
    return abs(difference.got * fit.fit_measures("npar").iloc[0] / rows - difference.expected) < 10 * difference.allowed


def has_observed_information(case, fit, difference):
    return fit._fitted.information.kind == "observed"


def is_lower_than_lavaan(case, fit, difference):
    """Whether the same function has a clearly lower value at our estimates."""
    recorded = next((entry["rows"] for entry in case["expect"] if entry["query"] == "fit_measures"), {})
    return "fmin" in recorded and fit.fit_measures("fmin").iloc[0] < recorded["fmin"][0] * (1 - 1e-4)


FULL_INFORMATION = option("missing", "ml", "ml_x")
CURVED = in_model(r"a\*b == |b\^2")
ESTIMATES = r"(parameter_estimates|standardized_solution).*"
ERRORS = r"(parameter_estimates|standardized_solution)\[.*\]\.se"
CORRECTED = measures(r"\w*_(scaled|robust)|chisq_scaling_factor|scaling_factor_h0")
RULES = [
    Deliberate("`gfi`", measures(r"gfi(_ci_\w+|_robust)?")),
    Deliberate("LISREL's `gfi`", measures(r"a?gfi_lisrel|pgfi"), FULL_INFORMATION),
    Deliberate("`scaling_factor_h0`", measures("scaling_factor_h0"), divides_by_all_rows),
    Deliberate("`rfi` below 0", measures(r"rfi\w*"), both(lavaan_gives(1), we_give_less_than_zero)),
    Deliberate("`ifi`", measures(r"ifi\w*"), both(lavaan_gives(1), we_give_none)),
    Deliberate("TLI", measures(r"(tli|nnfi)\w*"), both(lavaan_gives(1), has_no_baseline_df)),
    Deliberate("A negative scaling factor", measures(RMSEA), both(lavaan_gives(0), has_negative_scaling)),
    Deliberate("The upper limit", measures("rmsea_ci_upper_scaled"), both(lavaan_gives(0), has_small_trace)),
    Deliberate(
        "Robust CFI and TLI, ordinal", measures(f"{INCREMENTAL}_robust"), both(option("ordered"), option("group"))
    ),
    Deliberate(
        "Robust CFI, TLI and RMSEA with equal", measures(f"({INCREMENTAL}|{RMSEA})_robust"), has_equal_thresholds
    ),
    Deliberate(
        "Robust CFI and TLI, `WLSMV`",
        measures(f"{INCREMENTAL}_robust"),
        both(is_continuous, option("estimator", "WLSMV", "ULSMV")),
    ),
    Deliberate(
        "Robust CFI, TLI and RMSEA, `MLF`",
        measures(f"({INCREMENTAL}|{RMSEA})_robust"),
        both(FULL_INFORMATION, option("estimator", "MLF")),
    ),
    Deliberate(
        "Observed information",
        f"{ERRORS}|wald_test.*|compare.*|{CORRECTED}",
        both(CURVED, has_observed_information),
    ),
    Deliberate(
        "Clusters that span groups", f"{ERRORS}|{CORRECTED}|{measures('scaling_factor_h1')}", has_shared_clusters
    ),
    Deliberate(
        "Score tests, modification indices and standardized residuals under",
        r"score_test.*|modification_indices.*|residuals\(standardized\).*",
        both(CURVED, is_slight),
    ),
    Deliberate("Several local minima", ANYTHING, is_lower_than_lavaan),
    Deliberate("`satorra_2000` under FIML", r"compare\(satorra_2000\).*", FULL_INFORMATION),
    Deliberate("Robust score test under FIML", r"score_test\(.*robust\).*", FULL_INFORMATION),
    Deliberate("`sepc_all` of a variance", r"modification_indices\[(\S+) ~\*?~ \1( @.*)?\]\.sepc_all"),
    Deliberate(
        "Modification indices of scale factors",
        r"modification_indices\[\S+ ~\*~ .*",
        both(option("parameterization", "theta"), we_give_none),
    ),
    Deliberate("Degrees of freedom of a score test", r"score_test\[test\]\.(df|pvalue)", option("group_equal")),
    Deliberate(
        "Score tests and modification indices",
        r"score_test.*|modification_indices.*",
        both(option("likelihood", "wishart"), option("group")),
    ),
    Deliberate("Standardized residuals below", r"residuals\(standardized\).*", is_raw_residual),
    Deliberate("Standardized residuals whose", r"residuals\(standardized\).*", divides_by_rounding),
    Deliberate("Browne's residual tests", r"tests\[(browne|rls).*", both(has_means, in_model(r" ~ (a\*)?(x|age|c)"))),
    Deliberate("Residuals of the covariates", r"residuals.*\[x\d\]\.x\d", both(option("ordered"), lavaan_gives(0))),
    Deliberate("Scores of a factor that predicts", r"predict.*", in_model(r"^[xy]\d+ ~ f1")),
]


def of_seeds(row, figures, *seeds):
    names = {f"seed-{seed}" for seed in seeds}
    return Deliberate(row, figures, lambda case, fit, difference: case["id"] in names)


# Differences that nothing in a case's text foretells.
BY_SEED = {
    "fits": [
        of_seeds("Effects coding with", ESTIMATES, 127, 187),
        of_seeds("Effects coding with", ANYTHING, 372),
        of_seeds("A flat minimum", ESTIMATES, 397, 423),
        of_seeds("An inequality that binds", f"{ERRORS}|{CORRECTED}", 517),
        of_seeds("A lower minimum", ANYTHING, 599),
    ],
    "rare": [],
    "evaluation": [
        of_seeds("Score test, nearly singular", r"score_test\[test\]\.(stat|pvalue)", 25),
        of_seeds("Score tests, modification indices and", r"score_test\(add.*", 106, 124, 139),
        of_seeds("The 2010 difference test", r"compare\(satorra_bentler_2010\).*", 127),
    ],
}


def excuse(kind, case, fit, difference):
    """The beginning of the row that explains a differing figure, if one does."""
    for rule in (*RULES, *BY_SEED[kind]):
        if re.fullmatch(rule.figures, difference.figure) and rule.applies(case, fit, difference):
            return rule.row
    return None
