"""The differences from lavaan 0.6.14 that docs/differences.md explains."""

import re

NOT_OFFERED = ("wrmr", "srmr_mplus", "srmr_mplus_nomean", "scaling_factor_h0", "scaling_factor_h1")
INCREMENTAL = r"(cfi|tli|nnfi|rni|nfi|pnfi|rfi|ifi)"
# Differences that no rule on the options can foresee, with the row of the page that explains each.
EXPLAINED = {
    "fits": {
        "seed-127": "Effects coding with a cross-loading",
        "seed-219": "A negative scaling factor",
        "seed-322": "An inequality on loadings",
        **{f"seed-{seed}": "Nonlinear constraints, inequalities" for seed in (332, 397, 410, 423, 512, 538)},
        **{f"seed-{seed}": "Several local minima" for seed in (479, 599)},
        "seed-794": "ifi",
    },
    "rare": {
        **{f"seed-{seed}": "delta, with an ordinal mediator" for seed in (5, 27, 135)},
        **{f"seed-{seed}": "The upper limit of the scaled RMSEA" for seed in (106, 157)},
    },
    "evaluation": {
        **{f"seed-{seed}": "Nonlinear constraints, inequalities" for seed in (17, 49, 86)},
        "seed-25": "Score test, nearly singular information",
        "seed-55": "Score tests and modification indices, wishart",
        "seed-83": "satorra_2000 with a nonlinear constraint",
        "seed-127": "The 2010 difference test under MLR",
    },
}


def differing_measures(case):
    """A pattern for the names of the fit measures that differ on purpose in this case."""
    options, model = case["options"] or {}, case["model"]
    ordinal, missing, estimator = "ordered" in options, options.get("missing", ""), options.get("estimator", "ML")
    least_squares = estimator in ("WLSM", "WLSMV", "ULSM", "ULSMV")
    patterns = {
        "|".join(NOT_OFFERED): True,
        r"(baseline_)?pvalue": least_squares,
        rf"{INCREMENTAL}_robust": ("group" in options) if ordinal else estimator in ("WLSMV", "ULSMV"),
        rf"baseline_\w+_(scaled|factor)|{INCREMENTAL}_(scaled|robust)": missing.endswith("two_stage"),
        r"[ap]?gfi": missing.startswith("ml"),
        r"logl|unrestricted_logl|aic|bic2?": missing == "ml_x",
        r"rmsea\w*_robust": missing.startswith("ml") and "group" in options and "sampling_weights" in options,
        r"rmr|crmr|srmr_bentler": ordinal,
        r"[sc]?rmr\w*": ordinal and re.search(r"[~+] x", model),
    }
    return "|".join(pattern for pattern, applies in patterns.items() if applies)


def is_differing_query(case, query, args):
    """Whether the whole answer differs on purpose."""
    options, model, method = case["options"] or {}, case["model"], args.get("method", "")
    estimator, predictors = options.get("estimator", "ML"), re.search(r" ~ (a\*)?(x|age|c)", model)
    if query == "compare":
        two_moments = method.startswith("satorra_bentler") and estimator.endswith("MV")
        return two_moments or (method == "satorra_2000" and "missing" in options)
    if query == "predict":
        outcome = re.search(r"^[xy]\d+ ~ f1", model, re.MULTILINE)
        return options.get("parameterization") == "theta" or outcome or (method == "bartlett" and "g =~" in model)
    if query == "tests" and args["names"][0].startswith(("browne", "rls")):
        return predictors and (options.get("meanstructure") or "group" in options)
    return False


def differing_cells(case, entry):
    """The (row, column) pairs of one answer that differ on purpose."""
    options, query, args = case["options"] or {}, entry["query"], entry["args"] or {}
    ordinal, pattern = "ordered" in options, differing_measures(case)
    for name, row in entry["rows"].items():
        scale = re.fullmatch(r"(\S+) ~(\*?)~ \1( @.*)?", name)
        for column, value in zip(entry["columns"], row, strict=True):
            tiny = args.get("type") == "standardized" and value is not None and not 1e-4 < abs(value) < 1e6
            differs = {
                "fit_measures": re.fullmatch(pattern, name) or (name.startswith("rfi") and value == 1),
                "modification_indices": scale
                and (column == "sepc_all" or (scale[2] and options.get("parameterization") == "theta")),
                "score_test": column != "stat" and "group_equal" in options,
                "residuals": tiny or (ordinal and {name, column} & {"x1", "x2"}),
            }
            if differs.get(query):
                yield name, column


def without_deliberate(case):
    """The recorded case, less those figures."""
    expect = []
    for entry in case["expect"]:
        if "rows" not in entry or is_differing_query(case, entry["query"], entry["args"] or {}):
            continue
        left_out = set(differing_cells(case, entry))
        rows = {
            name: [None if (name, c) in left_out else value for c, value in zip(entry["columns"], row, strict=True)]
            for name, row in entry["rows"].items()
        }
        expect.append(entry | {"rows": {name: row for name, row in rows.items() if row.count(None) < len(row)}})
    return case | {"expect": expect, "options": case["options"] or {}}
