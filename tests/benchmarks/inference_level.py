"""How often the tests and intervals that no peer has reject a true hypothesis at 5%.

    python -m tests.benchmarks.inference_level [REPLICATIONS] [STUDY ...]

Each study draws one sample and returns, by name, whether each test rejected. An interval counts as the test of its
parameter's true value.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special

import semsyntax as ss

MODEL = "f =~ x1 + a*x2 + b*x3; h =~ y1 + c*y2 + d*y3"
PLAIN = "f =~ x1 + x2 + x3; h =~ y1 + y2 + y3"
NAMES = ["x1", "x2", "x3", "y1", "y2", "y3"]
LOADINGS = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])
ROOT = np.linalg.cholesky([[1.0, 0.4], [0.4, 1.0]])
SECOND_LOADING = 0.7 / 0.8
FORMS = ("standard", "robust", "scaled", "adjusted", "mixture")


def normal_rows(rng, n):
    factors = rng.normal(size=(n, 2)) @ ROOT.T
    errors = rng.normal(size=(n, 6)) * np.sqrt(1 - (LOADINGS**2).sum(1))
    return factors @ LOADINGS.T + errors


def t_rows(rng, n, df):
    """Multivariate t, with the covariance matrix of `normal_rows`."""
    return normal_rows(rng, n) * np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))


def frame(rows, **columns):
    return pd.DataFrame(rows, columns=NAMES).assign(**columns)


def rejections(table, prefix=""):
    return {prefix + name: pvalue < 0.05 for name, pvalue in table["pvalue"].items()}


def interval_misses(fit, truth=SECOND_LOADING):
    row = fit.parameter_estimates().query("op == '=~' and rhs == 'x2'").iloc[0]
    return not row["ci_lower"] <= truth <= row["ci_upper"]


def shared_clusters(rng):
    """100 clusters of 12, each with 6 members in either of two groups; the intraclass correlations are 1/2."""
    rows = np.arange(1200)
    values = normal_rows(rng, 100)[rows % 100] + normal_rows(rng, 1200)
    data = frame(values, c=rows % 100, g=rows // 100 % 2)
    data["apart"] = data["c"] + 100 * data["g"]
    options = {"group": "g", "group_equal": ["loadings", "intercepts"]}
    fit = ss.cfa(PLAIN, data, cluster="c", **options)
    apart = ss.cfa(PLAIN, data, cluster="apart", **options)
    wider = ss.cfa(PLAIN, data, cluster="c", group="g", group_equal="loadings")
    index = fit.modification_indices().query("op == '~~' and lhs == 'x1' and rhs == 'y1' and group == 1")
    return rejections(fit.tests("yuan_bentler_mplus", "satorra_bentler", "scaled_shifted", "mixture")) | {
        "interval of a shared loading": interval_misses(fit),
        "the same, with the clusters split by group": interval_misses(apart),
        "difference test of equal intercepts": ss.compare(wider, fit)["pvalue"].iloc[1] < 0.05,
        "score test of one equal loading": fit.score_test(release="f =~ x2").pvalue < 0.05,
        "mi_robust": index["mi_robust"].iloc[0] > special.chdtri(1, 0.05),
        "standardized residual": abs(fit.residuals("standardized")[0].loc["x1", "y1"]) > special.ndtri(0.975),
    }


def downweighting(rng):
    """t with 5 df, N = 500, Huber's weights."""
    data = frame(t_rows(rng, 500, 5))
    fit = ss.cfa(MODEL, data, downweight="huber")
    minimum = ss.cfa(MODEL, data, downweight="huber", estimator="WLS")
    robust = ss.cfa(MODEL, data, downweight="huber", estimator="MLR")
    tests = fit.tests(
        "satorra_bentler", "m_estimator_scaled", "scaled_shifted", "mixture", "peba", "corrected_residual"
    )
    found = rejections(tests)
    found |= rejections(robust.tests("yuan_bentler_mplus"), "MLR: ")
    found |= rejections(minimum.tests("standard", "corrected_adf"), "WLS: ")
    return found | {
        "interval": interval_misses(fit),
        "MLR: interval": interval_misses(robust),
        "WLS: interval": interval_misses(minimum),
    }


def tails(rng):
    """Strict invariance after downweighting, 400 rows a group: normal against t with 5 df, and t against t."""
    found = {}
    second = t_rows(rng, 400, 5)
    for name, first in (("unequal", normal_rows(rng, 400)), ("equal", t_rows(rng, 400, 5))):
        data = frame(np.vstack([first, second]), g=np.repeat([0, 1], 400))
        result = ss.invariance(PLAIN, data, group="g", downweight="huber", steps=["scalar", "strict"])
        warned = any("tails differ" in problem for problem in result.problems)
        found[f"{name} tails: warned"] = warned
        found[f"{name} tails: rejected with no warning"] = result.table["pvalue"]["strict"] < 0.05 and not warned
    return found


def score_and_wald(rng):
    """t with 7 df, N = 400, MLM; four added parameters, and two equalities."""
    fit = ss.cfa(MODEL, frame(t_rows(rng, 400, 7)), estimator="MLM")
    found = rejections(fit.tests("scaled_mixture"))
    for form in FORMS:
        found[f"score: {form}"] = fit.score_test("x1 ~~ y1; x2 ~~ y2; x3 ~~ y3; f =~ y3", method=form).pvalue < 0.05
        found[f"Wald: {form}"] = fit.wald_test("a == c; b == d", method=form).pvalue < 0.05
    return found


