"""The fewest parts over which a row's likelihood must be integrated numerically."""

from collections.abc import Sequence
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.models.interactions.products.structure import Products

MAX_DIMENSIONS = 3


@dataclass(frozen=True)
class Split:
    """The parts that a row leaves unknown. Given the `numerical` ones, every product is linear in the rest."""

    numerical: list[int]
    linear: list[int]


def split_parts(products: Products, known: Sequence[bool]) -> Split:
    """`known` says, for each part, whether the row gives its value."""
    terms = [[part for part in term if not known[part]] for term in products.terms]
    for limit in range(MAX_DIMENSIONS + 1):
        numerical = _cover(terms, [], limit)
        if numerical is not None:
            linear = [part for part, given in enumerate(known) if not given and part not in numerical]
            return Split(sorted(numerical), linear)
    names = [products.ram.variables[place] for place in products.places]
    raise SpecificationError(
        f"The products {listing(names)} need more than {MAX_DIMENSIONS} dimensions of numerical integration, "
        "which is the limit. Each squared factor needs one, and products that share a factor share one. "
        "Leave some products out."
    )


def _cover(terms: list[list[int]], chosen: list[int], limit: int) -> list[int] | None:
    """At most `limit` parts, beginning with `chosen`, that leave no term more than one other part."""
    remainders = ([part for part in term if part not in chosen] for term in terms)
    nonlinear = next((rest for rest in remainders if len(rest) > 1), None)
    if nonlinear is None:
        return chosen
    if len(chosen) == limit:
        return None
    for part in dict.fromkeys(nonlinear[:2]):
        found = _cover(terms, [*chosen, part], limit)
        if found is not None:
            return found
    return None
