"""The covariances that a product of observed variables needs, when it cannot be taken as given."""

from collections.abc import Iterable, Mapping

from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block
from semsyntax.spec.switches import Switches
from semsyntax.syntax.writing import covariance_lines, written_name


def lone_product_notes(block: Block, switches: Switches) -> list[str]:
    """A product that is no covariate gets no covariances by default, though it nearly always has some."""
    roles = block.roles
    products = [name for name in roles.observed if ":" in name and name not in roles.covariates]
    if not products:
        return []
    causes = _direct_causes(block)
    notes = []
    for product in products:
        if causes[product] or not any(product in names for names in causes.values()):
            continue
        parts = [part for part in product.split(":") if part in roles.observed]
        related = _related(block, product)
        apart = [name for name in _with_ancestors(parts, causes) if name not in related and name in roles.observed]
        if apart:
            notes.append(
                f"The product {product} is modelled as uncorrelated with {listing(apart)}, which it seldom is. That "
                f"adds misfit and can distort the standard errors. Add '{_mend(block, product, causes, switches)}'."
            )
    return notes


def _mend(block: Block, product: str, causes: Mapping[str, list[str]], switches: Switches) -> str:
    """Relate the product to all that comes before its effects, and keep what the covariates had by default."""
    roles = block.roles
    fellows = [name for names in causes.values() if product in names for name in names]
    earlier = {*_with_ancestors([*product.split(":"), *fellows], causes), *roles.covariates}
    related = _related(block, product)
    partners = []
    for name in sorted(earlier.intersection(causes) - related):
        if product not in _with_ancestors([name], causes):
            partners.append(name)
    lines = [f"{written_name(product)} ~~ {' + '.join(map(written_name, partners))}"]
    # A variable that is named beside ~~ is no longer a covariate.
    given = [name for name in roles.observed if name in earlier and not causes[name] and name != product]
    lines += covariance_lines(given)
    if switches.meanstructure and not switches.int_ov_free:
        lines.append(f"{' + '.join(map(written_name, [product, *given]))} ~ 1")
    return "; ".join(lines)


def _direct_causes(block: Block) -> dict[str, list[str]]:
    causes: dict[str, list[str]] = {name: [] for name in (*block.roles.observed, *block.roles.latent)}
    for relation in block.relations:
        if relation.is_regression:
            causes[relation.lhs].append(relation.rhs)
        elif relation.is_loading and relation.rhs:
            causes[relation.rhs].append(relation.lhs)
    return causes


def _with_ancestors(names: Iterable[str], causes: Mapping[str, list[str]]) -> list[str]:
    found = list(dict.fromkeys(names))
    for name in found:
        found += [cause for cause in dict.fromkeys(causes.get(name, ())) if cause not in found]
    return found


def _related(block: Block, name: str) -> set[str]:
    pairs = [{r.lhs, r.rhs} for r in block.relations if r.is_second_moment]
    return {other for pair in pairs if name in pair for other in pair}
