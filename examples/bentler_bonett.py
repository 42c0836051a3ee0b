"""Table 1 of Bentler and Bonett (1980), and their pseudo chi-square test of the measurement model.

The data are Wheaton, Muthén, Alwin and Summers's (1977) covariances of six measures of 932 people.
Each figure is followed by the printed one in brackets.
"""

import warnings

import pandas as pd

import semsyntax as ss

M1 = """
    ses     =~ 1*education + 1*sei
    alien67 =~ 1*anomia67 + 1*powerless67
    alien71 =~ 1*anomia71 + 1*powerless71
    alien71 ~ 0*alien67 + 0*ses
    alien67 ~ 0*ses
"""
M2 = """
    ses     =~ education + sei
    alien67 =~ anomia67 + powerless67
    alien71 =~ anomia71 + powerless71
    alien71 ~ alien67 + ses
    alien67 ~ ses
"""
wheaton = ss.datasets.wheaton()
M0 = "\n".join(f"{name} ~~ {name}" for name in wheaton.cov)


def beside(figures, printed, digits):
    return [f"{ours:.{digits}f} [{theirs:.{digits}f}]" for ours, theirs in zip(figures, printed, strict=True)]


with warnings.catch_warnings():
    # M1 has a negative variance; it is printed below with the fit's other problems.
    warnings.simplefilter("ignore", ss.SemWarning)
    fits = {
        name: ss.sem(model, sample_cov=wheaton.cov, sample_nobs=wheaton.nobs, likelihood="wishart")
        for name, model in {"M0": M0, "M1": M1, "M2": M2}.items()
    }

models = ss.compare(fits).loc[list(fits)]
print("Model tests")
print(models[["df"]].assign(chisq=beside(models["chisq"], [2131.43, 723.40, 71.47], 2)).to_string())

pairs = ss.fit_increments(fits, baseline=fits["M0"])
pairs = pairs.set_axis(pairs["restricted"] + "-" + pairs["wider"]).loc[["M0-M1", "M1-M2", "M0-M2"]]
comparisons = {
    "df": pairs["df_diff"],
    "chisq": beside(pairs["chisq_diff"], [1408.03, 651.93, 2059.96], 2),
    "nonnormed": beside(pairs["nnfi_diff"], [0.580, 0.343, 0.923], 3),
    "normed": beside(pairs["nfi_diff"], [0.661, 0.305, 0.967], 3),
}
print("\nModel comparisons")
print(pd.DataFrame(comparisons).to_string())

test = fits["M2"].pseudo_chi_square().loc["measurement_model"]
print(f"\nPseudo chi-square of the measurement model: {test['stat']:.2f} on {test['df']} df [71.47 on 9 df]")
print(test["verdict"])

for name, fit in fits.items():
    for problem in fit.problems:
        print(f"\n{name}: {problem}")
