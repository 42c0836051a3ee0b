"""`bounds=` and `start=`: the options that change single parameters of any model."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, listing
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.options.registry import ModelFeature
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Key, Parameter, Switches, key_of
from semsyntax.syntax.statements import INTERCEPT

# `bounds=`: variances that may not fall below zero.


class Bounds(ModelFeature):
    def __init__(self, request: Request) -> None:
        self.of_observed = request.options["bounds"] in ("pos_var", "pos_ov_var")
        self.of_latent = request.options["bounds"] in ("pos_var", "pos_lv_var")

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        # A fixed variance gets the bound too, for the case that a step of `invariance` frees it.
        return [p._replace(lower=0.0) if self._needs_bound(p, blocks[p.block]) else p for p in parameters]

    def _needs_bound(self, p: Parameter, block: Block) -> bool:
        if not p.is_variance or p.lower is not None:
            return False
        return self.of_latent if p.lhs in block.roles.latent else self.of_observed


# `start=`: the estimates of another fit as start values.


_VALUE_COLUMNS = ("est", "start", "ustart")


class StartValue(NamedTuple):
    key: Key
    group: Hashable
    """A label or a number from 1; None for every group."""
    level: int | None
    value: float


def read_start(name: str, value: Any) -> tuple[StartValue, ...]:
    """lavaan's `simple` only steers its optimizer."""
    if isinstance(value, str) and fold(value) == "simple":
        return ()
    table = value.parameter_estimates(interval="normal") if hasattr(value, "parameter_estimates") else value
    columns = set(table.columns) if isinstance(table, pd.DataFrame) else set()
    column = next((column for column in _VALUE_COLUMNS if column in columns), None)
    if column is None or not {"lhs", "op", "rhs"} <= columns:
        raise SpecificationError(f"{name} takes a fit, or a DataFrame with the columns lhs, op, rhs and est.")
    try:
        numbers = pd.to_numeric(table[column]).astype(float).tolist()
    except (TypeError, ValueError):
        raise SpecificationError(f"The column '{column}' of {name} must hold numbers.") from None
    starts = []
    for parameter, number in zip(table.to_dict("records"), numbers, strict=True):
        if math.isfinite(number):
            rhs = "" if parameter["op"] == INTERCEPT else str(parameter["rhs"])
            key = key_of(str(parameter["lhs"]), str(parameter["op"]), rhs)
            starts.append(StartValue(key, _or_none(parameter.get("group")), _or_none(parameter.get("level")), number))
    return tuple(starts)


def _or_none(cell: Any) -> Any:
    return None if pd.isna(cell) is True else cell


class StartValues(ModelFeature):
    """A `start()` in the model text takes precedence."""

    def __init__(self, request: Request) -> None:
        given: Sequence[StartValue] = request.options["start"]
        self.values = {(entry.key, entry.group, entry.level): entry.value for entry in given}
        groups = dict.fromkeys(entry.group for entry in given if entry.group is not None)
        labels = {block.label for block in request.blocks}
        # lavaan's tables number the groups from 1, and give `:=` parameters the group 0.
        self.by_number = groups.keys() <= set(range(len(groups) + 1)) and not labels.issuperset(groups)
        if groups and labels.isdisjoint(groups) and not self.by_number:
            raise SpecificationError(
                f"start has the groups {listing(groups)}, which this model has not. Pass the parameters of one "
                "group, without the column 'group'."
            )

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        if not self.values:
            return parameters
        starts = [self._value_of(p, blocks[p.block]) for p in parameters]
        if all(start is None for start in starts):
            raise SpecificationError("No parameter in start belongs to this model. Leave it out.")
        pairs = zip(parameters, starts, strict=True)
        return [p._replace(start=start) if p.free and p.start is None else p for p, start in pairs]

    def _value_of(self, p: Parameter, block: Block) -> float | None:
        name = block.group + 1 if self.by_number else block.label
        for group in (name, None):
            for level in (block.level, None):
                if (p.key, group, level) in self.values:
                    return self.values[p.key, group, level]
        return None
