"""A fit in one line."""

from semsyntax.estimation.fitted import FittedModel


def headline(fitted: FittedModel) -> str:
    parts = [fitted.settings.preset.name, f"N = {fitted.ntotal:.0f}", _test(fitted.tested)]
    states = {"converged": fitted.converged, "identified": fitted.identified, "admissible": fitted.admissible}
    parts += [f"NOT {name}" for name, holds in states.items() if not holds]
    return ", ".join(parts)


def _test(fitted: FittedModel) -> str:
    if not fitted.has_chi_square:
        return f"log-likelihood = {fitted.log_likelihood:.3f}, {fitted.npar} parameters"
    method = fitted.scaled_method
    test = fitted.standard_test if method is None else fitted.test(method)
    name = "chi-square" if method is None else "scaled chi-square"
    return f"{name} = {test.stat:.3f}, df = {test.df:g}"
