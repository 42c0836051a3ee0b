"""The kind of model that has a product with a factor."""

from collections.abc import Sequence

from semsyntax.common.arrays import Array
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.estimation.options.kind import Request
from semsyntax.models.interactions.kind import NonlinearKind
from semsyntax.models.interactions.products.loss import ProductLoss
from semsyntax.models.interactions.products.rules import ProductRules, without_products
from semsyntax.models.interactions.products.terms import latent_products, with_latent_products
from semsyntax.models.interactions.start import linear_estimates
from semsyntax.spec.blocks import Block
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.rules import Rules


class LatentProducts(NonlinearKind):
    name = "latent moderated structural equations (LMS)"
    title = "a product with a factor"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.named_like_products = _named_like_products(request)

    @classmethod
    def claims(cls, request: Request) -> bool:
        has_colon = any(":" in name for block in request.blocks for name in block.roles.observed)
        return has_colon and any(latent_products(block, _named_like_products(request)) for block in request.blocks)

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return [with_latent_products(block, self.named_like_products) for block in blocks]

    def rules(self, groups: Sequence[GroupSample]) -> tuple[Rules, ...]:
        return (ProductRules(groups),)

    def loss(self, model: Model, samples: Sequence[GroupSample]) -> ProductLoss:
        return ProductLoss(model, samples, start_values(model, list(samples)))

    def loss_near(self, model: Model, samples: Sequence[GroupSample], values: Array) -> ProductLoss:
        return ProductLoss(model, samples, values)

    def linear_start(self, model: Model, samples: Sequence[GroupSample], estimator: Estimator) -> Array:
        return linear_estimates(without_products(model.table), samples, estimator)


def _named_like_products(request: Request) -> frozenset[str]:
    """Such a column is the variable that is meant."""
    return frozenset(name for name in request.columns if isinstance(name, str) and ":" in name)
