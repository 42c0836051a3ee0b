"""Do nine ability tests measure the same three factors in two schools?

The data are Holzinger and Swineford's (1939) scores of 301 pupils.
"""

import semsyntax as ss

MODEL = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""
pupils = ss.datasets.holzinger_swineford()

print(ss.invariance(MODEL, pupils, group="school", estimator="MLR"))

print("\nWith the intercepts of x3 and x7 free to differ:\n")
partial = ss.invariance(MODEL, pupils, group="school", estimator="MLR", group_partial=["x3 ~ 1", "x7 ~ 1"])
print(partial)

print("\nFactor means of Grant-White, with Pasteur at 0:")
estimates = partial.fits["scalar"].parameter_estimates()
means = estimates.query("op == '~1' and group == 'Grant-White' and lhs in ['visual', 'textual', 'speed']")
print(means[["lhs", "est", "se", "pvalue"]].round(3).to_string(index=False))
