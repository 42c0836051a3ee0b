"""The columns that `:~` reads: which rows need them, and their values."""

from collections.abc import Iterator, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.data.cases import Cases
from semsyntax.models.interactions.moderated.formulas import Moderations
from semsyntax.spec.blocks import Block
from semsyntax.syntax.statements import Relation, Term


def dependent_variables(moderations: Moderations, blocks: Sequence[Block]) -> dict[str, frozenset[str] | None]:
    """For each column, the only observed variables that it bears on; None if it may bear on any.

    A row that lacks those variables does not need the column: a wave that was missed has no date.
    """
    found: dict[str, frozenset[str] | None] = dict.fromkeys(moderations.columns.values(), frozenset())
    for block in blocks:
        predictors = {relation.rhs for relation in block.relations if relation.is_regression}
        ends = set(block.roles.observed) - predictors
        for relation, label in _labelled(block):
            # equal("f=~x") may lead to any label.
            labels = moderations.formulas if "~" in label else [label]
            heads = frozenset(heads_of(relation))
            for column in moderations.moderators(labels):
                known = found[column]
                found[column] = known | heads if known is not None and heads <= ends else None
    return {column: variables or None for column, variables in found.items()}


def _labelled(block: Block) -> Iterator[tuple[Relation, str]]:
    return ((relation, label) for relation in block.relations for label in relation.modifiers.label if label)


def heads_of(term: Term) -> tuple[str, ...]:
    """The variables in whose equations a parameter stands."""
    if term.is_loading:
        return (term.rhs,)
    return (term.lhs, term.rhs) if term.is_covariance else (term.lhs,)


def moderator_values(cases: Cases, columns: Sequence[str]) -> Array:
    """Rows × columns."""
    values = np.reshape([cases.side[column] for column in columns], (len(columns), len(cases)))
    return filled(values.T, cases, columns)


def filled(values: Array, cases: Cases, columns: Sequence[str]) -> Array:
    """A value that is missing is not needed. A middling one of `cases` takes its place, to keep the formulas finite."""
    middles = []
    for column in columns:
        own = cases.side[column]
        known = np.sort(own[~np.isnan(own)])
        middles.append(known[len(known) // 2] if len(known) else 0.0)
    return np.where(np.isnan(values), middles, values)
