"""Whether two fits come from the same data by the same method, and how their variables correspond."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.fitted import FittedModel

# The same moments in two fits, whose groups and variables may stand in different orders.


def group_order(source: FittedModel, target: FittedModel) -> list[int]:
    """For each group of `target`, its place in `source`."""
    places: dict[Hashable, int] = {sample.label: place for place, sample in enumerate(source.samples)}
    return [0] if len(places) == 1 else [places[sample.label] for sample in target.samples]


def variable_order(source: tuple[str, ...], target: tuple[str, ...]) -> Array:
    """For each name of `target`, its place in `source`."""
    places = {name: place for place, name in enumerate(source)}
    return np.array([places[name] for name in target], dtype=np.intp)


def moment_order(source: GroupSample, target: GroupSample) -> Array:
    """For each moment of `target`, its place in the vector of `source`."""
    layout = source.layout
    order = variable_order(source.names, target.names)
    covariates = variable_order(source.request.covariates, target.request.covariates) if _given(source) else order[:0]
    square = layout.split(np.arange(layout.size))[1][np.ix_(order, order)]
    return np.concatenate([layout.reordered(order, covariates), target.layout.triangle(square)]).astype(np.intp)


def _given(sample: GroupSample) -> bool:
    """Whether the moments are conditional on covariates that are not among their variables."""
    return len(sample.request.covariates) > len(sample.covariates)


# Whether two fits come from the same data by the same estimator.


# In standard deviations. Iterated moments (EM, polychoric, downweighted) repeat to about this accuracy.
_SAME_MOMENT = 1e-6


def require_comparable(first: FittedModel, second: FittedModel, names: tuple[str, str]) -> None:
    """Refuse, naming the first difference that is found."""
    both = f"{names[0]} and {names[1]}"
    for fitted in (first, second):
        fitted.settings.require(Needs(), "This comparison")
    require_same_design(first, second, _methods(first, second), both, "statistics")
    refuse_other_data(_data_difference(first, second), both)


def require_same_design(
    first: FittedModel, second: FittedModel, methods: Iterable[tuple[str, object, object]], both: str, figures: str
) -> None:
    """Refuse other groups, and then the first of the `methods` in which the two fits' choices differ."""
    # Groups come first, because they change the default of meanstructure=.
    refuse_other_data(_grouping_difference(first, second), both)
    for what, own, other in methods:
        if own != other:
            raise SpecificationError(
                f"{both} differ in {what} ({own} and {other}), so their {figures} cannot be compared. "
                "Fit both with the same options."
            )


def refuse_other_data(difference: str | None, both: str) -> None:
    if difference is not None:
        raise DataError(f"{both} were not fitted to the same data: {difference}")


def _methods(a: FittedModel, b: FittedModel) -> Iterator[tuple[str, object, object]]:
    x = a.settings
    y = b.settings
    tests = [s.scaled_method.name if s.scaled_method else "none" for s in (a, b)]
    if a.estimator.name != b.estimator.name or tests[0] != tests[1]:
        yield "their estimators", x.preset.name, y.preset.name
    other_terms = y.kind.terms()
    for what, own in x.kind.terms().items():
        yield what, own, other_terms.get(what)
    yield "their scaled tests", tests[0], tests[1]
    yield "likelihood=", "wishart" if x.unbiased else "normal", "wishart" if y.unbiased else "normal"
    rescaled = [not own.unbiased if own.rescaled is None else own.rescaled for own in (x, y)]
    yield "sample_cov_rescale=", rescaled[0], rescaled[1]
    yield "meanstructure=", a.table.switches.meanstructure, b.table.switches.meanstructure
    if a.scaled_method or not a.estimator.assumes_normality:
        yield "gamma=", x.gamma, y.gamma
    if a.scaled_method:
        yield "information=", a.information.kind, b.information.kind


def _grouping_difference(a: FittedModel, b: FittedModel) -> str | None:
    labels = a.sample.labels, b.sample.labels
    if set(labels[0]) != set(labels[1]) and max(map(len, labels)) > 1:
        own, other = ("one group" if len(x) == 1 else f"the groups {listing(x)}" for x in labels)
        return f"the first has {own}, the second {other}. Use the same group= in both."
    return None


def _data_difference(a: FittedModel, b: FittedModel) -> str | None:
    for place, sample in zip(group_order(a, b), b.samples, strict=True):
        variables = [set(s.table.blocks[g].roles.observed) for s, g in ((a, place), (b, b.samples.index(sample)))]
        if odd := sorted(variables[0] ^ variables[1]):
            return (
                f"only one of them has {listing(odd)}. To test whether a variable matters, keep it in both "
                f"models and fix its coefficients to zero in one, as in '0*{odd[0]}'."
            )
        if odd := sorted({name for name, _ in a.table.thresholds.items() ^ b.table.thresholds.items()}):
            return f"they differ in the categories of {listing(odd)}. Use the same ordered= in both."
        if (found := _group_difference(a.samples[place], sample)) is not None:
            return found
    return None


def _group_difference(a: GroupSample, b: GroupSample) -> str | None:
    if set(a.names) != set(b.names):
        return (
            f"only one of them is conditional on {listing(sorted(set(a.names) ^ set(b.names)))}. "
            "Fit both with conditional_x=False."
        )
    if abs(a.n - b.n) > 1e-9 * a.n:
        return f"they use {a.n:,.10g} and {b.n:,.10g} cases{b.where}. Fit both to the same rows."
    gap = np.abs(a.vector[moment_order(a, b)] - b.vector)
    if (gap > _SAME_MOMENT * b.units + 1e-12 * np.abs(b.vector)).any():
        return (
            f"their sample moments differ{b.where}. Fit both to the same rows, with the same units, weights "
            "and downweighting."
        )
    if not np.allclose(_cluster_summary(a), _cluster_summary(b), rtol=1e-6):
        return f"their clusters differ{b.where}. Use the same cluster= in both."
    return None


def _cluster_summary(sample: GroupSample) -> list[float]:
    """Figures that depend on who shares a cluster, but not on the clusters' names or any order."""
    cases = sample.cases
    if cases is None or cases.clusters is None:
        return []
    values = cases.rows[:][:, cases.names.index(min(cases.names))]
    totals = np.bincount(cases.clusters, np.nan_to_num(values - np.nanmean(values)))
    return [float((np.bincount(cases.clusters) ** 2.0).sum()), float(totals @ totals)]


def same_covariates(a: FittedModel, b: FittedModel) -> bool:
    """Whether both take the same variables as given."""
    pairs = zip(group_order(a, b), b.samples, strict=True)
    return all(set(a.samples[g].request.covariates) == set(s.request.covariates) for g, s in pairs)
