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
