"""Measurement invariance: its sequence of models, its table, and the non-invariant parameters."""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import pandas as pd

from semsyntax.common.errors import EstimationError
from semsyntax.common.graphs import reachable
from semsyntax.common.wording import listing
from semsyntax.estimation.corrections.registry import TESTS, TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.difference import Difference, Pair, difference
from semsyntax.inference.comparison.hierarchy import pair_columns
from semsyntax.inference.comparison.occasions import Occasions
from semsyntax.results.diagnostics.score_tests import Relaxation
from semsyntax.results.measures.catalogue import measures
from semsyntax.spec.blocks import Roles
from semsyntax.spec.equality import equal_across_groups, kind_of, partial_keys, resolve_labels
from semsyntax.spec.identifying import Restriction, identifying_restrictions, imposed, lifted, needed
from semsyntax.spec.parameter import Key, Status, position_label
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import INTERCEPT, LOADING

# The parameters that a step of an invariance analysis makes equal.


def counterparts(table: ParameterTable, kinds: Collection[str], occasions: Occasions) -> list[list[int]]:
    """For each parameter of these kinds, its indices in all groups and at all occasions, less `group_partial`."""
    partial = partial_keys(table.switches.group_partial, table.parameters)
    indices: dict[tuple[int | None, Key], list[int]] = {}
    for index, p in enumerate(table.parameters):
        block = table.blocks[p.block]
        if p.status is Status.DERIVED or p.is_placeholder or p.key in partial:
            continue
        is_at_level_2 = block.level == 1 and p.lhs in table.blocks[p.block + 1].roles.observed
        if p.is_intercept and not p.free and is_at_level_2:
            continue
        if kind_of(p, block.roles) in kinds:
            indices.setdefault((block.level, occasions.timeless(p)), []).append(index)
    return [same for same in indices.values() if len(same) > 1]


def tied(table: ParameterTable, sets: Sequence[list[int]], identifying: Sequence[Restriction]) -> ParameterTable:
    """The table with one label, or one fixed value, for each set of parameters.

    As with `group_equal`, different labels keep parameters apart, unless they are there to set a scale or to make
    the two levels equal.
    """
    scaling = _equal_across_levels(table)
    for restriction in identifying:
        scaling.add(restriction.parameter)
        if restriction.constraint is not None:
            scaling |= table.formulas.indices_in(restriction.constraint)
    parameters = list(table.parameters)
    apart = []
    for indices in sets:
        members = [parameters[index] for index in indices]
        fixed = [p.value for p in members if not p.free]
        labels = list(dict.fromkeys(p.label for p in members if p.label and p.free))
        if len(labels) > 1 and scaling.isdisjoint(indices):
            apart.append(f"'{members[-1].name}'")
        elif len(labels) > 1:
            parameters = [p._replace(label=labels[0]) if p.label in labels else p for p in parameters]
        label = members[0].label or (labels[0] if len(labels) == 1 else position_label(indices[0]))
        for index in indices:
            p = parameters[index]
            if p.free and fixed:
                parameters[index] = p.fixed_at(fixed[0])
            elif p.free and not p.label:
                parameters[index] = p._replace(label=label)
    notes = table.notes
    if apart:
        notes += (
            f"Different labels keep {listing(apart)} from being made equal. Remove the labels to test that equality, "
            "or name the parameter in group_partial to confirm that it may differ.",
        )
    return replace(table, parameters=tuple(resolve_labels(parameters, table.blocks)), notes=notes)


def _equal_across_levels(table: ParameterTable) -> set[int]:
    within, between = ({p.label for p in table.parameters if table.blocks[p.block].level == k} for k in (1, 2))
    return {index for index, p in enumerate(table.parameters) if p.label and p.label in within & between}


# The models of a measurement invariance analysis.
#
# Each step lifts whatever only identified the configural model, makes parameters equal, and puts back the
# restrictions that are still needed. So its fit does not depend on how the user scaled the factors. For ordinal
# items that gives the sequence of Wu and Estabrook (2016).


