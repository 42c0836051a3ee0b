"""`aux=`: variables that are no part of the model, but tell why values are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.estimation.options.kind import Kind, Request, not_built
from semsyntax.estimation.options.registry import Device
from semsyntax.models.fiml.kind import Incomplete
from semsyntax.spec.blocks import Block


class Auxiliaries(Device):
    """Each is regressed on all observed variables of the model, and their residuals covary.

    That leaves them saturated, so the likelihood is that of Graham's (2003) saturated correlates. Unlike those, it
    never gives a residual covariance matrix that is not positive definite.
    """

    name = "auxiliaries"
    title = "aux="

    def __init__(self, request: Request) -> None:
        self.names = tuple(dict.fromkeys(request.options["aux"]))
        if request.frame is None:
            raise SpecificationError("aux needs the raw rows, not sample_cov. Pass `data`.")
        columns = request.frame.columns.tolist()
        for name in self.names:
            if name not in columns:
                raise SpecificationError(f"aux names '{name}', which is not in the data.{suggestion(name, columns)}")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return bool(request.options.get("aux"))

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        if type(kind) is Kind:
            raise SpecificationError("aux has no effect under listwise deletion. Add missing='ml'.")
        if not isinstance(kind, Incomplete):
            raise not_built(self.title, kind.title, "Leave it out.")

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return [self._extended(block) for block in blocks]

    def _extended(self, block: Block) -> Block:
        roles = block.roles
        modelled = [name for name in self.names if name in roles.observed or name in roles.latent]
        if modelled:
            raise SpecificationError(f"The model already has {listing(modelled)}. Leave that out of aux.")
        return replace(block, roles=replace(roles, observed=(*roles.observed, *self.names), auxiliary=self.names))
