"""A fit in one line."""

from semsyntax.estimation.fitted import FittedModel


def headline(fitted: FittedModel) -> str:
    tested = fitted.tested
    if not tested.has_chi_square:
        result = f"log-likelihood = {tested.log_likelihood:.3f}, {tested.npar} parameters"
    else:
        method = tested.scaled_method
        test = tested.standard_test if method is None else tested.test(method)
        name = "chi-square" if method is None else "scaled chi-square"
        result = f"{name} = {test.stat:.3f}, df = {test.df:g}"
    failed = [f"NOT {state}" for state in ("converged", "identified", "admissible") if not getattr(fitted, state)]
    return ", ".join([fitted.settings.preset.name, f"N = {fitted.ntotal:.0f}", result, *failed])