_ADDED = {"thresholds": "thresholds", "metric": "loadings", "scalar": "intercepts", "strict": "residuals"}
STEP_NAMES = ("configural", *_ADDED)


Equal = tuple[str, ...]
"""All that a step makes equal across groups and occasions, in the words of `group_equal`."""


def possible_steps(table: ParameterTable) -> dict[str, Equal]:
    """The sequence, as far as the model has the parameters for it."""
    equal: Equal = ()
    steps = {"configural": equal}
    for name, kind in _ADDED.items():
        if name == "scalar" and not table.switches.meanstructure:
            break
        if name == "strict" and table.thresholds and table.switches.parameterization == "delta":
            break
        if name != "thresholds" or table.thresholds:
            equal += (kind,)
            steps[name] = equal
    return steps


def step_table(configural: ParameterTable, equal: Equal, occasions: Occasions) -> ParameterTable:
    """The model of one step. The first group keeps the user's scaling at the first occasion."""
    if not equal:
        return configural
    table = replace(configural.unfinished(), switches=replace(configural.switches, group_equal=equal))
    if "intercepts" in equal and _origins_matter(table):
        table = _with_zero_means(table)
    identifying = list(dict.fromkeys([*identifying_restrictions(table), *_released_defaults(table, occasions)]))
    identifying.sort(key=lambda restriction: _precedence(table, restriction, occasions))
    reference = [r for r in identifying if _place(table, r, occasions) == (0, 0)]
    later = identifying[len(reference) :]
    restricted = tied(lifted(table, identifying), counterparts(table, equal, occasions), identifying)
    anchored = imposed(restricted, reference)
    return imposed(anchored, needed(anchored, later)).finished()


def _origins_matter(table: ParameterTable) -> bool:
    """Whether an item has equal intercepts but unequal loadings. Its lines then cross where the factor is 0."""
    partial = partial_keys(table.switches.group_partial, table.parameters)
    return any(op == LOADING and (item, INTERCEPT, "") not in partial for _, op, item in partial)


def _with_zero_means(table: ParameterTable) -> ParameterTable:
    """The same model, with the origins set by the factors' means."""
    origins = [r for r in identifying_restrictions(table) if table.parameters[r.parameter].is_intercept]
    unanchored = lifted(table, origins)
    means = []
    for index, p in enumerate(unanchored.parameters):
        if p.is_intercept and p.free and p.lhs in table.blocks[p.block].roles.indicators:
            means.append(Restriction(index, 0.0))
    return imposed(unanchored, needed(unanchored, [*means, *origins]))


def _released_defaults(table: ParameterTable, occasions: Occasions) -> Iterator[Restriction]:
    """What `group_equal` frees. That holds even where the user's own labels already tie the groups together.

    Groups of clusters differ in the means of their factors at level 2. Only a factor whose items load on none there
    has its mean at level 1.
    """
    after = equal_across_groups(list(table.parameters), table.blocks, table.switches)
    for index, p in enumerate(table.parameters):
        block = table.blocks[p.block]
        is_released = after[index].free
        if block.level == 1 and p.is_intercept and p.lhs in block.roles.indicators:
            between = table.blocks[p.block + 1].roles
            has_mean_at_level_2 = any(_items(p.lhs, block.roles) & _items(name, between) for name in between.latent)
            is_later = block.group > 0 or occasions.time.get(p.lhs, 0) > 0
            is_default = "intercepts" in table.switches.group_equal and not p.written
            is_released = is_default and is_later and not has_mean_at_level_2
        if is_released and not p.free:
            yield Restriction(index, p.value)


def _items(name: str, roles: Roles) -> set[str]:
    """The observed variables that measure a factor, directly or through other factors."""
    loadings = [(factor, item) for factor, items in roles.indicators.items() for item in items]
    return reachable([name], loadings).difference(roles.latent)


