"""The differences from lavaan 0.6.14 that docs/differences.md explains."""

import re

NOT_OFFERED = ("wrmr", "srmr_mplus", "srmr_mplus_nomean", "scaling_factor_h0", "scaling_factor_h1")
INCREMENTAL = r"(cfi|tli|nnfi|rni|nfi|pnfi|rfi|ifi)"


def differing_measures(case):
    """A pattern for the names of the fit measures that differ on purpose in this case."""
    options, model = case["options"] or {}, case["model"]
    ordinal, missing, estimator = "ordered" in options, options.get("missing", ""), options.get("estimator", "ML")
    least_squares = estimator in ("WLSM", "WLSMV", "ULSM", "ULSMV")
    patterns = {
        "|".join(NOT_OFFERED): True,
        r"rfi(_scaled)?": True,
        r"(baseline_)?pvalue": least_squares,
        rf"{INCREMENTAL}_robust": ("group" in options) if ordinal else estimator in ("WLSMV", "ULSMV"),
        rf"baseline_\w+_(scaled|factor)|{INCREMENTAL}_(scaled|robust)": missing.endswith("two_stage"),
        r"[ap]?gfi": missing.startswith("ml"),
        r"logl|unrestricted_logl|aic|bic2?": missing == "ml_x",
        r"rmsea\w*_robust": missing.startswith("ml") and "group" in options and "sampling_weights" in options,
        r"rmr|crmr|srmr_bentler": ordinal,
        r"[sc]?rmr\w*": ordinal and "~ x" in model,
    }
    return "|".join(pattern for pattern, applies in patterns.items() if applies)


def without_deliberate(case):
    """The recorded case, less those measures."""
    pattern = differing_measures(case)
    expect = [
        entry | {"rows": {name: row for name, row in entry["rows"].items() if not re.fullmatch(pattern, name)}}
        if entry["query"] == "fit_measures" and "rows" in entry
        else entry
        for entry in case["expect"]
    ]
    return case | {"expect": expect, "options": case["options"] or {}}
