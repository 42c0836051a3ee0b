"""A first model: confirmatory factor analysis of nine mental tests, with robust inference.

Run it with `python examples/quickstart.py`.
"""

import semsyntax as ss

# Test scores of 301 pupils (Holzinger and Swineford, 1939), as a pandas DataFrame with the columns x1 to x9.
# For your own file, write: data = ss.read_data("scores.csv")
data = ss.datasets.holzinger_swineford()

# The model, in lavaan's syntax. Read `=~` as "is measured by": on the left a factor, on the right its columns.
# By default each factor's first loading is fixed to 1, and the factors may correlate.
model = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""

# MLM gives the maximum likelihood estimates, with standard errors and a test (Satorra-Bentler) that do not assume
# normal data. Leave `estimator` out for plain ML.
fit = ss.cfa(model, data, estimator="MLM")

# Any problem with the fit comes first. Then, from the top:
#   Model Test        a small p-value says that the model does not reproduce the covariances exactly;
#   Fit Measures      how close it comes: CFI and TLI near 1 and RMSEA near 0 are good. Report the Robust column;
#   Latent Variables  the loadings. Std.all has them for variables of variance 1.
print(fit.summary(standardized=True))

# The same numbers come as pandas tables, such as fit.parameter_estimates() and fit.fit_measures().
# fit.report("report.html") writes them to one page, with a path diagram.
