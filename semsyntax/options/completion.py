"""The options that can be read only beside the model and the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from semsyntax.common.errors import ModelSyntaxError, SpecificationError
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation, Statement

# For these, "default" may be the name of a column, of a group or of a label.
NAMING = ("group", "cluster", "sampling_weights", "ordered", "aux", "group_label", "group_partial")


def without_defaults(
    options: Mapping[str, Any], statements: Sequence[Statement], frame: pd.DataFrame | None
) -> Mapping[str, Any]:
    """The options, less those that are "default" where nothing has that name."""
    idle = [name for name in NAMING if options.get(name) in ("default", ("default",))]
    idle = [name for name in idle if "default" not in _names_for(name, options, statements, frame)]
    return {name: value for name, value in options.items() if name not in idle} if idle else options


def _names_for(
    option: str, options: Mapping[str, Any], statements: Sequence[Statement], frame: pd.DataFrame | None
) -> Sequence[Any]:
    if option == "group_partial":
        return [label for s in statements if isinstance(s, Relation) for label in s.modifiers.label]
    if frame is None:
        return list(options["sample_cov"]) if option == "group_label" else []
    if option != "group_label":
        return list(frame.columns)
    return list(frame[options["group"]].dropna()) if options.get("group") in frame.columns else []


def read_constraints(name: str, value: Any) -> tuple[Statement, ...]:
    """Text, or a list of lines."""
    lines = [value] if isinstance(value, str) else value
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise SpecificationError(f"{name} must be text, such as 'a == b', not {value!r}.")
    text = "\n".join(lines)
    if not text.strip():
        return ()
    try:
        statements = tuple(parse(text))
    except ModelSyntaxError as error:
        raise ModelSyntaxError(f"In {name}=: {error}", error.line, error.column) from None
    if any(isinstance(statement, Relation) for statement in statements):
        raise SpecificationError(f"{name} takes only '==', '<', '>' and ':='. Write the other lines in the model.")
    return statements
