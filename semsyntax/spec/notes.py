"""Warnings about a model that is valid, but probably not what its author meant."""

import re
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from semsyntax.common.graphs import reachable
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.spec.blocks import Block, group_count, placed_blocks_note
from semsyntax.spec.equality import partial_keys, shared_label_note
from semsyntax.spec.parameter import Parameter, Switches
from semsyntax.syntax.statements import LOADING, covariance_lines, written_name

# Warnings about products of observed variables: left uncorrelated, incomplete, or not meant as products.


_NUMBERED = re.compile(r"(.*?)(\d+)")


def uncorrelated_product_notes(block: Block, switches: Switches) -> list[str]:
    """By default a product covaries with its parts only if all are covariates, though it nearly always does."""
    roles = block.roles
    products = [name for name in roles.observed if ":" in name]
    if not products:
        return []
    # Each edge leads from an effect to its cause.
    edges = [(r.lhs, r.rhs) if r.is_regression else (r.rhs, r.lhs) for r in block.relations if r.is_path and r.rhs]
    effects = {effect for effect, _ in edges}
    notes = []
    for product in products:
        outcomes = {effect for effect, cause in edges if cause == product}
        if product in effects or not outcomes:
            continue
        parts = [part for part in product.split(":") if part in roles.observed]
        pairs = ({r.lhs, r.rhs} for r in block.relations if r.is_second_moment)
        related = {name for pair in pairs if product in pair for name in pair}
        unrelated = reachable(parts, edges).difference(related, roles.covariates if product in roles.covariates else ())
        uncorrelated = [name for name in dict.fromkeys([*parts, *roles.observed]) if name in unrelated]
        if not uncorrelated:
            continue

        # The fix relates the product to all that comes before its effects, and keeps the covariates' defaults.
        predictors = [cause for effect, cause in edges if effect in outcomes]
        earlier = reachable([*parts, *predictors], edges).union(roles.covariates)
        later = reachable([product], ((cause, effect) for effect, cause in edges))
        lines = [f"{written_name(product)} ~~ {_sum(sorted(earlier - related - later))}"]
        # A variable that is named beside ~~ is no longer a covariate.
        exogenous = [name for name in roles.observed if name in earlier - effects and name != product]
        lines += covariance_lines(exogenous)
        if switches.meanstructure and not switches.int_ov_free:
            lines.append(f"{_sum([product, *exogenous])} ~ 1")
        notes.append(
            f"The product {product} is modelled as uncorrelated with {listing(uncorrelated)}, which it seldom is. "
            f"That adds misfit and can distort the standard errors. Add '{'; '.join(lines)}'."
        )
    return notes


def _sum(names: Iterable[str]) -> str:
    """As one side of a formula."""
    return " + ".join(map(written_name, names))


def incomplete_product_notes(groups: Sequence[GroupSample], frame: pd.DataFrame) -> list[str]:
    """Taking an incomplete product for one more normal variable is biased (Seaman, Bartlett and White 2012)."""
    incomplete = dict.fromkeys(
        name
        for cases in (group.source_cases for group in groups)
        for place, name in enumerate(cases.names)
        if ":" in name and name not in frame.columns and np.isnan(cases.values[:, place]).any()
    )
    if not incomplete:
        return []
    parts = dict.fromkeys(part for name in incomplete for part in name.split(":"))
    lacking = [part for part in parts if frame[part].isna().any()]
    return [
        f"The product {listing(incomplete)} has missing values, and is treated as one more normal variable. That "
        "biases its coefficient unless the values are missing completely at random. Fit "
        f"data.dropna(subset={lacking}), which is unbiased if their being missing depends only on the predictors."
    ]


