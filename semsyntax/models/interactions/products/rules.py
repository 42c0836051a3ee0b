"""How products change the reading of a model."""

from collections.abc import Collection, Sequence

from semsyntax.common.arrays import Array
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.models.interactions.products.block import ProductBlock
from semsyntax.models.interactions.products.structure import products_of
from semsyntax.models.interactions.products.terms import products_in
from semsyntax.models.interactions.start import linear_model
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.rules import Rules
from semsyntax.spec.table import ParameterTable


class ProductRules(Rules):
    def __init__(self, groups: Sequence[GroupSample]) -> None:
        self.groups = groups

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        """A product has no variance or mean of its own."""
        products = products_in(block)
        return [parameter for parameter in added if parameter.lhs not in products]

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> ProductBlock:
        rows = ((row, table.parameters[row]) for row in table.block_rows[index])
        zeros = {row for row, p in rows if p.status is Status.FIXED and not p.value}
        return ProductBlock(products_of(ram, products_in(table.blocks[index]), zeros), free, self.groups[index])

    def start_values(self, model: Model, samples: list[GroupSample], plain: bool, seed: int | None) -> Array:
        return start_values(without_products(model.table), samples, plain, seed)


def without_products(table: ParameterTable) -> Model:
    """The linear model, in which the products' coefficients are 0."""
    return linear_model(table, {row: table.parameters[row].fixed_at(0.0) for row in product_rows(table)})


def product_rows(table: ParameterTable) -> list[int]:
    products = [products_in(block) for block in table.blocks]
    return [row for row, parameter in enumerate(table.parameters) if parameter.rhs in products[parameter.block]]
