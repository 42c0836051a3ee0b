"""From statements, data and options to a solution."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.threads import threads_for
from semsyntax.common.wording import listing, suggestion
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.plan import require_feasible
from semsyntax.options.settings import Settings, settings_for
from semsyntax.sample.categories import is_ordered
from semsyntax.sample.columns import as_frame, refuse_covariance_matrix
from semsyntax.sample.from_frame import Design, GroupRequest, sample_from_frame
from semsyntax.sample.from_summary import sample_from_summaries, summaries_by_group
from semsyntax.sample.group import MomentRequest
from semsyntax.sample.grouping import group_codes
from semsyntax.sample.sample import Sample
from semsyntax.spec.blocks import Block, blocks_of
from semsyntax.spec.roles import check_names
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.statements import Statement

_SUMMARY_OPTIONS = ("sample_cov", "sample_nobs", "sample_mean", "sample_kurtosis")
_ROW_OPTIONS = ("group", "sampling_weights", "cluster", "downweight", "ordered")


def estimate(statements: Sequence[Statement], data: Any, options: Mapping[str, Any]) -> FittedModel:
    """`options` have been through `read_options`."""
    table, sample, settings = prepare(statements, data, options)
    model = compile_model(table)
    require_feasible(model, sample, settings)
    return solve(model, sample, settings)


def prepare(
    statements: Sequence[Statement], data: Any, options: Mapping[str, Any]
) -> tuple[ParameterTable, Sample, Settings]:
    if data is not None:
        blocks, sample, settings = _from_rows(statements, as_frame(data), options)
    elif "sample_cov" in options:
        blocks, sample, settings = _from_summaries(statements, options)
    else:
        raise DataError("There are no data. Pass a DataFrame, or sample_cov with sample_nobs.")
    cases = sample.groups[0].cases
    categories = {} if cases is None else {name: len(found) for name, found in cases.categories.items()}
    return build_table(statements, blocks, settings.switches, categories), sample, settings


def _from_rows(
    statements: Sequence[Statement], frame: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[Sequence[Block], Sample, Settings]:
    if both := [name for name in _SUMMARY_OPTIONS if name in options]:
        raise SpecificationError(f"Pass either data or summary statistics, not both: leave out {listing(both)}.")
    refuse_covariance_matrix(frame)
    codes, labels = None, list[Hashable]([None])
    if "group" in options:
        codes, labels = group_codes(frame, options["group"], options.get("group_label", ()))
    elif "group_label" in options:
        raise SpecificationError("group_label needs group=, the column that holds the labels.")
    blocks = blocks_of(statements, labels)
    columns = dict.fromkeys(frame.columns.tolist())
    for roles in {id(block.roles): block.roles for block in blocks}.values():
        check_names(roles, columns, products=True)
    ordinal = _ordinal_variables(frame, columns, blocks, options.get("ordered"))
    settings = settings_for(options, blocks, has_rows=True, ordinal=bool(ordinal))
    design = Design(options.get("group"), options.get("sampling_weights"), options.get("cluster"))
    with threads_for(len(blocks[0].roles.observed)):
        sample = sample_from_frame(frame, _requests(blocks, settings), codes, settings.source, design, ordinal)
    return blocks, sample, settings


def _from_summaries(
    statements: Sequence[Statement], options: Mapping[str, Any]
) -> tuple[Sequence[Block], Sample, Settings]:
    need_rows = [name for name in _ROW_OPTIONS if options.get(name)]
    if options.get("missing", "listwise") != "listwise":
        need_rows.append("missing")
    if need_rows:
        raise SpecificationError(
            f"The option {listing(need_rows)} needs the raw rows, not sample_cov. Pass `data`. "
            "(For several groups, sample_cov is a dict by group label.)"
        )
    cov, nobs, mean, kurtosis = map(options.get, _SUMMARY_OPTIONS)
    summaries = summaries_by_group(cov, nobs, mean, kurtosis, options.get("group_label", ()))
    blocks = blocks_of(statements, list(summaries))
    for block, summary in zip(blocks, summaries.values(), strict=True):
        check_names(block.roles, dict.fromkeys(summary.cov.columns), products=False)
    settings = settings_for(options, blocks, has_rows=False, ordinal=False)
    return blocks, sample_from_summaries(summaries, _requests(blocks, settings)), settings


def _requests(blocks: Sequence[Block], settings: Settings) -> list[GroupRequest]:
    switches = settings.switches
    return [
        GroupRequest(
            block.label,
            block.roles.observed,
            MomentRequest(
                switches.meanstructure,
                settings.unbiased,
                settings.gamma,
                block.roles.covariates * switches.fixed_x,
            ),
        )
        for block in blocks
    ]


def _ordinal_variables(
    frame: pd.DataFrame,
    columns: Collection[Hashable],
    blocks: Sequence[Block],
    ordered: bool | Sequence[str] | None,
) -> frozenset[str]:
    """Those named in `ordered`, and the ordered Categoricals. A covariate always counts as a number."""
    if ordered is False:
        return frozenset()
    modelled = {name for b in blocks for name in b.roles.observed if name not in b.roles.covariates and name in columns}
    if ordered is True:
        return frozenset(modelled)
    for name in ordered or ():
        if name not in columns:
            raise SpecificationError(f"ordered names '{name}', which is not in the data.{suggestion(name, columns)}")
    kinds = zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True)
    ranked = [i for i, (name, kind) in enumerate(kinds) if kind.kind not in "fiub" and name in modelled]
    declared = {frame.columns[i] for i in ranked if is_ordered(frame.iloc[:, i])}
    return frozenset(declared | modelled.intersection(ordered or ()))