def _place(table: ParameterTable, restriction: Restriction, occasions: Occasions) -> tuple[int, int]:
    p = table.parameters[restriction.parameter]
    return table.blocks[p.block].group, occasions.time.get(p.lhs, 0)


def _precedence(table: ParameterTable, restriction: Restriction, occasions: Occasions) -> tuple[int, ...]:
    """Where one of several restrictions would do, keep the one that leaves the most informative estimates.

    Those are the variances of the factors, not of their items; and the means of the factors that have items, not
    those of the factors above them.
    """
    p = table.parameters[restriction.parameter]
    roles = table.blocks[p.block].roles
    place = _place(table, restriction, occasions)
    if not p.is_intercept:
        return (*place, 0, p.lhs in roles.indicators)
    is_item = p.lhs not in roles.indicators
    has_items = any(name not in roles.indicators for name in roles.indicators.get(p.lhs, ()))
    return (*place, 1, is_item, has_items, p.lhs not in roles.source_factors)


# The non-invariant parameters.


def equality_tests(fitted: FittedModel, kinds: Collection[str], occasions: Occasions) -> list[tuple[Any, ...]]:
    """For each parameter of these kinds, the score test of letting it differ, with Holm's (1979) adjustment."""
    parameters = fitted.table.parameters
    released: dict[tuple[str, str, str, int | None], list[int]] = {}
    for index in _released_indices(fitted.table, kinds, occasions):
        p = parameters[index]
        lhs, op, rhs = p.key
        # An item's loadings on factors that are rotated together can only be freed together.
        lhs = " + ".join(fitted.reported.mixed_with(p.block, lhs)) or lhs
        released.setdefault((lhs, op, rhs, fitted.table.blocks[p.block].level), []).append(index)
    fixed = [parameters[index] for index in chain(*released.values()) if not parameters[index].free]
    relaxation = Relaxation(fitted, fixed)
    tests = [(name, relaxation.freeing(indices)) for name, indices in released.items()]
    tests = sorted((entry for entry in tests if entry[1].df), key=lambda entry: (entry[1].pvalue, -entry[1].stat))
    rows = []
    holm = 0.0
    for rank, (name, test) in enumerate(tests):
        holm = max(holm, min((len(tests) - rank) * test.pvalue, 1.0))
        rows.append((*name, test.stat, test.df, test.pvalue, holm))
    return rows


def _released_indices(table: ParameterTable, kinds: Collection[str], occasions: Occasions) -> Iterator[int]:
    """The parameters that are equal to all their counterparts, and could leave them."""
    for indices in counterparts(table, kinds, occasions):
        members = [table.parameters[index] for index in indices]
        labels_or_values = {p.label if p.free else p.value for p in members}
        if len(labels_or_values) == 1 and all(p.label or not p.free for p in members):
            # With one parameter in several groups, or a mere pair, the first can stay where it is.
            first_stays = len({p.key for p in members}) == 1 or len(indices) == 2
            yield from indices[first_stays:]


# The tables of a measurement invariance analysis.


_COLUMNS = [
    *("df", "chisq", "cfi", "rmsea", "srmr", "chisq_diff", "df_diff", "pvalue", "cfi_diff", "rmsea_diff", "verdict"),
    *("method", "indices", "test", "test_stat", "test_df", "test_pvalue", "tli", "rmsea_ci_lower", "rmsea_ci_upper"),
]
_SCORE_TEST_COLUMNS = ["step", "lhs", "op", "rhs", "level", "stat", "df", "pvalue", "pvalue_holm"]
# Past both of these, a fit is poor by any customary rule (Bentler and Bonett 1980; Browne and Cudeck 1993).
_POOR_CFI = 0.90
_POOR_RMSEA = 0.08


