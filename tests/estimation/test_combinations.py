"""Every pair of features: a listed pair raises its error, whose advice works; any other pair can be fitted."""

import functools
import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.estimation import pipeline
from semsyntax.estimation.model_type import PLUGIN_MODEL_TYPES
from semsyntax.estimation.options import combinations as table
from semsyntax.estimation.options.combinations import FEATURES, UNSUPPORTED
from tests.models.test_new_kind import PLUGIN


def simulated(clusters=40, size=6):
    rng = np.random.default_rng(3)
    n = clusters * size
    school = np.repeat(np.arange(clusters), size)

    def by_school():
        return rng.normal(size=clusters)[school]

    f, g, z, c1, c2 = rng.normal(size=(5, n))
    g += 0.3 * f
    between = 0.6 * by_school()
    columns = {f"x{k}": f + between + 0.4 * by_school() + 0.8 * rng.normal(size=n) for k in (1, 2, 3)}
    columns |= {f"x{k}": g + 0.8 * rng.normal(size=n) for k in (4, 5, 6)}
    y = 0.4 * (f + g + c1 + c2 + z) + 0.6 * z * by_school() + 0.7 * by_school() + rng.normal(size=n)
    others = {"y": y, "z": z, "c1": c1, "c2": c2, "a": g + rng.normal(size=n), "w": rng.uniform(0.8, 1.2, n)}
    return pd.DataFrame(columns | others | {"school": school, "half": school % 2})


DATA = simulated()
DATA["x6"] = np.digitize(DATA.x6, [-1, 0, 1])
INCOMPLETE = DATA.assign(x4=DATA.x4.mask(DATA.index % 11 == 0))

OPTIONS = {
    "two_level": {"cluster": "school"},
    "correlation": {"correlation": True},
    "plugin": {"t_df": 8},
    "groups": {"group": "half"},
    "ordinal": {"ordered": "x6"},
    "fiml": {"missing": "ml"},
    "two_stage": {"missing": "two_stage"},
    "robust_two_stage": {"missing": "robust_two_stage"},
    "aux": {"aux": "a"},
    "downweight": {"downweight": "huber"},
    "weights": {"sampling_weights": "w"},
    "cluster": {"cluster": "school"},
    "wishart": {"likelihood": "wishart"},
    "gamma": {"gamma": "unbiased"},
    "expected": {"information": "expected"},
    "fixed_x": {"fixed_x": True},
    "bounds": {"bounds": "pos_var"},
    "coded_loadings": {"effect_coding": "loadings"},
    "coded_intercepts": {"effect_coding": "intercepts", "meanstructure": True},
    "equal_residuals": {"group_equal": "residuals"},
}
NEEDS = {
    "random_slopes": {"two_level", "cluster"},
    "two_level": {"cluster"},
    "confirmatory_correlation": {"correlation"},
    "equal_residuals": {"groups"},
}
MISSING = {"fiml", "two_stage", "robust_two_stage"}


def complete(features):
    """With the features that these cannot do without."""
    used = set(features).union(*(NEEDS.get(name, ()) for name in features))
    if "correlation" in used and "efa" not in used:
        used.add("confirmatory_correlation")
    if "aux" in used and used.isdisjoint(MISSING) and not listed(used):
        used.add("fiml")
    return frozenset(used)


def listed(used):
    return [row for row in UNSUPPORTED if used >= set(row[:2])]


def model_for(used):
    lines = ["f =~ x1 + x2 + x3", "g =~ x4 + x5 + x6"]
    if "efa" in used:
        lines = ['efa("a")*f + efa("a")*g =~ x1 + x2 + x3 + x4 + x5 + x6']
    lines += ["y ~ f + g", "y ~ rv('s')*z" if "random_slopes" in used else "y ~ z"]
    if "latent_products" in used:
        lines.append("y ~ f:g")
    if "moderation" in used:
        lines += ["y ~ b*c1", "b :~ b0 + b1*data(z)"]
    if "composites" in used:
        lines += ["c <~ c1 + c2", "y ~ c"]
    if "two_level" in used:
        lines = ["level: 1", *lines, "level: 2", "y ~~ y"]
        # Beside a product, each random effect is a dimension of integration.
        if "latent_products" not in used:
            lines.append("fb =~ x1 + x2 + x3")
    return "\n".join(lines)


@functools.cache
def fit(used, **changes):
    options = {name: value for feature in sorted(used) for name, value in OPTIONS.get(feature, {}).items()} | changes
    data = INCOMPLETE if "missing" in options else DATA
    if "sample_cov" in used:
        parts = dict(list(DATA.groupby("half"))) if options.pop("group", None) else None
        summaries = {"sample_cov": pd.DataFrame.cov, "sample_mean": pd.DataFrame.mean, "sample_nobs": len}
        for name, summary in summaries.items():
            options[name] = {label: summary(part) for label, part in parts.items()} if parts else summary(DATA)
        data = None
    with warnings.catch_warnings():
        # Small groups give some inadmissible solutions.
        warnings.simplefilter("ignore", ss.SemWarning)
        result = (ss.sam if "sam" in used else ss.sem)(model_for(used), data, rstarts=0, **options)
        errors = result.parameter_estimates().query("free").se
    return result.converged and errors.notna().any()


