"""Start values for the unrotated factors, and the items that anchor them."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.kinds.exploratory.extraction import anchored, extract
from semsyntax.kinds.exploratory.turning import Turning
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.roles import Roles


def write_starts(parameters: list[Parameter], family: Sequence[Turning], cov: Array) -> list[int]:
    """Start the family at a factor analysis of its leader's items, and return the places of the anchors among them."""
    leader = family[0]
    loadings, residual_variances = extract(cov, len(leader.set.factors))
    anchors, loadings = anchored(loadings, np.sqrt(cov.diagonal()))

    variances = {p.lhs: row for row, p in enumerate(parameters) if p.is_variance and p.block == leader.set.block}
    unobserved = {p.lhs for p in parameters if p.is_threshold or p.is_loading}
    for place, item in enumerate(leader.set.items):
        row = variances[item]
        p = parameters[row]
        residual = float(residual_variances[place])
        if p.free and p.start is None:
            parameters[row] = p._replace(start=residual)
        elif p.status is Status.FIXED and p.value > 0 and item in unobserved:
            # A variable without units of its own takes them from its residual variance.
            least = 0.05 * cov[place, place]
            loadings[place] *= np.sqrt(p.value / max(residual, least))

    starts = dict(zip(leader.loadings.ravel().tolist(), loadings.ravel().tolist(), strict=True))
    by_label = {parameters[row].label: start for row, start in starts.items() if parameters[row].label}
    by_key = {parameters[row].key: start for row, start in starts.items()}
    for turning in family:
        for row in turning.rows.tolist():
            p = parameters[row]
            start = by_label.get(p.label, by_key.get(p.key)) if p.is_loading else None
            parameters[row] = p._replace(start=_usual_start(p) if start is None else start)
    return anchors


def _usual_start(p: Parameter) -> float:
    """Uncorrelated factors of unit variance. A higher-order loading of zero would be a saddle point."""
    if p.is_variance:
        return 1.0
    return 0.3 if p.is_loading else 0.0


def item_covariances(items: Sequence[str], roles: Roles, names: Sequence[str], cov: Array) -> Array:
    """A factor among the items is stood in for by the mean of its observed indicators."""
    places = {name: place for place, name in enumerate(names[: len(cov)])}
    weights = np.zeros((len(items), len(cov)))
    for row, item in zip(weights, items, strict=True):
        observed = [places[name] for name in _below(item, roles) if name in places]
        row[observed] = 1 / max(len(observed), 1)
    among_items = weights @ cov @ weights.T
    # An item with no observed indicator gets a variance of 1.
    is_unmeasured = among_items.diagonal() <= 0
    return among_items + np.diag(is_unmeasured)


def _below(item: str, roles: Roles) -> list[str]:
    names = [item]
    for name in names:
        names += [lower for lower in roles.indicators.get(name, ()) if lower not in names]
    return names
