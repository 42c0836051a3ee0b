"""Seeded random fits of the rarer shapes: bifactor, single indicators, loops, probit paths, summary input."""

import random

from tests.conformance.runner import load
from tests.crossings.generator import (
    LIKERT,
    SURVEY,
    estimation_options,
    factor_model,
    fit_case,
    group_options,
    ordinal_items,
)


def bifactor(rng):
    lines = [f"f{k} =~ {' + '.join(pool)}" for k, pool in enumerate(SURVEY[: rng.choice([1, 2])])]
    lines.append("g =~ " + " + ".join(name for pool in SURVEY for name in pool))
    incomplete = rng.random() < 0.3
    options = estimation_options(rng, incomplete) | {"orthogonal": True, "std_lv": True}
    return "cfa", lines, "survey_missing.csv" if incomplete else "survey.csv", options


def single_indicator(rng):
    lines = ["f1 =~ y1 + y2 + y3", "f2 =~ y5", "f3 =~ y9 + y10 + y11"]
    lines += rng.choice([[], ["y5 ~~ 0.3*y5"], ["p =~ 0", "p ~ 1*f1", "p ~~ 0*p", "y7 ~ p"]])
    lines += rng.choice([[], ["f3 ~ f2", "f2 ~ f1"], ["y2 ~ age", "f1 + f3 ~ age"], ["y12 ~ y2 + f3"], ["f1 ~~ age"]])
    options = estimation_options(rng, False) | (group_options(rng, "site") if rng.random() < 0.4 else {})
    return "sem", lines, "survey.csv", options | rng.choice([{}, {}, {"std_lv": True}])


def loop(rng):
    lines = ["m1 ~ a*m2 + x1", "m2 ~ b*m1 + x2 + x3", "y1 ~ m1 + m2", "gain := 1/(1 - a*b)"]
    lines += [extra for extra in ("m1 ~~ m2", "y2 ~ y1", "y1 ~ 0*1", "a > 0.05") if rng.random() < 0.35]
    return "sem", lines, "paths.csv", estimation_options(rng, False)


def partial_invariance(rng):
    lines = [f"f{k + 1} =~ {' + '.join(pool)}" for k, pool in enumerate(SURVEY[:2])]
    lines += rng.choice([[], ["f2 ~ f1"], ["y2 ~~ c(r, r, s)*y6"], ["f2 ~ c(b1, b2, b3)*f1", "d := b1 - b2"]])
    equal = ["loadings", "intercepts", "means", "residuals", "lv_variances"][: rng.randint(1, 5)]
    partial = [name for name in ("f1 =~ y3", "y6 ~ 1", "y2 ~~ y2", "f2 ~ 1") if rng.random() < 0.4]
    incomplete = rng.random() < 0.3
    options = estimation_options(rng, incomplete, designs=True) | {"group": "site", "group_equal": equal}
    options |= ({"group_partial": partial} if partial else {}) | rng.choice([{}, {}, {"std_lv": True}])
    return "sem", lines, "survey_missing.csv" if incomplete else "survey.csv", options


def probit_paths(rng):
    first, second, third = rng.sample(["q1", "q5", "b1", "b2", "s1", "q7"], 3)
    lines = [f"{first} ~ a*x1 + x2", f"{second} ~ b*{first} + x1", "ab := a*b"]
    lines += rng.choice([[], [f"{third} ~ {second}"], [f"{third} ~ x2"], ["f =~ q2 + q3 + q4", f"f ~ {second}"]])
    options = ordinal_options(rng, lines)
    # x2 is a dummy, which cannot be modelled as normal.
    lines = [line.replace("x2", "s2") for line in lines] if "conditional_x" in options else lines
    return "sem", lines, "likert.csv", options


def ordinal_growth(rng):
    items = LIKERT[0]
    lines = ["i =~ " + " + ".join(f"1*{name}" for name in items)]
    lines += [f"{name} | c1*t1 + c2*t2" for name in items] + rng.choice([[], ["i ~ x1"]])
    options = ordinal_options(rng, lines)
    operator = "~~" if options.get("parameterization") == "theta" else "~*~"
    return "sem", lines + [f"{name} {operator} NA*{name}" for name in items[1:]], "likert.csv", options


def ordinal_options(rng, lines):
    options = {"ordered": ordinal_items(lines), "estimator": rng.choice(["WLSMV", "WLSM", "WLS"])}
    return options | rng.choice([{}, {"parameterization": "theta"}]) | rng.choice([{}, {}, {"conditional_x": False}])


def summaries(rng):
    lines, data = factor_model(rng, SURVEY, rng.choice([[], ["age"]])), load("survey.csv")
    names = [name for pool in SURVEY for name in pool] + ["age"]

    def given(rows):
        cov = {"names": names, "values": rows[names].cov().round(4).to_numpy().tolist()}
        return {"sample_cov": cov, "sample_nobs": len(rows), "sample_mean": rows[names].mean().round(4).to_dict()}

    options = given(data)
    if rng.random() < 0.5:
        groups = {label: given(rows) for label, rows in data.groupby("site")}
        options = {name: {label: own[name] for label, own in groups.items()} for name in options}
        options |= rng.choice([{}, {"group_equal": ["loadings"]}])
    if rng.random() < 0.5:
        del options["sample_mean"]
    return "sem", lines, None, options | rng.choice([{}, {"estimator": "GLS"}, {"likelihood": "wishart"}])


def case(seed):
    rng = random.Random(seed)
    kinds = [bifactor, single_indicator, loop, partial_invariance, probit_paths, ordinal_growth, summaries]
    return fit_case(seed, *rng.choices(kinds, [1, 2, 1, 2, 2, 1, 2])[0](rng))
