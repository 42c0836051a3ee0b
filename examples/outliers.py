"""Table 2 of Yuan, Chan and Bentler (2000): a factor model before and after downweighting outliers.

The data are Holzinger and Swineford's (1939) nine tests of 145 pupils of the Grant-White school.
Each figure is followed by the printed one in brackets.
"""

import pandas as pd

import semsyntax as ss

MODEL = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""
# The bundled scores were divided by these numbers; the paper uses the original scale.
DIVISORS = pd.Series({"x1": 6, "x2": 4, "x3": 8, "x4": 3, "x5": 4, "x6": 7, "x7": 23, "x8": 20, "x9": 36})
# Each kind of standard error, with the test that goes with it.
TESTS = {"standard": "standard", "robust_sem": "satorra_bentler", "m_estimator": "m_estimator_scaled"}

# The nine loadings or their standard errors, then the test statistic.
PRINTED_RAW = {
    "loading": [4.68, 2.30, 5.77, 2.92, 3.86, 6.57, 15.68, 16.71, 25.96],
    "standard": [0.62, 0.41, 0.75, 0.24, 0.33, 0.57, 2.00, 1.75, 3.11, 51.19],
    "robust_sem": [0.70, 0.38, 0.73, 0.25, 0.33, 0.57, 1.84, 1.78, 3.09, 49.37],
}
PRINTED_HUBER = {
    "loading": [4.72, 2.22, 5.55, 2.84, 3.87, 6.36, 15.65, 16.09, 24.83],
    "standard": [0.62, 0.40, 0.74, 0.23, 0.33, 0.55, 2.00, 1.66, 3.03, 49.40],
    "robust_sem": [0.65, 0.37, 0.70, 0.24, 0.33, 0.53, 1.85, 1.58, 2.78, 51.02],
    "m_estimator": [0.72, 0.38, 0.73, 0.26, 0.34, 0.57, 1.88, 1.65, 2.91, 46.47],
}


def beside(figures, printed):
    return pd.Series([f"{ours:.2f} [{theirs:.2f}]" for ours, theirs in zip(figures, printed, strict=True)])


def half_of_table(scores, printed, **options):
    columns = {}
    for se in (kind for kind in TESTS if kind in printed):
        fit = ss.cfa(MODEL, scores, std_lv=True, likelihood="wishart", gamma="n-1", se=se, **options)
        loadings = fit.parameter_estimates().query("op == '=~'")
        statistic = fit.tests(TESTS[se]).loc[TESTS[se], "stat"]
        columns["loading"] = beside(loadings["est"], printed["loading"])
        columns[se] = beside([*loadings["se"], statistic], printed[se])
    return pd.DataFrame(columns).set_axis([*DIVISORS.index, "T (df 24)"]).to_string(na_rep="")


pupils = ss.datasets.holzinger_swineford().query("school == 'Grant-White'")
scores = (pupils[DIVISORS.index] * DIVISORS).round()

print(ss.robust_transform(scores, ss.Huber(0.05)))
print("\nThe paper's kurtosis statistics are 3.04 before and -0.53 after.")
print("\nRaw data: loadings, then standard errors and test statistics")
print(half_of_table(scores, PRINTED_RAW))
print("\nHuber's weights with alpha = 0.05")
print(half_of_table(scores, PRINTED_HUBER, downweight=ss.Huber(0.05)))
print("\nThe paper divides its sandwich variances by N, not N - 1, so they are slightly smaller.")
