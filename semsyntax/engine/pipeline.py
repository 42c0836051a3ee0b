"""From statements, data and options to a fitted model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.threads import threads_for
from semsyntax.common.wording import listing
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.plan import require_feasible
from semsyntax.options.kind import Kind
from semsyntax.options.registry import Device, devices_for, kind_for
from semsyntax.options.request import Request
from semsyntax.options.settings import Settings, settings_for, switches_for
from semsyntax.sample.columns import as_frame, refuse_covariance_matrix
from semsyntax.sample.from_frame import Design, GroupRequest, sample_from_frame
from semsyntax.sample.from_summary import sample_from_summaries, summaries_by_group
from semsyntax.sample.group import MomentRequest
from semsyntax.sample.grouping import group_codes
from semsyntax.sample.sample import Sample
from semsyntax.spec.blocks import Block, blocks_of, group_count
from semsyntax.spec.roles import check_names
from semsyntax.spec.switches import Switches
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
    statements: Sequence[Statement], data: Any, options: Mapping[str, Any], kind: type[Kind] | None = None
) -> tuple[ParameterTable, Sample, Settings]:
    """`kind` spares the search for one, which a worker could not make among the user's own plugins."""
    if data is not None:
        choices, sample = _from_rows(statements, as_frame(data), options, kind)
    elif "sample_cov" in options:
        choices, sample = _from_summaries(statements, options)
    else:
        raise DataError("There are no data. Pass a DataFrame, or sample_cov with sample_nobs.")
    rules = (*choices.settings.kind.rules(sample.groups), *(device.rules(sample.groups) for device in choices.devices))
    return build_table(statements, choices.blocks, choices.switches, rules), sample, choices.settings


@dataclass(frozen=True)
class _Choices:
    """All that is settled before the data are read."""

    blocks: Sequence[Block]
    devices: Sequence[Device]
    settings: Settings
    switches: Switches

    def group_requests(self) -> list[GroupRequest]:
        kind = self.settings.kind
        requests = []
        for group in range(group_count(self.blocks)):
            own = [block for block in self.blocks if block.group == group]
            covariates = kind.covariates(own) if self.switches.fixed_x else ()
            moments = MomentRequest(
                self.switches.meanstructure, self.settings.unbiased, self.settings.gamma, covariates
            )
            requests.append(GroupRequest(own[0].label, kind.columns(own), moments))
        return requests


def _choose(request: Request, kind: Kind, columns: Sequence[Mapping[Hashable, None]]) -> _Choices:
    """`columns` holds the names that the data of each group have."""
    request = replace(request, blocks=kind.blocks(request.blocks))
    devices = devices_for(request, kind)
    blocks = request.blocks
    for device in devices:
        blocks = device.blocks(blocks)
    # Groups mostly share their roles and their columns.
    distinct = {(id(block.roles), id(columns[block.group])): block for block in blocks}
    for block in distinct.values():
        check_names(block.roles, columns[block.group], products=request.frame is not None)
    settings = settings_for(request.options, kind)
    return _Choices(blocks, devices, settings, switches_for(request.options, blocks, settings))


def _from_rows(
    statements: Sequence[Statement], frame: pd.DataFrame, options: Mapping[str, Any], known: type[Kind] | None
) -> tuple[_Choices, Sample]:
    if both := [name for name in _SUMMARY_OPTIONS if name in options]:
        raise SpecificationError(f"Pass either data or summary statistics, not both: leave out {listing(both)}.")
    refuse_covariance_matrix(frame)
    codes = None
    labels: list[Hashable] = [None]
    if "group" in options:
        codes, labels = group_codes(frame, options["group"], options.get("group_label", ()))
    elif "group_label" in options:
        raise SpecificationError("group_label needs group=, the column that holds the labels.")

    request = Request(statements, blocks_of(statements, labels), options, frame)
    kind = kind_for(request) if known is None else known(request)
    choices = _choose(request, kind, [dict.fromkeys(frame.columns.tolist())] * len(labels))
    design = Design(options.get("group"), options.get("sampling_weights"), options.get("cluster"))
    with threads_for(len(choices.blocks[0].roles.observed)):
        return choices, sample_from_frame(frame, choices.group_requests(), codes, kind.builder(), design)


def _from_summaries(statements: Sequence[Statement], options: Mapping[str, Any]) -> tuple[_Choices, Sample]:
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
    request = Request(statements, blocks_of(statements, list(summaries)), options, None)
    columns = [dict.fromkeys(summary.cov.columns) for summary in summaries.values()]
    choices = _choose(request, kind_for(request), columns)
    return choices, sample_from_summaries(summaries, choices.group_requests())
