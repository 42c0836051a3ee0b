"""Bentler and Dudgeon (1996), Table 2: one factor behind 11 very kurtotic complaints of 362 teachers.

ML rejects the model and HK does not. HK needs only the covariances and each item's kurtosis, which the paper
prints; its ADF and robust columns need the raw data, which it does not.
"""

import pandas as pd

import semsyntax as ss

# The 11 loadings, the 11 unique variances, and the chi-square on 44 degrees of freedom.
PRINTED = {
    "ML": ".453 .561 .702 .571 .542 .620 .411 .578 .418 .330 .762 "
    ".215 .340 .971 .329 .407 .626 .672 .434 .918 .341 .916 79.89",
    "HK": ".403 .512 .751 .541 .531 .653 .459 .509 .414 .312 .795 "
    ".209 .325 .855 .295 .382 .551 .611 .384 .879 .302 .861 36.14",
}

stress = ss.datasets.teacher_stress()
model = "complaints =~ " + " + ".join(stress.cov.columns)
given = {"sample_cov": stress.cov, "sample_nobs": stress.nobs, "std_lv": True}
fits = {
    "ML": ss.cfa(model, likelihood="wishart", **given),
    "HK": ss.cfa(model, estimator="HK", sample_kurtosis=stress.kurtosis, **given),
}

columns = {}
for name, fit in fits.items():
    free = fit.parameter_estimates().query("free")
    table = free.set_index(free.lhs + " " + free.op + " " + free.rhs)[["est", "se"]]
    table.loc["chi-square", "est"] = fit.fit_measures("chisq").iloc[0]
    columns[name] = table.assign(printed=[float(figure) for figure in PRINTED[name].split()])
print(pd.concat(columns, axis=1).to_string(float_format="{:.3f}".format, na_rep=""))
