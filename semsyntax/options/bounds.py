"""`bounds=`: variances that may not fall below zero."""

from collections.abc import Mapping, Sequence
from typing import Any

from semsyntax.options.kind import Kind
from semsyntax.options.registry import Device
from semsyntax.options.request import Request
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.switches import Switches


class Bounds(Device):
    name = "bounds"
    title = "bounds="

    def __init__(self, request: Request) -> None:
        self.of_observed = request.options["bounds"] in ("pos_var", "pos_ov_var")
        self.of_latent = request.options["bounds"] in ("pos_var", "pos_lv_var")

    @classmethod
    def claims(cls, request: Request) -> bool:
        return bool(request.options.get("bounds", "none") != "none")

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        """Every kind takes bounds."""

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        # A fixed variance gets the bound too, for the case that a step of `invariance` frees it.
        return [p._replace(lower=0.0) if self._needs_bound(p, blocks[p.block]) else p for p in parameters]

    def _needs_bound(self, p: Parameter, block: Block) -> bool:
        if not p.is_variance or p.lower is not None:
            return False
        return self.of_latent if p.lhs in block.roles.latent else self.of_observed
