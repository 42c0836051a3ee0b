"""Which terms of a model are products with a factor, and the roles that they give to its variables."""

from collections.abc import Collection, Hashable
from dataclasses import replace

from semsyntax.common.errors import SpecificationError
from semsyntax.spec.blocks import Block, roles_of
from semsyntax.spec.defaults import described


def latent_products(block: Block, columns: Collection[Hashable]) -> dict[str, tuple[str, ...]]:
    """The parts of each. A factor or a column that is named like a product is none."""
    factors = block.roles.indicators
    names = (name for name in block.roles.observed if ":" in name and name not in columns)
    split = {name: tuple(name.split(":")) for name in names}
    return {name: parts for name, parts in split.items() if any(part in factors for part in parts)}


def with_latent_products(block: Block, columns: Collection[Hashable]) -> Block:
    """A product becomes an unobserved variable, and its parts count as predictors of what it predicts."""
    products = latent_products(block, columns)
    _check_places(block, products)
    by_parts = []
    for relation in block.relations:
        by_parts += [replace(relation, rhs=part) for part in products.get(relation.rhs, [relation.rhs])]
    roles = roles_of(by_parts, has_products=bool(products))
    return replace(block, roles=replace(roles, latent=(*roles.latent, *products)))


def products_in(block: Block) -> dict[str, tuple[str, ...]]:
    """The parts of each product, in a block that has been through `with_latent_products`."""
    roles = block.roles
    return {name: tuple(name.split(":")) for name in roles.latent if name not in roles.indicators}


def _check_places(block: Block, products: dict[str, tuple[str, ...]]) -> None:
    spellings: dict[tuple[str, ...], str] = {}
    for relation in block.relations:
        is_misplaced = relation.lhs in products or (relation.rhs in products and not relation.is_regression)
        if is_misplaced:
            raise SpecificationError(
                f"{described(relation)} has a product with a factor, which can only be a predictor, on the right of "
                "~. Its mean, variance and covariances follow from those of its parts. Remove that term."
            )
        if relation.rhs in products:
            first = spellings.setdefault((relation.lhs, *sorted(products[relation.rhs])), relation.rhs)
            if first != relation.rhs:
                raise SpecificationError(
                    f"'{relation.lhs} ~ {first}' and {described(relation)} are the same path. Keep one of them."
                )
