"""`correlation=True`: the parameters that it adds and takes away."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import outer
from semsyntax.common.wording import suggestion
from semsyntax.compiler.model import Model
from semsyntax.kinds.composites.device import Composites
from semsyntax.kinds.correlations.block import CorrelationBlock
from semsyntax.kinds.exploratory import Exploratory
from semsyntax.kinds.incomplete.auxiliary import Auxiliaries
from semsyntax.kinds.ordinal import Ordinal
from semsyntax.optimizer.start import start_values
from semsyntax.options.bounds import Bounds
from semsyntax.options.kind import Kind, not_built
from semsyntax.options.registry import Device
from semsyntax.options.request import Request
from semsyntax.sample.group import GroupSample
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable
from semsyntax.spec.written import described
from semsyntax.syntax.operators import SCALE
from semsyntax.syntax.statements import Modifiers, Relation


class Correlations(Device):
    """Each standardized variable gets a free scale, and its residual variance follows from its unit variance."""

    name = "correlations"
    title = "correlation=True"

    def __init__(self, request: Request) -> None:
        # Exploratory factors bound their items' derived residual variances themselves.
        others = [Composites, Auxiliaries] if Exploratory.claims(request) else [Composites, Auxiliaries, Bounds]
        for other in others:
            if other.claims(request):
                raise not_built(other.title, self.title, "Leave one of them out.")
        observed = list(dict.fromkeys(name for block in request.blocks for name in block.roles.observed))
        wanted = request.options["correlation"]
        for name in () if wanted is True else wanted:
            if name not in observed:
                raise SpecificationError(
                    f"correlation names '{name}', which is not an observed variable of the model."
                    f"{suggestion(name, observed)}"
                )
        # A product of standardized variables has no unit variance.
        self.standardized = frozenset([name for name in observed if ":" not in name] if wanted is True else wanted)

    @classmethod
    def claims(cls, request: Request) -> bool:
        return bool(request.options.get("correlation"))

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        super().check(kind, options)
        if isinstance(kind, Ordinal):
            raise not_built(
                self.title, kind.title, "Ordinal items are fitted by their correlations anyway: leave it out."
            )
        if "residuals" in options.get("group_equal", ()):
            raise SpecificationError(
                "With correlation=True the residual variances follow from the other parameters, so group_equal cannot "
                "hold 'residuals'. They are equal if all else is: name 'loadings' and 'lv_variances'."
            )

    def allows(self, relation: Relation, switches: Switches) -> bool:
        if relation.lhs not in self.standardized:
            return False
        if relation.is_scale and relation.lhs != relation.rhs:
            raise SpecificationError(f"{described(relation)}: a scale is written '{relation.lhs} ~*~ {relation.lhs}'.")
        if relation.is_variance and relation.modifiers != Modifiers():
            raise SpecificationError(
                f"{described(relation)} is not a parameter with correlation=True: it is what the other parameters "
                "leave of a variance of 1. Leave the line out."
            )
        return relation.is_scale

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        given = block.roles.covariates if switches.fixed_x else ()
        scales = [
            Parameter(index, name, SCALE, name, Status.COVARIATE if name in given else Status.FREE)
            for name in block.roles.observed
            if name in self.standardized
        ]
        intercepts = [p for p in added if p.is_intercept]
        return [p for p in added if not p.is_intercept] + scales + intercepts

    def within_block(self, parameters: list[Parameter], block: Block, switches: Switches) -> list[Parameter]:
        return [p._replace(status=Status.DERIVED) if self._follows(p) else p for p in parameters]

    def _follows(self, p: Parameter) -> bool:
        return p.is_variance and p.lhs in self.standardized and p.status is not Status.COVARIATE

    def can_free(self, parameter: Parameter, table: ParameterTable) -> bool:
        """The scale and the variance of a fixed covariate would be one parameter."""
        is_own = parameter.is_scale or parameter.is_variance
        return not (
            is_own and table.switches.fixed_x and parameter.lhs in table.blocks[parameter.block].roles.covariates
        )

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CorrelationBlock:
        return CorrelationBlock(ram, free, table, index)

    def start_values(self, model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
        """Those of the same model for the standardized variables."""
        scales = [self._scales(sample) for sample in samples]
        standard = [
            replace(sample, mean=sample.mean / sd, cov=sample.cov / outer(sd, sd))
            for sample, sd in zip(samples, scales, strict=True)
        ]
        values = start_values(replace(model, table=replace(model.table, rules=())), standard, plain, seed)
        for block, sd in zip(model.blocks, scales, strict=True):
            for row, i, _ in block.ram.scales:
                values[row] = sd[i]
        return values

    def _scales(self, sample: GroupSample) -> Array:
        is_standardized = [name in self.standardized for name in sample.names]
        return np.where(is_standardized, np.sqrt(sample.cov.diagonal()), 1.0)