def without(used, *names):
    """Without these features, and those that need them."""
    dependent = {name for name, needed in NEEDS.items() if not needed.isdisjoint(names)}
    if "confirmatory_correlation" in names:
        dependent.add("correlation")
    return used - {*names, *dependent}


# From each advice to the calls that follow it: their features, and further options.
WAYS = {
    table.LEAVE_IT: lambda used, first, second: [(without(used, first), {})],
    table.ALREADY_CORRELATIONS: lambda used, first, second: [(without(used, first), {})],
    table.LEAVE_ONE: lambda used, first, second: [(without(used, first), {}), (without(used, second), {})],
    table.AS_NUMBERS: lambda used, *_: [(used - {"ordinal"}, {"ordered": False, "estimator": "MLR"})],
    table.USE_FIML: lambda used, *_: [(used - MISSING, {"missing": "ml"})],
    table.USE_PAIRWISE: lambda used, *_: [(used - MISSING, {"missing": "pairwise"})],
    table.USE_ROBUST_TWO_STAGE: lambda used, *_: [(used, {"missing": "robust_two_stage"}), (used, {"missing": "ml"})],
    table.USE_MLR: lambda used, *_: [(used - {"downweight"}, {"estimator": "MLR"})],
    table.COMPLETE_CASES: lambda used, *_: [(used - MISSING, {})],
    table.RAW_DATA: lambda used, *_: [(used - {"sample_cov"}, {})],
    table.ONE_STEP: lambda used, *_: [(used - {"sam"}, {})],
    table.RANDOM_COVARIATES: lambda used, *_: [(used - {"fixed_x"}, {})],
    table.DERIVED_RESIDUALS: lambda used, *_: [(used, {"group_equal": ("loadings", "lv_variances")})],
}


@pytest.fixture(autouse=True)
def student(monkeypatch):
    monkeypatch.setattr(PLUGIN_MODEL_TYPES, "_plugins", dict(PLUGIN_MODEL_TYPES._plugins))
    exec(PLUGIN, {"__name__": "manual"})


def can_be_asked(pair):
    return not MISSING.issuperset(pair) and set(pair) != {"efa", "confirmatory_correlation"}


@pytest.mark.parametrize("pair", [*filter(can_be_asked, itertools.combinations(FEATURES, 2))], ids="-".join)
def test_a_pair_can_be_fitted_or_gets_advice_that_works(pair):
    used = complete(pair)
    changes = {"effect_coding": True} if {"coded_loadings", "coded_intercepts"} <= used else {}
    if not listed(used):
        assert fit(used, **changes)
        return
    first, second, advice = listed(used)[0]
    titles = {name: feature.title for name, feature in FEATURES.items()} | {"plugin": "a multivariate t model"}
    parts = [re.escape(text.replace("`", "")) for text in (titles[first], titles[second], advice)]
    with pytest.raises(ss.SpecificationError, match="(?i)^{} (is|are) not implemented with {}. {}$".format(*parts)):
        fit(used)
    for features, options in WAYS[advice](used, first, second):
        assert fit(complete(features), **options)


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_is_recognized_and_no_other(name, monkeypatch):
    recognized = set()

    def stop(request):
        recognized.update(request.features)
        raise InterruptedError

    monkeypatch.setattr(pipeline, "check_combinations", stop)
    with pytest.raises(InterruptedError):
        fit.__wrapped__(complete({name}))
    assert recognized == complete({name})


def test_each_pair_is_listed_once():
    pairs = [frozenset(row[:2]) for row in UNSUPPORTED]
    assert len(set(pairs)) == len(pairs)
    assert set().union(*pairs) <= FEATURES.keys()


def test_two_plugins_that_claim_one_call_are_named():
    class Other(ss.plugins.LikelihoodKind):
        name = "Laplace"
        claims = classmethod(lambda cls, request: True)

        def loss(self, model, samples): ...

    ss.register_kind(Other)
    with pytest.raises(ss.SpecificationError, match="A Laplace model is not implemented with a multivariate t model"):
        ss.cfa("f =~ x1 + x2 + x3", DATA, t_df=8)


@pytest.mark.parametrize(
    ("used", "options", "words", "remedy"),
    [
        ((), {"missing": "pairwise"}, "Use missing='ml'", {"missing": "ml"}),
        ((), {"aux": "a"}, "Add missing='ml'", {"aux": "a", "missing": "ml"}),
        (("two_level",), {"cluster": None}, "needs cluster=", {}),
        ((), {"cluster_weights": "w"}, "overall weight in sampling_weights=", {"sampling_weights": "w"}),
    ],
)
def test_a_feature_without_its_prerequisite_gets_advice_that_works(used, options, words, remedy):
    with pytest.raises(ss.SpecificationError, match=words):
        fit(complete(used), **options)
    assert fit(complete(used), **remedy)