def invariance_table(models: Mapping[str, FittedModel], method: str, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """One row a step, each set against the one before; and the warnings."""
    first = next(iter(models.values()))
    # The robust indices estimate the estimator's own discrepancy, which for ULS has units.
    corrected = first.settings.model_type.usual_indices if first.estimator.efficient else "scaled"
    kind = corrected if first.scaled_method else "standard"
    tests = [Difference(math.nan, 0)]
    notes = list[str]()
    for (before, less_restricted), (name, restricted) in pairwise(models.items()):
        tests.append(difference(Pair(less_restricted, restricted, (f"'{before}'", f"'{name}'")), method))
        # Steps that are equivalent are expected for items with few categories, and the verdict says so.
        notes += tests[-1].notes if tests[-1].nesting != "equivalent" else ()
    rows = [
        _fit_columns(fitted, first.baseline, kind) | pair_columns(test) | {"verdict": _verdict(test, alpha)}
        for fitted, test in zip(models.values(), tests, strict=True)
    ]
    table = pd.DataFrame(rows, pd.Index(list(models), name="step"))
    table.loc[table.index[0], "verdict"] = math.nan
    table[["df_diff", "cfi_diff", "rmsea_diff"]] = table[["df", "cfi", "rmsea"]].diff()
    table["indices"] = kind
    return table[_COLUMNS], list(dict.fromkeys([*_poor_fit_note(table, alpha), *notes]))


def noninvariance_table(models: Mapping[str, FittedModel], table: pd.DataFrame, occasions: Occasions) -> pd.DataFrame:
    """For each rejected step, the score tests of the equalities that no earlier step has tested."""
    rows = []
    (_, first), *later = models.items()
    tested = set(first.table.switches.group_equal)
    for name, fitted in later:
        equal = set(fitted.table.switches.group_equal)
        verdict = table.loc[name, "verdict"]
        if verdict == "rejected":
            rows += [(name, *row) for row in equality_tests(fitted, equal - tested, occasions)]
        if verdict != "equivalent":
            tested = equal
    tests = pd.DataFrame(rows, columns=_SCORE_TEST_COLUMNS)
    return tests if first.table.blocks[0].level else tests.drop(columns="level")


def _fit_columns(fitted: FittedModel, baseline: FittedModel, kind: str) -> dict[str, Any]:
    """The model's fit indices, and its test in the version that is valid for its estimator."""
    valid = [TESTS["standard"]] if fitted.estimator.efficient else fitted.settings.tests
    method = fitted.scaled_method or next(iter(valid), None)
    test = TestResult(math.nan, fitted.df, math.nan)
    if method is not None:
        with contextlib.suppress(EstimationError):
            test = fitted.test(method)
    suffix = "" if kind == "standard" else f"_{kind}"
    names = ["cfi", "tli", "rmsea", "rmsea_ci_lower", "rmsea_ci_upper"]
    indices = measures(fitted, [*(name + suffix for name in names), "srmr"], baseline)
    return {
        "df": fitted.df,
        "chisq": fitted.statistic,
        "test": method.name if method else math.nan,
        "test_stat": test.stat,
        "test_df": test.df,
        "test_pvalue": test.pvalue,
        **dict(zip([*names, "srmr"], indices.values(), strict=True)),
    }


def _poor_fit_note(table: pd.DataFrame, alpha: float) -> list[str]:
    first = table.iloc[0]
    if not (first["test_pvalue"] < alpha and first["cfi"] < _POOR_CFI and first["rmsea"] > _POOR_RMSEA):
        return []
    return [
        f"The {table.index[0]} model fits poorly (CFI = {first['cfi']:.3f}, RMSEA = {first['rmsea']:.3f}). The later "
        "steps assume that it holds, so one that is not rejected is no evidence of invariance. Revise the model first."
    ]


def _verdict(test: Difference, alpha: float) -> str:
    if test.nesting in ("equivalent", "not nested", "not confirmed"):
        return str(test.nesting)
    return "no test" if math.isnan(test.pvalue) else "rejected" if test.pvalue < alpha else "not rejected"
