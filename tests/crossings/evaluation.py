"""Seeded random fits, with the queries that evaluate them: diagnostics, difference tests and further tests."""

import random

from tests.crossings.generator import LIKERT, SURVEY, fit_case, group_options, ordinal_items

HOLZINGER = [["x1", "x2", "x3"], ["x4", "x5", "x6"], ["x7", "x8", "x9"]]
ESTIMATORS = ["ML"] * 6 + ["MLM", "MLM", "MLR", "MLR", "MLMV", "GLS", "GLS", "ULS", "WLS"]
TESTS = ["satorra_bentler", "mean_var_adjusted", "scaled_shifted", "browne_residual_adf", "browne_residual_nt", "rls"]
SCALED = ["satorra_bentler_2001", "satorra_bentler_2010", "satorra_2000"]


def factor_lines(rng, pools, covariates):
    """A model with the labels a and b, and two parameters that it lacks."""
    own = [pool[: rng.choice([3, 4, 4])] for pool in rng.sample(pools, rng.choice([2, 2, 3]))]
    terms = [list(items) for items in own]
    terms[0][1], terms[1][2] = f"a*{terms[0][1]}", f"b*{terms[1][2]}"
    lines = [f"f{k + 1} =~ {' + '.join(items)}" for k, items in enumerate(terms)]
    spare = [name for pool in pools for name in pool if all(name not in items for items in own)]
    shapes = [[], [], [f"f{k + 1} ~ f{k}" for k in range(1, len(own))], [f"{own[0][1]} ~~ {own[1][0]}"]]
    shapes += [["g =~ f1 + f2 + f3"]] * 2 * (len(own) == 3) + [[f"{name} ~ f1 + f2"] for name in spare[-1:]]
    lines += rng.choice(shapes)
    if chosen := rng.choice([[], [], covariates[:1], covariates]):
        lines.append(f"f1 + f2 ~ {' + '.join(chosen)}")
    return lines, [f"f1 =~ {own[1][1]}", f"{own[0][2]} ~~ {own[1][2]}"]


def continuous_options(rng, incomplete):
    if incomplete:
        return {"missing": "ml", "estimator": rng.choice(["ML", "MLR"])}
    options = {"estimator": rng.choice(ESTIMATORS)}
    if options["estimator"] == "ULS":
        options |= {"se": "robust_sem", "test": "satorra_bentler"}
    extras = [{"meanstructure": True}, {"fixed_x": False}, {"std_lv": True}]
    return options | rng.choice([{}, {}, *extras, {"likelihood": "wishart"} if options["estimator"] == "ML" else {}])


def survey_model(rng):
    incomplete = rng.random() < 0.15
    options = continuous_options(rng, incomplete) | (group_options(rng, "site") if rng.random() < 0.35 else {})
    data = "survey_missing.csv" if incomplete else "survey.csv"
    return "sem", *factor_lines(rng, SURVEY, ["age", "female"]), data, options


def holzinger_model(rng):
    options = continuous_options(rng, False) | (group_options(rng, "school") if rng.random() < 0.35 else {})
    return "sem", *factor_lines(rng, HOLZINGER, ["ageyr", "agemo"]), "holzinger.csv", options


def growth_model(rng):
    incomplete = rng.random() < 0.25
    options = continuous_options(rng, incomplete) | ({"group": "arm"} if rng.random() < 0.25 else {})
    options.pop("std_lv", None)
    lines = ["i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4 + 1*t5", "s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4 + 4*t5"]
    lines += ["t2 ~~ a*t2", "t3 ~~ b*t3"]
    lines += [extra for extra in ("i + s ~ x1 + x2", "t2 ~ c2\nt3 ~ c3") if rng.random() < 0.4]
    return "growth", lines, ["t1 ~~ t2", "t3 ~~ t4"], "panel_missing.csv" if incomplete else "panel.csv", options


def path_model(rng):
    lines = ["m1 ~ a*x1 + x2", f"m2 ~ {rng.choice(['x2', 'x2 + m1'])} + x3", "y1 ~ b*m1 + m2"]
    lines += rng.choice([[], ["y2 ~ y1"], ["y2 ~ m2 + x1"]]) + rng.choice([[], [], ["x1 ~~ x1"], ["x1 ~~ x2"]])
    return "sem", lines, ["y1 ~ x1", "m1 ~ x3"], "paths.csv", continuous_options(rng, False)


def ordinal_model(rng):
    pools = [*LIKERT[:2], ["b1", "b2", "s1", "s2"]] if rng.random() < 0.3 else LIKERT
    lines, absent = factor_lines(rng, pools, ["x1", "x2"])
    options = {"ordered": ordinal_items(lines)}
    options |= {"estimator": rng.choice(["WLSMV", "WLSMV", "WLSMV", "WLSM", "ULSMV"])}
    options |= rng.choice([{}, {}, {"parameterization": "theta"}, {"std_lv": True}])
    options |= {"group": "cohort"} if rng.random() < 0.25 else {}
    return "sem", lines, absent, "likert.csv", options


def queries(model, absent, options, constrained):
    grouped, plain = "group" in options, options["estimator"] in ("ML", "GLS", "WLS")
    ordinal, complete = "ordered" in options, "missing" not in options
    yield "modification_indices", {}
    yield "wald_test", {"constraints": "a == 1" if constrained else "a == 1\na*b == 0.5"}
    if constrained or grouped:
        yield "score_test", {"robust": False}
    if not grouped:
        yield "score_test", {"add": "\n".join(absent), "robust": False}
        if not plain:
            yield "score_test", {"add": "\n".join(absent), "robust": True}
        yield from (("residuals", {"type": kind}) for kind in ("raw", "cor", "standardized"))
    if not grouped and "=~" in model:
        yield from (("predict", {"method": method}) for method in ("regression", "bartlett")[: 2 - ordinal])
    against = {"model": "\n".join([model, *absent])}
    if len(options.get("group_equal", [])) > 1:
        against = {"options": {"group_equal": options["group_equal"][:1]}}
    yield "compare", {"against": against}
    yield from (("compare", {"against": against, "method": method}) for method in ([] if plain else SCALED))
    if complete and (plain or options["estimator"] == "ULS"):
        yield from (("tests", {"names": [name]}) for name in TESTS)


def case(seed):
    rng = random.Random(seed)
    kinds = [survey_model, holzinger_model, growth_model, path_model, ordinal_model]
    call, lines, absent, data, options = rng.choices(kinds, [4, 2, 1.5, 1.5, 2])[0](rng)
    constraint = rng.choice([[], [], [], ["a == b"], ["a == b"], ["a == 1.2*b"], ["a == b^2"]])
    lines += constraint
    return fit_case(seed, call, lines, data, options, queries("\n".join(lines), absent, options, bool(constraint)))
