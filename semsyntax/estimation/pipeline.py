"""From statements, data and options to a fitted model.

`estimate` has the steps. `prepare` recognizes the request's features, checks that they combine, picks the model type,
fills in the defaults, reads the sample and builds the parameter table. The table is then compiled and solved.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, SemError, SpecificationError
from semsyntax.common.threads import threads_for
from semsyntax.common.wording import listing
from semsyntax.data.columns import as_frame, check_not_covariance_matrix
from semsyntax.data.from_frame import DesignColumns, GroupRequest, group_codes, sample_from_frame
from semsyntax.data.from_summary import sample_from_summaries, summaries_by_group
from semsyntax.data.sample import GroupSample, MomentRequest, Sample
from semsyntax.estimation.corrections import feasibility
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.model_type import ModelType, Request
from semsyntax.estimation.options.combinations import check_combinations
from semsyntax.estimation.options.registry import ModelFeature, model_features_for, model_type_for, recognized
from semsyntax.estimation.options.settings import Settings, mimicked, settings_for, switches_for, without_defaults
from semsyntax.spec.blocks import (
    Block,
    blocks_of,
    check_names,
    group_count,
    hidden_column_notes,
    with_moderators_as_covariates,
)
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.equality import variable_as_label_notes
from semsyntax.spec.notes import incomplete_product_notes, range_notes
from semsyntax.spec.parameter import Switches
from semsyntax.spec.table import ParameterTable, build_table, require_enough_variances
from semsyntax.syntax.statements import Statement

SUMMARY_OPTIONS = ("sample_cov", "sample_nobs", "sample_mean", "sample_kurtosis")
_DESIGN_OPTIONS = ("sampling_weights", "cluster", "cluster_weights")
_STANDARDIZED_GROUPS = (
    "std_ov standardizes each group by its own means and standard deviations, so equalities across groups do not "
    "test invariance. Leave out std_ov."
)


def estimate(statements: Sequence[Statement], data: Any, options: Mapping[str, Any]) -> FittedModel:
    """`options` have been through `read_options`."""
    table, sample, settings = prepare(statements, data, options)
    model = compile_model(table)
    require_feasible(model, sample, settings)
    return solve(model, sample, settings)


def prepare(
    statements: Sequence[Statement],
    data: Any,
    options: Mapping[str, Any],
    model_type: type[ModelType] | None = None,
    incomplete: Collection[str] = (),
) -> tuple[ParameterTable, Sample, Settings]:
    """A given model type spares the search for one, which a worker process could not make among the plugins.

    The `incomplete` columns count as having missing values, so that all samples of a simulation get the same model.
    """
    if data is None and "sample_cov" not in options:
        raise DataError("There are no data. Pass a DataFrame, or sample_cov with sample_nobs.")
    frame = None if data is None else as_frame(data)
    statements = [*statements, *options.get("constraints", ())]
    options = without_defaults(options, statements, frame)
    if frame is None:
        choices, sample = _from_summaries(statements, options)
    else:
        choices, sample = _from_cases(statements, frame, options, model_type, incomplete)
    rules = list(choices.settings.model_type.rules(sample.groups))
    rules += [feature.rules(sample.groups) for feature in choices.model_features]
    return build_table(statements, choices.blocks, choices.switches, rules), sample, choices.settings


@dataclass(frozen=True)
class _Choices:
    """All that is settled before the data are read."""

    blocks: Sequence[Block]
    model_features: Sequence[ModelFeature]
    settings: Settings
    switches: Switches
    std_ov: bool

    def group_requests(self) -> list[GroupRequest]:
        model_type = self.settings.model_type
        requests = []
        for group in range(group_count(self.blocks)):
            blocks = [block for block in self.blocks if block.group == group]
            names = dict.fromkeys(name for block in blocks for name in block.roles.covariates)
            covariates = tuple(names) if self.switches.fixed_x else ()
            moments = MomentRequest(
                means=self.switches.meanstructure,
                unbiased=self.settings.unbiased,
                gamma=self.settings.gamma,
                covariates=covariates,
                rescaled=self.settings.rescaled,
            )
            standardized = self._standardized(blocks, covariates)
            requests.append(GroupRequest(blocks[0].label, model_type.columns(blocks), moments, standardized))
        return requests

    def _standardized(self, blocks: Sequence[Block], fixed: Sequence[str]) -> tuple[str, ...]:
        """As in lavaan, fixed covariates keep their units unless the model is conditional on them."""
        if not self.std_ov:
            return ()
        kept = () if self.switches.conditional_x else fixed
        return tuple(name for block in blocks for name in block.roles.observed if name not in kept)


def _choices_with_mimic(
    request: Request, known_type: type[ModelType] | None, columns: Sequence[Mapping[Hashable, None]]
) -> _Choices:
    """The choices, after `mimic=` has filled in its defaults."""
    model_type_of = known_type or model_type_for

    def is_supported(options: Mapping[str, Any]) -> bool:
        try:
            # Auxiliary variables wait for the default of missing=.
            _choose(replace(request, options={**options, "aux": ()}), model_type_of, columns)
        except SemError:
            return False
        return True

    if "mimic" in request.options:
        request = replace(request, options=mimicked(request, model_type_of(recognized(request)), is_supported))
    return _choose(request, model_type_of, columns)


def _choose(
    request: Request, model_type_of: Callable[[Request], ModelType], columns: Sequence[Mapping[Hashable, None]]
) -> _Choices:
    """`columns` holds the names that the data of each group have."""
    request = recognized(request)
    check_combinations(request)
    model_type = model_type_of(request)
    request = replace(
        request, blocks=with_moderators_as_covariates(model_type.blocks(request.blocks), request.statements)
    )
    model_features = model_features_for(request)
    blocks = request.blocks
    for feature in model_features:
        blocks = feature.blocks(blocks)
    # Groups mostly share their roles and their columns.
    distinct = {(id(block.roles), id(columns[block.group])): block for block in blocks}
    for block in distinct.values():
        # Level 2 may hold nothing but random slopes.
        if block.roles.observed or block.level is None:
            check_names(block.roles, columns[block.group], products=request.frame is not None)
    settings = settings_for(request.options, model_type)
    switches = switches_for(request.options, blocks, settings)
    std_ov = request.frame is not None and request.options.get("std_ov", False)
    notes = hidden_column_notes((name for block in distinct.values() for name in block.roles.latent), columns[0])
    variables = columns[0].keys() - map(request.options.get, _DESIGN_OPTIONS)
    notes += variable_as_label_notes(request.statements, blocks, variables)
    notes += range_notes(blocks, columns[0])
    if std_ov and switches.group_equal:
        notes.append(_STANDARDIZED_GROUPS)
    settings = replace(settings, notes=(*settings.notes, *notes))
    return _Choices(blocks, model_features, settings, switches, std_ov)


def _from_cases(
    statements: Sequence[Statement],
    frame: pd.DataFrame,
    options: Mapping[str, Any],
    known_type: type[ModelType] | None,
    incomplete: Collection[str],
) -> tuple[_Choices, Sample]:
    if both := [name for name in SUMMARY_OPTIONS if name in options]:
        raise SpecificationError(f"Pass either data or summary statistics, not both: leave out {listing(both)}.")
    check_not_covariance_matrix(frame)
    codes = None
    labels: list[Hashable] = [None]
    if "group" in options:
        codes, labels = group_codes(frame, options["group"], options.get("group_label", ()))
    elif "group_label" in options:
        raise SpecificationError("group_label needs group=, the column that holds the labels.")

    columns = dict.fromkeys(frame.columns.tolist())
    request = Request(statements, blocks_of(statements, labels), options, frame, columns, incomplete=incomplete)
    choices = _choices_with_mimic(request, known_type, [columns] * len(labels))
    design = DesignColumns(options.get("group"), *map(options.get, _DESIGN_OPTIONS))
    with threads_for(len(choices.blocks[0].roles.observed)):
        sample = sample_from_frame(
            frame, choices.group_requests(), codes, choices.settings.model_type.builder(), design
        )
    return choices, replace(sample, notes=(*sample.notes, *incomplete_product_notes(sample.groups, frame)))


def _from_summaries(statements: Sequence[Statement], options: Mapping[str, Any]) -> tuple[_Choices, Sample]:
    if "group" in options:
        raise SpecificationError(
            "The option group needs the raw data, not sample_cov. Pass `data`. "
            "(For several groups, sample_cov is a dict by group label.)"
        )
    cov, nobs, mean, kurtosis = map(options.get, SUMMARY_OPTIONS)
    summaries = summaries_by_group(cov, nobs, mean, kurtosis, options.get("group_label", ()))
    columns = [dict.fromkeys(summary.cov.columns) for summary in summaries.values()]
    request = Request(statements, blocks_of(statements, list(summaries)), options, None, columns[0])
    choices = _choices_with_mimic(request, None, columns)
    return choices, sample_from_summaries(summaries, choices.group_requests(), options.get("correlation") is True)


# The last checks before a fit, which need the sizes of the model and of the data.


@dataclass(frozen=True)
class _Plan:
    samples: Sequence[GroupSample]
    estimator: Estimator
    npar: int
    df: int


def require_feasible(model: Model, sample: Sample, settings: Settings) -> None:
    """Raise an error for standard errors and tests that were asked for and could not be computed after the fit."""
    require_enough_variances(model.table)
    if not settings.model_type.has_moments:
        return
    npar = model.size - model.restrictions.equalities
    df = sum(group.moment_count for group in sample.groups) - npar
    plan = _Plan(sample.groups, settings.estimator, npar, df)
    # A model with no degrees of freedom has no test to compute.
    tests = settings.tests if df > 0 else ()
    checks = [settings.estimator.needs.check, settings.se.needs.check, *(test.needs.check for test in tests)]
    if settings.information.kind == "first_order" and settings.se.name == "standard":
        checks.append(feasibility.first_order)
    for check in dict.fromkeys(checks):
        if check is not None:
            check(plan)
