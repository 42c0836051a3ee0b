"""`aux=`: variables that are no part of the model, but tell why values are missing."""

from collections.abc import Sequence
from dataclasses import replace

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.options.registry import ModelFeature
from semsyntax.spec.blocks import Block


class Auxiliaries(ModelFeature):
    """Each is regressed on all observed variables of the model, and their residuals covary.

    That leaves them saturated, so the likelihood is that of Graham's (2003) saturated correlates. Unlike those, it
    never gives a residual covariance matrix that is not positive definite.
    """

    def __init__(self, request: Request) -> None:
        self.names = tuple(dict.fromkeys(request.options["aux"]))
        assert request.frame is not None
        columns = request.frame.columns.tolist()
        for name in self.names:
            if name not in columns:
                raise SpecificationError(f"aux names '{name}', which is not in the data.{suggestion(name, columns)}")

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return [self._extended(block) for block in blocks]

    def _extended(self, block: Block) -> Block:
        roles = block.roles
        modelled = [name for name in self.names if name in roles.observed or name in roles.latent]
        if modelled:
            raise SpecificationError(f"The model already has {listing(modelled)}. Leave that out of aux.")
        return replace(block, roles=replace(roles, observed=(*roles.observed, *self.names), auxiliary=self.names))
