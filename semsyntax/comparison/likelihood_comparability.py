"""Whether two likelihoods are of the same data, by the same method."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.comparison.comparability import refuse_other_data, require_same_design
from semsyntax.engine.fitted import FittedModel
from semsyntax.losses.rows import unit_totals
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample


def require_comparable(first: FittedModel, second: FittedModel, both: str) -> None:
    """Refuse two fits whose likelihoods are on different scales. `both` names them in the message."""
    for fitted in (first, second):
        settings = fitted.settings
        if not settings.kind.maximizes_likelihood(fitted.estimator) or settings.unbiased:
            raise SpecificationError(
                f"{both} can be compared only by their likelihoods. Fit both by ML or MLR, with the same options."
            )
    require_same_design(first, second, _methods(first, second), both, "likelihoods")
    by_label = {sample.label: sample for sample in first.sample.groups}
    for sample in second.sample.groups:
        partner = by_label.get(sample.label, first.sample.groups[0])
        refuse_other_data(_data_difference(partner, sample), both)


def likelihood_difference(first: FittedModel, second: FittedModel) -> str | None:
    """Why the information criteria of two fits cannot be compared, or None if they can.

    Groups, clusters and fixed covariates may differ, since they are only what the likelihood is conditional on.
    """
    own, other = _spreads(first), _spreads(second)
    if odd := sorted(own.keys() ^ other.keys()):
        return f"only one of the likelihoods is of {listing(odd)}"
    if _convention(first) != _convention(second):
        return "their likelihoods are defined differently"
    if odd := [name for name in own if not np.allclose(own[name], other[name], rtol=1e-6, atol=0)]:
        return f"their cases, weights or units differ in {listing(odd)}"
    return None


def _convention(fitted: FittedModel) -> tuple[object, ...]:
    settings = fitted.settings
    is_of_cases = settings.kind.maximizes_likelihood(fitted.estimator)
    return settings.unbiased, settings.kind.weighted, None if is_of_cases else settings.kind.terms()


def _spreads(fitted: FittedModel) -> dict[str, tuple[float, float]]:
    """For each variable in the likelihood, its number of values and its variance, over all groups."""
    moments: dict[str, list[tuple[float, float, float]]] = {}
    for sample in fitted.sample.groups:
        names = sample.names if sample.cases is None else sample.cases.names
        for place, name in enumerate(names):
            if name not in sample.conditioned_on:
                moments.setdefault(name, []).append(_moments(sample, place))
    spreads = {}
    for name, by_group in moments.items():
        counts, means, variances = np.array(by_group).T
        deviations = means - np.average(means, weights=counts)
        spreads[name] = counts.sum(), np.average(variances + deviations**2, weights=counts)
    return spreads


def _moments(sample: GroupSample, place: int) -> tuple[float, float, float]:
    """One variable's number of values, mean and variance."""
    cases = sample.cases
    if cases is None:
        return sample.n, 0.0 if sample.mean is None else sample.mean[place], sample.cov[place, place]
    is_present = ~np.isnan(cases.values[:, place])
    values = cases.values[is_present, place]
    weights = np.ones(len(values)) if cases.weights is None else cases.weights[is_present]
    mean = np.average(values, weights=weights)
    return weights.sum(), mean, np.average((values - mean) ** 2, weights=weights)


def _methods(first: FittedModel, second: FittedModel) -> Iterator[tuple[str, object, object]]:
    if first.scaled_method is not second.scaled_method:
        yield "their estimators", first.settings.preset.name, second.settings.preset.name
        own_test, other_test = (s.scaled_method.name if s.scaled_method else "none" for s in (first, second))
        yield "their scaled tests", own_test, other_test
    other_terms = second.settings.kind.terms()
    for what, own in first.settings.kind.terms().items():
        # Whether they keep the same rows is checked with the data.
        if what != "missing=" and what in other_terms:
            yield what, own, other_terms[what]


def _data_difference(first: GroupSample, second: GroupSample) -> str | None:
    """The likelihoods must be of the same variables. They may be given different ones."""
    modelled = [set(s.source_cases.names) - set(s.conditioned_on) for s in (first, second)]
    if odd := sorted(modelled[0] ^ modelled[1]):
        return (
            f"only one of the likelihoods is of {listing(odd)}. Keep the same variables in both models, with their "
            "coefficients fixed to zero where they have no part, and use the same fixed_x=."
        )
    cases = first.source_cases, second.source_cases
    if len(cases[0]) != len(cases[1]):
        return f"they use {len(cases[0]):,} and {len(cases[1]):,} rows{second.where}. Fit both to the same rows."
    names = sorted(modelled[0])
    if not np.allclose(_fingerprint(cases[0], names), _fingerprint(cases[1], names), rtol=1e-9):
        return f"their rows differ{second.where}. Fit both to the same rows, with the same units, weights and clusters."
    return None


def _fingerprint(cases: Cases, names: list[str]) -> Array:
    """Figures that depend on the values, the weights and who shares a cluster, but on no order."""
    values = np.nan_to_num(cases.values[:, [cases.names.index(name) for name in names]])
    if cases.weights is not None:
        values = values * cases.weights[:, None]
    totals = unit_totals([cases], values)
    return np.concatenate([np.abs(values).sum(0), (totals**2).sum(0)])
