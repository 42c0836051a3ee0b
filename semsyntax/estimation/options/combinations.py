"""The features that a call can ask for, and the one table of those that do not combine.

The table gives the error messages and the manual's page "What combines with what". To support a pair, delete its
entry: tests/estimation/test_combinations.py then requires that the pair can be fitted.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.data.columns import is_ordered
from semsyntax.estimation.model_type import PLUGIN_MODEL_TYPES, Request
from semsyntax.spec.blocks import group_count
from semsyntax.syntax.statements import Moderation, Relation

Predicate = Callable[[Request], object]


class Feature(NamedTuple):
    title: str
    """As a message and the manual name it. Code stands between backticks."""
    is_used: Predicate
    verb: str = "is"


def ordinal_items(request: Request) -> tuple[str, ...]:
    """Those named in `ordered`, and the ordered Categoricals. A covariate always counts as a number."""
    frame = request.frame
    ordered = request.options.get("ordered", ())
    if frame is None or ordered is False:
        return ()
    not_numeric = [place for place, dtype in enumerate(frame.dtypes.tolist()) if dtype.kind not in "fiub"]
    if not ordered and not not_numeric:
        return ()
    columns = frame.columns.tolist()
    known = dict.fromkeys(columns)
    modelled = dict.fromkeys(
        name
        for block in request.blocks
        for name in block.roles.observed
        if name in known and name not in block.roles.covariates
    )
    if ordered is True:
        return tuple(modelled)
    for name in ordered:
        if name not in known:
            raise SpecificationError(f"ordered names '{name}', which is not in the data.{suggestion(name, known)}")
    declared = set(ordered)
    for place in not_numeric:
        if columns[place] in modelled and is_ordered(frame.iloc[:, place]):
            declared.add(columns[place])
    return tuple(name for name in modelled if name in declared)


def has_covariates(request: Request) -> bool:
    return any(block.roles.covariates for block in request.blocks)


def _has_latent_product(request: Request) -> bool:
    """A column that is named like a product is an observed variable."""
    return any(
        part in block.roles.indicators
        for block in request.blocks
        for name in block.roles.observed
        if ":" in name and name not in request.columns
        for part in name.split(":")
    )


def incomplete_parts(request: Request) -> set[str]:
    """The observed parts of products that are missing in some of the cases that FIML keeps.

    There are none if the model explains a product or gives it moments, for it is then a variable of its own.
    """
    missing = request.options.get("missing")
    if request.frame is None or missing not in ("ml", "ml_x"):
        return set()
    drops_covariates = missing == "ml" and request.options.get("fixed_x", True)
    parts: set[str] = set()
    for block in request.blocks:
        products = {name for name in block.roles.observed if ":" in name and name not in request.columns}
        if any(each.lhs in products or (each.rhs in products and not each.is_regression) for each in block.relations):
            return set()
        kept = set(block.roles.observed).difference(block.roles.covariates if drops_covariates else ())
        parts.update(part for name in products for part in name.split(":") if part in kept and part in request.columns)
    return {part for part in parts if part in request.incomplete or request.frame[part].isna().any()}


def _has_expected_information(request: Request) -> bool:
    estimator = request.options.get("estimator")
    return bool(request.options.get("information", estimator and estimator.information) == "expected")


def _written(is_meant: Callable[[Relation], object]) -> Predicate:
    return lambda request: any(isinstance(each, Relation) and is_meant(each) for each in request.statements)


def _named(option: str) -> Predicate:
    return lambda request: option in request.options


def _given(option: str) -> Predicate:
    return lambda request: request.options.get(option)


def _one_of(option: str, *values: str) -> Predicate:
    return lambda request: request.options.get(option) in values


def _includes(option: str, value: str) -> Predicate:
    return lambda request: value in request.options.get(option, ())


_has_efa = _written(lambda relation: relation.efa is not None)

FEATURES = {
    "two_level": Feature(
        "a two-level model", _written(lambda relation: relation.level is not None or relation.modifiers.slope)
    ),
    "random_slopes": Feature("a model with random slopes", _written(lambda relation: relation.modifiers.slope)),
    "latent_products": Feature("a product with a factor", _has_latent_product),
    "moderation": Feature(
        "a parameter that varies by case (`:~`)",
        lambda request: any(isinstance(statement, Moderation) for statement in request.statements),
    ),
    "efa": Feature("`efa()`", _has_efa),
    "composites": Feature("a composite (`<~`)", _written(lambda relation: relation.is_weight)),
    "correlation": Feature("`correlation=True`", _given("correlation")),
    "confirmatory_correlation": Feature(
        "`correlation=True` without `efa()`",
        lambda request: request.options.get("correlation") and not _has_efa(request),
    ),
    "sam": Feature("`sam`", _named("sam_method")),
    "plugin": Feature(
        "a plugin's model type", lambda request: any(plugin.claims(request) for plugin in PLUGIN_MODEL_TYPES)
    ),
    "groups": Feature("several groups", lambda request: group_count(request.blocks) > 1, "are"),
    "ordinal": Feature(
        "ordinal variables",
        lambda request: request.options.get("ordered") if request.frame is None else ordinal_items(request),
        "are",
    ),
    "fiml": Feature("`missing='ml'` or `'ml_x'`", _one_of("missing", "ml", "ml_x")),
    "two_stage": Feature("`missing='two_stage'`", _one_of("missing", "two_stage")),
    "robust_two_stage": Feature("`missing='robust_two_stage'`", _one_of("missing", "robust_two_stage")),
    "aux": Feature("`aux=`", _given("aux")),
    "downweight": Feature("`downweight`", _named("downweight")),
    "weights": Feature(
        "`sampling_weights`", lambda request: request.options.keys() & {"sampling_weights", "cluster_weights"}
    ),
    "cluster": Feature("`cluster`", _named("cluster")),
    "sample_cov": Feature("`sample_cov`", lambda request: request.frame is None),
    "wishart": Feature("`likelihood='wishart'`", _one_of("likelihood", "wishart")),
    "gamma": Feature("`gamma='n-1'` or `gamma='unbiased'`", _one_of("gamma", "n-1", "unbiased")),
    "expected": Feature("`information='expected'`", _has_expected_information),
    "fixed_x": Feature("`fixed_x=True`", lambda request: request.options.get("fixed_x") and has_covariates(request)),
    "bounds": Feature("`bounds=`", _one_of("bounds", "pos_var", "pos_ov_var", "pos_lv_var")),
    "coded_loadings": Feature("`effect_coding`", _includes("effect_coding", "loadings")),
    "coded_intercepts": Feature("`effect_coding='intercepts'`", _includes("effect_coding", "intercepts")),
    "equal_residuals": Feature("`group_equal='residuals'`", _includes("group_equal", "residuals")),
}

LEAVE_IT = "Leave it out."
LEAVE_ONE = "Leave one of them out."
AS_NUMBERS = "To take the items as continuous numbers, pass `ordered=False` and `estimator='MLR'`."
USE_FIML = "Use `missing='ml'` (FIML)."
USE_PAIRWISE = "Use `missing='pairwise'`."
USE_ROBUST_TWO_STAGE = "Use `missing='robust_two_stage'` or `'ml'`."
USE_MLR = "Leave out `downweight=`, and use `estimator='MLR'`."
COMPLETE_CASES = "It needs complete cases: leave out `missing=`."
RAW_DATA = "It needs the raw data, not `sample_cov`: pass `data`."
ONE_STEP = "Fit the model in one step, with `ss.sem`."
ALREADY_CORRELATIONS = "Ordinal items are fitted by their correlations anyway: leave it out."
RANDOM_COVARIATES = "It transforms the covariates, so leave out `fixed_x=`."
DERIVED_RESIDUALS = (
    "The residual variances follow from the other parameters, and are equal if all else is: name `'loadings'` and "
    "`'lv_variances'`."
)

# Each entry reads "the first is not implemented with the second", and "it" in the advice is the first. Of the entries
# that apply, the earliest gives the message.
UNSUPPORTED = (
    ("two_level", "sample_cov", RAW_DATA),
    ("latent_products", "sample_cov", RAW_DATA),
    ("moderation", "sample_cov", RAW_DATA),
    ("plugin", "sample_cov", RAW_DATA),
    ("ordinal", "sample_cov", RAW_DATA),
    ("fiml", "sample_cov", RAW_DATA),
    ("two_stage", "sample_cov", RAW_DATA),
    ("robust_two_stage", "sample_cov", RAW_DATA),
    ("aux", "sample_cov", RAW_DATA),
    ("downweight", "sample_cov", RAW_DATA),
    ("weights", "sample_cov", RAW_DATA),
    ("cluster", "sample_cov", RAW_DATA),
    ("sam", "two_level", ONE_STEP),
    ("sam", "latent_products", ONE_STEP),
    ("sam", "moderation", ONE_STEP),
    ("sam", "plugin", ONE_STEP),
    ("sam", "ordinal", ONE_STEP),
    ("sam", "two_stage", ONE_STEP),
    ("sam", "robust_two_stage", ONE_STEP),
    ("sam", "downweight", ONE_STEP),
    ("efa", "sam", ONE_STEP),
    ("composites", "sam", ONE_STEP),
    ("correlation", "sam", ONE_STEP),
    ("aux", "sam", ONE_STEP),
    ("wishart", "sam", LEAVE_IT),
    ("gamma", "sam", LEAVE_IT),
    ("expected", "random_slopes", LEAVE_IT),
    ("moderation", "two_level", LEAVE_ONE),
    ("composites", "two_level", LEAVE_ONE),
    ("correlation", "two_level", LEAVE_ONE),
    ("ordinal", "two_level", AS_NUMBERS),
    ("two_stage", "two_level", USE_FIML),
    ("robust_two_stage", "two_level", USE_FIML),
    ("aux", "two_level", LEAVE_IT),
    ("downweight", "two_level", USE_MLR),
    ("wishart", "two_level", LEAVE_IT),
    ("gamma", "two_level", LEAVE_IT),
    ("efa", "latent_products", LEAVE_ONE),
    ("composites", "latent_products", LEAVE_ONE),
    ("correlation", "latent_products", LEAVE_ONE),
    ("latent_products", "ordinal", AS_NUMBERS),
    ("two_stage", "latent_products", USE_FIML),
    ("robust_two_stage", "latent_products", USE_FIML),
    ("aux", "latent_products", LEAVE_IT),
    ("downweight", "latent_products", USE_MLR),
    ("wishart", "latent_products", LEAVE_IT),
    ("gamma", "latent_products", LEAVE_IT),
    ("expected", "latent_products", LEAVE_IT),
    ("efa", "moderation", LEAVE_ONE),
    ("composites", "moderation", LEAVE_ONE),
    ("correlation", "moderation", LEAVE_ONE),
    ("moderation", "ordinal", AS_NUMBERS),
    ("two_stage", "moderation", USE_FIML),
    ("robust_two_stage", "moderation", USE_FIML),
    ("aux", "moderation", LEAVE_IT),
    ("downweight", "moderation", USE_MLR),
    ("wishart", "moderation", LEAVE_IT),
    ("gamma", "moderation", LEAVE_IT),
    ("plugin", "two_level", LEAVE_ONE),
    ("plugin", "latent_products", LEAVE_ONE),
    ("plugin", "moderation", LEAVE_ONE),
    ("plugin", "ordinal", LEAVE_ONE),
    ("plugin", "fiml", LEAVE_ONE),
    ("plugin", "two_stage", LEAVE_ONE),
    ("plugin", "robust_two_stage", LEAVE_ONE),
    ("plugin", "downweight", LEAVE_ONE),
    ("efa", "plugin", LEAVE_ONE),
    ("composites", "plugin", LEAVE_ONE),
    ("correlation", "plugin", LEAVE_ONE),
    ("aux", "plugin", LEAVE_IT),
    ("wishart", "plugin", LEAVE_IT),
    ("gamma", "plugin", LEAVE_IT),
    ("expected", "plugin", LEAVE_IT),
    ("fixed_x", "plugin", LEAVE_IT),
    ("composites", "ordinal", AS_NUMBERS),
    ("correlation", "ordinal", ALREADY_CORRELATIONS),
    ("fiml", "ordinal", USE_PAIRWISE),
    ("two_stage", "ordinal", USE_PAIRWISE),
    ("robust_two_stage", "ordinal", USE_PAIRWISE),
    ("aux", "ordinal", LEAVE_IT),
    ("downweight", "ordinal", LEAVE_ONE),
    ("gamma", "ordinal", LEAVE_IT),
    ("aux", "downweight", LEAVE_IT),
    ("downweight", "fiml", COMPLETE_CASES),
    ("downweight", "two_stage", COMPLETE_CASES),
    ("downweight", "robust_two_stage", COMPLETE_CASES),
    ("downweight", "weights", USE_MLR),
    ("downweight", "cluster", USE_MLR),
    ("downweight", "fixed_x", RANDOM_COVARIATES),
    ("two_stage", "weights", USE_ROBUST_TWO_STAGE),
    ("two_stage", "cluster", USE_ROBUST_TWO_STAGE),
    ("gamma", "fiml", LEAVE_IT),
    ("gamma", "two_stage", LEAVE_IT),
    ("gamma", "robust_two_stage", LEAVE_IT),
    ("gamma", "aux", LEAVE_IT),
    ("gamma", "weights", LEAVE_IT),
    ("gamma", "cluster", LEAVE_IT),
    ("efa", "composites", LEAVE_ONE),
    ("aux", "composites", LEAVE_ONE),
    ("coded_loadings", "composites", LEAVE_IT),
    ("coded_intercepts", "composites", LEAVE_IT),
    ("composites", "correlation", LEAVE_ONE),
    ("aux", "correlation", LEAVE_ONE),
    ("equal_residuals", "correlation", DERIVED_RESIDUALS),
    ("bounds", "confirmatory_correlation", LEAVE_ONE),
    ("coded_loadings", "efa", LEAVE_IT),
)


def with_features(request: Request) -> Request:
    """The request, with the names of the features that it uses."""
    used = {name for name, feature in FEATURES.items() if feature.is_used(request)}
    if "fiml" in used and incomplete_parts(request):
        # A missing part is integrated over as a factor is. Where that is not possible, a warning says so.
        obstacles = {name for *pair, _ in UNSUPPORTED if "latent_products" in pair for name in pair}
        if used.isdisjoint({*obstacles, "two_level"}):
            used.add("latent_products")
    return replace(request, features=frozenset(used))


def check_combinations(request: Request) -> None:
    """Raise an error if two of the request's features do not combine, or if one lacks another that it needs."""
    used = {name: FEATURES[name] for name in request.features}
    if "plugin" in used:
        # A message names a plugin's model type by its title.
        plugins = [
            used["plugin"]._replace(title=plugin(request).title)
            for plugin in PLUGIN_MODEL_TYPES
            if plugin.claims(request)
        ]
        if len(plugins) > 1:
            raise _unsupported(plugins[1], plugins[0], LEAVE_ONE)
        used["plugin"] = plugins[0]
    for first, second, advice in UNSUPPORTED:
        if first in used and second in used:
            raise _unsupported(used[first], used[second], advice)
    _check_prerequisites(request)


def _unsupported(first: Feature, second: Feature, advice: str) -> SpecificationError:
    subject = first.title[0].upper() + first.title[1:]
    message = f"{subject} {first.verb} not implemented with {second.title}. {advice}"
    return SpecificationError(message.replace("`", ""))


def _check_prerequisites(request: Request) -> None:
    used = request.features
    missing = request.options.get("missing", "listwise")
    if missing == "pairwise" and "ordinal" not in used:
        raise SpecificationError(
            "missing='pairwise' is not implemented with continuous data alone. Use missing='ml' (FIML)."
        )
    if "aux" in used and missing == "listwise":
        raise SpecificationError("aux has no effect under listwise deletion. Add missing='ml'.")
    if "two_level" in used and "cluster" not in used:
        raise SpecificationError(
            "The model has level: blocks, so it needs cluster=, the column that says which cluster a case is in."
        )
    if "cluster_weights" in request.options and "two_level" not in used:
        raise SpecificationError(
            "cluster_weights needs level: blocks. For a model of one level, pass the overall weight in "
            "sampling_weights=."
        )