def incomplete(rng):
    """Equal loadings and intercepts under MLR, 400 rows a group. Where x1 > 0.3, 70% of x2 and of y2 are missing."""
    values = normal_rows(rng, 800)
    for column in (1, 4):
        values[(values[:, 0] > 0.3) & (rng.random(800) < 0.7), column] = np.nan
    data = frame(values, g=np.repeat([0, 1], 400))
    options = {"group": "g", "estimator": "MLR", "missing": "ml"}
    fits = [ss.cfa(PLAIN, data, group_equal=equal, **options) for equal in (None, ["loadings", "intercepts"])]
    methods = ("satorra_bentler_2001", "satorra_bentler_2010", "satorra_2000", "mixture")
    return {method: ss.compare(*fits, method=method)["pvalue"].iloc[1] < 0.05 for method in methods}


def elliptical(rng):
    """A covariance matrix of t with 10 df, N = 500, with the population's excess kurtosis of 1 or the sample's."""
    data = frame(t_rows(rng, 500, 10))
    summary = {"sample_cov": data.cov(), "sample_nobs": 500}
    found = rejections(ss.cfa(MODEL, **summary).tests("standard"), "ML: ")
    for name, kurtosis in (("known", 1.0), ("estimated", data.kurt())):
        fit = ss.cfa(MODEL, estimator="ERLS", sample_kurtosis=kurtosis, **summary)
        found |= rejections(fit.tests("standard"), f"ERLS, {name}: ")
        found[f"ERLS, {name}: interval"] = interval_misses(fit)
    return found


def misses(fit, query, truth):
    row = fit.parameter_estimates().query(query).iloc[0]
    return not row["ci_lower"] <= truth <= row["ci_upper"]


def two_steps(rng):
    """sam with equal measurement and slopes in two groups of 400, and a covariate of mean 40 that has no effect."""
    model = f"{PLAIN}; h ~ f + age"
    options = {"group": "g", "group_equal": ["loadings", "intercepts", "regressions"]}
    columns = {"g": np.repeat([0, 1], 400), "age": rng.normal(40, 10, 800)}
    slope = "op == '~' and rhs == 'f'"
    found = {}
    for name, rows, estimator in (("normal", normal_rows(rng, 800), "ML"), ("t(7)", t_rows(rng, 800, 7), "MLR")):
        for method in ("local", "global"):
            fit = ss.sam(model, frame(rows, **columns), sam_method=method, estimator=estimator, **options)
            found[f"{name}, {method}: test"] = fit.fit_measures("pvalue_scaled").iloc[0] < 0.05
            found[f"{name}, {method}: factor's slope"] = misses(fit, slope, 0.4)
            found[f"{name}, {method}: covariate's slope"] = misses(fit, "op == '~' and rhs == 'age'", 0.0)
    return found


def composites_and_correlations(rng):
    """N = 500: normal rows under ML, and t with 7 df under MLM."""
    # Weights in proportion to loading/residual variance carry all that a block shares with the other.
    weights = LOADINGS[:3, 0] / (1 - LOADINGS[:3, 0] ** 2)
    common = (weights @ LOADINGS[:3, 0]) ** 2
    slope = 0.4 * common / (common + weights**2 @ (1 - LOADINGS[:3, 0] ** 2))
    tied = "f =~ x1 + x2 + x3 + a*x1; h =~ y1 + y2 + y3 + a*y1"
    found = {}
    for estimator, rows in (("ML", normal_rows(rng, 500)), ("MLM", t_rows(rng, 500, 7))):
        test = "pvalue" if estimator == "ML" else "pvalue_scaled"
        fit = ss.sem("a <~ x1 + x2 + x3; b <~ y1 + y2 + y3; b ~ a", frame(rows), estimator=estimator)
        found[f"composites, {estimator}: test"] = fit.fit_measures(test).iloc[0] < 0.05
        found[f"composites, {estimator}: slope"] = misses(fit, "op == '~'", slope)
        fit = ss.cfa(tied, frame(rows * np.arange(1, 7)), std_lv=True, correlation=True, estimator=estimator)
        found[f"correlations, {estimator}: test"] = fit.fit_measures(test).iloc[0] < 0.05
        found[f"correlations, {estimator}: loading"] = misses(fit, "label == 'a'", 0.8)
    return found


STUDIES = (
    *(shared_clusters, downweighting, tails, score_and_wald, incomplete, elliptical),
    *(two_steps, composites_and_correlations),
)


def main(replications="1000", *names):
    warnings.simplefilter("ignore", ss.SemWarning)
    for number, study in enumerate(STUDIES):
        if names and study.__name__ not in names:
            continue
        start = time.process_time()
        results = pd.DataFrame([study(np.random.default_rng([number, k])) for k in range(int(replications))])
        print(f"\n{study.__doc__} ({len(results)} samples, {time.process_time() - start:.0f} s)")
        print((100 * results.mean()).round(1).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
