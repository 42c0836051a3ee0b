"""Seeded random combinations of model shape, groups, constraints, covariates, estimator and kind of data."""

import random

SURVEY = [[f"y{4 * f + k + 1}" for k in range(4)] for f in range(3)]
LIKERT = [["q1", "q2", "q3", "q4"], ["q5", "q6", "q7", "q8"], ["b1", "b2", "b3", "b4"]]
EQUAL = ["loadings", "intercepts", "residuals", "regressions", "lv_variances", "lv_covariances", "residual_covariances"]
COMPLETE = ["ML", "ML", "MLM", "MLMV", "MLMVS", "MLR", "MLR", "MLF", "GLS", "WLS", "ULSM", "WLSMV"]
FIT_QUERIES = [(name, {}) for name in ("parameter_estimates", "standardized_solution", "fit_measures", "r_squared")]


def factor_model(rng, pools, covariates):
    """The lines of a factor model with a random structural part."""
    own = [rng.sample(pool, rng.choice([3, 4, 4])) for pool in rng.sample(pools, rng.choice([2, 2, 3]))]
    terms = [list(items) for items in own]
    extra = []
    constraint = rng.choice([None, None, "label", "linear", "nonlinear", "inequality", "fixed", "defined"])
    if constraint:
        first, second = {"label": "aa", "fixed": ("0.9", "b")}.get(constraint, "ab")
        terms[0][1], terms[1][2] = f"{first}*{terms[0][1]}", f"{second}*{terms[1][2]}"
        texts = {"linear": "a + 2*b == 3", "nonlinear": "a*b == 0.9", "inequality": "a > b", "defined": "r := a/b"}
        extra += [texts[constraint]] if constraint in texts else []
    lines = [f"f{k + 1} =~ {' + '.join(items)}" for k, items in enumerate(terms)]
    shape = rng.choice(["free", "free", "chain", "second order", "cross-loading", "errors", "outcome"])
    if shape == "chain":
        lines += [f"f{k + 1} ~ f{k}" for k in range(1, len(own))]
    elif shape == "second order" and len(own) == 3:
        lines.append("g =~ f1 + f2 + f3")
    elif shape == "cross-loading":
        lines.append(f"f1 =~ {own[1][1]}")
    elif shape == "errors":
        lines.append(f"{own[0][2]} ~~ {own[1][1]}")
    elif shape == "outcome" and (spare := [name for pool in pools for name in pool if all(name not in o for o in own)]):
        lines.append(f"{rng.choice(spare)} ~ f1 + f2")
    if covariates:
        lines.append(f"f1 + f2 ~ {' + '.join(covariates)}")
    return lines + extra


def group_options(rng, column):
    equal = [name for name in EQUAL if rng.random() < 0.3]
    if "intercepts" in equal and "loadings" not in equal:
        equal.append("loadings")
    return {"group": column} | ({"group_equal": equal} if equal else {})


def estimation_options(rng, incomplete, designs=False):
    if incomplete:
        missing = rng.choice(["ml", "ml", "ml", "ml_x", "two_stage", "robust_two_stage", "listwise"])
        options = {"missing": missing, "estimator": "ML" if "stage" in missing else rng.choice(["ML", "MLR"])}
        options |= {"fixed_x": False} if "stage" in missing else {}
    else:
        options = {"estimator": rng.choice(COMPLETE)}
        if options["estimator"] in ("ML", "MLM") and rng.random() < 0.3:
            options |= rng.choice([{"likelihood": "wishart"}, {"information": "observed"}])
        if options["estimator"] == "ML" and rng.random() < 0.2:
            options |= {"test": "yuan_bentler", "se": "robust_huber_white", "information": "expected"}
        options |= {"meanstructure": True} if rng.random() < 0.3 else {}
    plain = len(options) <= 2 and "likelihood" not in options and "information" not in options
    if designs and plain and options["estimator"] in ("ML", "MLR") and rng.random() < 0.5:
        options |= rng.choice([{"cluster": "school"}, {"sampling_weights": "weight"}])
    return options | ({"fixed_x": False} if rng.random() < 0.15 else {})


