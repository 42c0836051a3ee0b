"""Equality across groups, and what it lets the later groups free."""

from collections import Counter
from collections.abc import Sequence

from semsyntax.common.errors import ModelSyntaxError, SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Key, Parameter, Status, key_of, position_label
from semsyntax.spec.roles import Roles
from semsyntax.spec.switches import Switches
from semsyntax.syntax.operators import LOADING, REGRESSION, SCALE, THRESHOLD, WEIGHT
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation

_KINDS = {
    LOADING: "loadings",
    WEIGHT: "composite_weights",
    REGRESSION: "regressions",
    THRESHOLD: "thresholds",
    SCALE: "scales",
}


def kind_of(parameter: Parameter, roles: Roles) -> str:
    """The name under which `group_equal` knows a parameter, or "covariates" or "auxiliary"."""
    if parameter.lhs in roles.auxiliary:
        return "auxiliary"
    if parameter.op in _KINDS:
        return _KINDS[parameter.op]
    if parameter.lhs in roles.covariates:
        return "covariates"
    if parameter.is_second_moment and any(parameter.lhs in names for names in roles.composites.values()):
        return "composite_covariances"
    latent = parameter.lhs in roles.indicators
    if parameter.is_intercept:
        return "means" if latent else "intercepts"
    if parameter.lhs == parameter.rhs:
        return "lv_variances" if latent else "residuals"
    if latent != (parameter.rhs in roles.indicators):
        return "mixed_covariances"
    return "lv_covariances" if latent else "residual_covariances"


def equal_kinds(switches: Switches) -> set[str]:
    equal = set(switches.group_equal)
    if "intercepts" in equal:
        # Equal intercepts of latent responses mean nothing while the thresholds can shift.
        equal.add("thresholds")
    return equal


def equal_across_groups(parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
    """Apply `group_equal` and `group_partial`."""
    partial = partial_keys(switches.group_partial, parameters)
    equal = equal_kinds(switches)
    if not equal:
        return parameters
    tied = {
        row
        for row, p in enumerate(parameters)
        if kind_of(p, blocks[p.block].roles) in equal and p.key not in partial and p.status is not Status.DERIVED
    }
    of_first_group = [parameters[row] for row in tied if blocks[parameters[row].block].group == 0]
    shared = Counter(p.lhs for p in of_first_group if p.is_threshold)
    released = [
        p.freed() if row not in tied and _is_released(p, blocks[p.block], equal, shared, switches) else p
        for row, p in enumerate(parameters)
    ]
    return _tie(released, blocks, sorted(tied))


def _is_released(p: Parameter, block: Block, equal: set[str], shared: Counter[str], switches: Switches) -> bool:
    """Whether a default that sets a scale or an origin is needed only in the first group.

    For ordinal items the rules are those of Wu and Estabrook (2016): one equal threshold sets the origin of
    the latent response, and two set its scale.
    """
    if block.group == 0 or p.written or p.status is not Status.FIXED:
        return False
    if p.lhs in block.roles.indicators:
        if p.is_intercept:
            return "intercepts" in equal and "means" not in equal
        return p.lhs == p.rhs and switches.std_lv and "loadings" in equal and "lv_variances" not in equal
    return shared[p.lhs] >= 1 if p.is_intercept else p.lhs == p.rhs and shared[p.lhs] >= 2


def _tie(parameters: list[Parameter], blocks: Sequence[Block], rows: list[int]) -> list[Parameter]:
    by_key: dict[tuple[int | None, Key], list[int]] = {}
    for row in rows:
        level = blocks[parameters[row].block].level
        by_key.setdefault((level, parameters[row].key), []).append(row)
    for members in by_key.values():
        first = parameters[members[0]]
        unlabelled = [row for row in members if not parameters[row].label and parameters[row].free]
        fixed = [parameters[row].value for row in members if not parameters[row].free]
        for row in unlabelled if len(members) > 1 else ():
            label = first.label or position_label(members[0])
            parameters[row] = parameters[row].fixed_at(fixed[0]) if fixed else parameters[row]._replace(label=label)
    return parameters


def partial_keys(entries: Sequence[str], parameters: Sequence[Parameter]) -> set[Key]:
    """The parameters that `group_partial` names, by label or by formula."""
    if not entries:
        return set()
    names = {p.key: p.name for p in parameters}
    keys = set()
    for entry in entries:
        labelled = {p.key for p in parameters if p.label == entry}
        found = labelled or _keys_in(entry)
        if not found or not found <= names.keys():
            raise SpecificationError(
                f"group_partial names '{entry}', which is not a parameter of the model."
                f"{suggestion(entry, names.values())}"
            )
        keys |= found
    return keys


def _keys_in(entry: str) -> set[Key]:
    try:
        return {key_of(s.lhs, s.op, s.rhs) for s in parse(entry) if isinstance(s, Relation)}
    except ModelSyntaxError:
        return set()
