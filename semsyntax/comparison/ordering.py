"""A wider model fits at least as well as any that is nested in it. One that does not is at a local optimum."""

from collections.abc import Mapping

from semsyntax.comparison.nesting import reproduction
from semsyntax.engine.fitted import FittedModel, solve

# Statistics that differ by less than this share of their size, plus one, are the same.
_ROUNDING = 1e-6


def in_order(models: Mapping[str, FittedModel]) -> dict[str, FittedModel]:
    """The same models, each fitted again from the moments of any narrower one that it failed to match."""
    found = dict(models)
    names = sorted(models, key=lambda name: -models[name].df)
    for place, name in enumerate(names):
        equals = [other for other in names[place + 1 :] if models[other].df == models[name].df]
        for other in (*names[:place], *equals):
            found[name] = _no_worse_than(found[name], found[other])
    return found


def refit_notes(given: Mapping[str, FittedModel], refitted: Mapping[str, FittedModel]) -> list[str]:
    """For the user who still holds the worse fits."""
    notes = []
    for name, fitted in refitted.items():
        if fitted is not given[name]:
            old = given[name]
            was = f"was at a local optimum, with a chi-square of {old.statistic:.3f}" if old.converged else "had failed"
            notes.append(
                f"'{name}' {was}. Started from a model that is nested in it, it reaches {fitted.statistic:.3f}, "
                "which the table uses. Do not report the estimates of the fit that you passed."
            )
    return notes


def _no_worse_than(wider: FittedModel, narrower: FittedModel) -> FittedModel:
    margin = _ROUNDING * (1 + narrower.statistic)
    if not narrower.converged or wider.statistic <= narrower.statistic + margin:
        return wider
    start = reproduction(wider, narrower)
    if start is None:
        return wider
    again = solve(wider.model, wider.sample, wider.settings, start)
    is_lower = not wider.converged or again.statistic < wider.statistic - margin
    return again if again.converged and again.identified and is_lower else wider