def survey_case(rng):
    incomplete = rng.random() < 0.35
    options = estimation_options(rng, incomplete, designs=True)
    options |= group_options(rng, rng.choice(["site", "female"])) if rng.random() < 0.45 else {}
    options |= rng.choice([{}, {}, {}, {"std_lv": True}, {"effect_coding": True}, {"orthogonal": True}])
    dummy = options.get("group") != "female" and options["estimator"] != "WLS"
    lines = factor_model(rng, SURVEY, rng.choice([[], [], ["age"], ["age", "female"] if dummy else ["age"]]))
    return "sem", lines, "survey_missing.csv" if incomplete else "survey.csv", options


def growth_case(rng):
    incomplete = rng.random() < 0.4
    options = estimation_options(rng, incomplete) | (group_options(rng, "arm") if rng.random() < 0.4 else {})
    times = rng.choice([["0*", "1*", "2*", "3*", "4*"], ["0*", "1*", "", "", "4*"]])
    lines = ["i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4 + 1*t5", "s =~ " + " + ".join(f"{t}t{k + 1}" for k, t in enumerate(times))]
    extras = ["i + s ~ x1 + x2", "t2 ~ c2\nt3 ~ c3", "t1 ~~ t2", "t2 ~~ v*t2\nt3 ~~ v*t3"]
    lines += [extra for extra in extras if rng.random() < 0.35]
    if options.get("missing") in ("ml", "ml_x") and rng.random() < 0.2:
        options["estimator"] = "MLF"
    return "growth", lines, "panel_missing.csv" if incomplete else "panel.csv", options


def path_case(rng):
    lines, earlier = [], ["x1", "x2", "x3"]
    for outcome in rng.sample(["m1", "m2"], 2) + rng.sample(["y1", "y2"], rng.choice([1, 2])):
        lines.append(f"{outcome} ~ " + " + ".join(rng.sample(earlier, rng.choice([1, 2, 2, 3]))))
        earlier.append(outcome)
    lines += [rng.choice(["m1 ~ x1:x2", "m2 ~ 1", "x1 ~~ x2"])] if rng.random() < 0.3 else []
    return "sem", lines, "paths.csv", estimation_options(rng, False)


def ordinal_items(lines):
    words = " ".join(lines).replace("*", " ").split()
    return [name for pool in LIKERT for name in pool if name in words]


def ordinal_case(rng):
    pools = [*LIKERT[:2], ["b1", "b2", "s1", "s2"]] if rng.random() < 0.3 else LIKERT
    lines = factor_model(rng, pools, rng.choice([[], [], ["x1"], ["x1", "x2"]]))
    options = {"ordered": ordinal_items(lines)}
    options["estimator"] = rng.choice(["WLSMV", "WLSMV", "WLSMV", "WLSM", "ULSMV", "WLS"])
    options |= rng.choice([{}, {}, {"parameterization": "theta"}]) | rng.choice([{}, {}, {"std_lv": True}])
    if rng.random() < 0.35:
        options |= {"group": "cohort"} | rng.choice([{}, {"group_equal": ["loadings"]}])
    pairwise = rng.random() < 0.25
    options |= {"missing": "pairwise"} if pairwise else {}
    if "group_equal" in options and rng.random() < 0.5:
        options["group_equal"] = ["loadings", "thresholds"]
    return "sem", lines, "likert_missing.csv" if pairwise else "likert.csv", options


def case(seed):
    rng = random.Random(seed)
    kind = rng.choices([survey_case, growth_case, path_case, ordinal_case], [5, 2, 1, 2.5])[0]
    return fit_case(seed, *kind(rng))


def fit_case(seed, call, lines, data, options, queries=FIT_QUERIES):
    """A case in the form that record.R fills in. `queries` are pairs of a name and its arguments."""
    expect = [{"query": query, "args": args} for query, args in queries]
    model = "\n".join(lines)
    return {"id": f"seed-{seed}", "call": call, "model": model, "data": data, "options": options, "expect": expect}