def range_notes(blocks: Sequence[Block], columns: Collection[Hashable]) -> list[str]:
    """`x1:x5` is a range of columns in other programs. A product that is meant has its parts in the model."""
    variables = {name for block in blocks for name in block.roles.observed}
    names = [column for column in columns if isinstance(column, str)]
    notes = []
    for relation in (relation for block in blocks for relation in block.relations if relation.is_path):
        parts = relation.rhs.split(":")
        if len(parts) != 2 or relation.rhs not in variables or relation.rhs in columns:
            continue
        first, last = parts
        if first == last or first not in columns or last not in columns or {first, last} <= variables:
            continue
        numbered = _numbered_between(first, last, names)
        if relation.is_loading or (len(numbered) > 2 and variables.isdisjoint(parts)):
            start, stop = sorted(map(names.index, parts))
            items = _sum(numbered or names[start : stop + 1])
            notes.append(
                f"{relation.rhs} is the product of {first} and {last}, not a range of variables. For the range, write "
                f"'{items}'. If the product is meant, add it to the data as a column."
            )
    return list(dict.fromkeys(notes))


def _numbered_between(first: str, last: str, names: Sequence[str]) -> list[str]:
    """The names from x1 to x5, in the order of their numbers; none unless the two differ only in their numbers."""
    start = _NUMBERED.fullmatch(first)
    stop = _NUMBERED.fullmatch(last)
    if not start or not stop or start[1] != stop[1]:
        return []
    least, most = sorted([int(start[2]), int(stop[2])])
    matches = filter(None, map(_NUMBERED.fullmatch, names))
    numbered = sorted((int(match[2]), match[0]) for match in matches if match[1] == start[1])
    return [name for number, name in numbered if least <= number <= most]


# Warnings about the parameter table.


def specification_notes(parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[str]:
    notes = placed_blocks_note(blocks) + shared_label_note(blocks)
    notes += _ineffective_partial_notes(parameters, group_count(blocks), switches)
    if not blocks[0].roles.auxiliary and not blocks[0].roles.has_random_covariates:
        notes += _zero_means_note(blocks[0].roles.covariates, switches)
    notes += _no_means_note(parameters, switches)
    products = [note for block in blocks for note in uncorrelated_product_notes(block, switches)]
    return notes + list(dict.fromkeys(products))


def _ineffective_partial_notes(parameters: Sequence[Parameter], groups: int, switches: Switches) -> list[str]:
    """A loading that is fixed in every group stays equal, whatever `group_partial` says."""
    if "loadings" not in switches.group_equal:
        return []
    notes = []
    for key in sorted(partial_keys(switches.group_partial, parameters)):
        same = [p for p in parameters if p.key == key]
        if key[1] != LOADING or any(p.free for p in same) or len({p.value for p in same}) > 1:
            continue
        entries = ", ".join([f"{same[0].value:g}", *["NA"] * (groups - 1)])
        notes.append(
            f"group_partial cannot free '{same[0].name}', because it is fixed in every group. To let it differ, "
            f"write that term as c({entries})*{written_name(same[0].rhs)}."
        )
    return notes


def _zero_means_note(covariates: Sequence[str], switches: Switches) -> list[str]:
    if not covariates or not switches.meanstructure or switches.fixed_x or switches.int_ov_free:
        return []
    # A variable whose mean is written is no longer a covariate, and so loses its default covariances.
    means = _sum(covariates)
    lines = [f"{means} ~ 1", *covariance_lines(covariates)]
    return [
        f"The means of the random covariates ({listing(covariates)}) are fixed at 0, like all observed "
        f"intercepts of this model. Unless they are centred, add '{'; '.join(lines)}'."
    ]


def _no_means_note(parameters: Sequence[Parameter], switches: Switches) -> list[str]:
    """Groups or FIML bring a mean structure, in which `lavaan()` frees nothing."""
    if switches.int_ov_free or not switches.meanstructure:
        return []
    if any((p.is_intercept and (p.free or p.written)) or p.is_threshold for p in parameters):
        return []
    return [
        "The model has a mean structure in which every intercept is fixed at 0. Unless the variables are centred, "
        "pass int_ov_free=True."
    ]
