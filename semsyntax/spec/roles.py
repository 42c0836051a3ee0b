"""What part each variable plays in one block of a model."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from semsyntax.common import limits
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.syntax.statements import Relation


@dataclass(frozen=True)
class Roles:
    observed: tuple[str, ...]
    """Indicators first, then outcomes, predictors and the rest, each in order of appearance."""
    latent: tuple[str, ...]
    indicators: dict[str, tuple[str, ...]]
    """By factor; empty for a phantom."""
    covariates: tuple[str, ...]
    """Observed predictors that stand in no other statement, except for their own moments beside a product."""
    source_factors: tuple[str, ...]
    """Factors that no arrow points to."""
    dependent: frozenset[str]
    """The left-hand sides of regressions."""
    outcomes: tuple[str, ...]
    """Regression outcomes that predict and indicate nothing."""
    auxiliary: tuple[str, ...] = ()
    """The last of the observed variables, which only help with missing values."""
    composites: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The entries of `indicators` that are weighted sums."""
    has_random_covariates: bool = False
    """Whether a covariate's mean or variance is written, which makes the covariates random by default."""


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def roles_of(relations: Sequence[Relation], has_products: bool = False) -> Roles:
    """`has_products` is for a model whose interactions do not show in these relations."""
    indicators: dict[str, dict[str, None]] = {}
    dependent = []
    predictors = []
    left = []
    right = []
    for relation in relations:
        if relation.is_loading:
            own = indicators.setdefault(relation.lhs, {})
            if relation.rhs:
                own[relation.rhs] = None
        elif relation.is_regression:
            dependent.append(relation.lhs)
            predictors.append(relation.rhs)
        else:
            left.append(relation.lhs)
            if relation.is_second_moment:
                right.append(relation.rhs)
    measured = [r.rhs for r in relations if r.is_loading and r.rhs]
    observed = [n for n in _unique([*measured, *dependent, *predictors, *left, *right]) if n not in indicators]
    if len(observed) + len(indicators) > limits.MAX_VARIABLES:
        raise SpecificationError(
            f"The model has {len(observed) + len(indicators):,} variables, past the limit of {limits.MAX_VARIABLES:,}."
        )
    explained = {*measured, *dependent}
    mentioned = {*left, *right}
    modelled = {*explained, *mentioned, *indicators}
    if has_products or any(":" in name for name in predictors):
        # Simple slopes are defined from a moderator's labelled mean and variance, which must not change the model.
        others = (r for r in relations if not (r.is_path or r.is_intercept or r.is_variance))
        modelled = {*explained, *indicators, *(name for r in others for name in (r.lhs, r.rhs))}
    # A product that holds an outcome cannot be taken as given.
    covariates = [n for n in _unique(predictors) if n not in modelled and explained.isdisjoint(n.split(":"))]
    final = set(dependent) - set(predictors) - set(measured)
    return Roles(
        observed=tuple(observed),
        latent=tuple(indicators),
        indicators={factor: tuple(names) for factor, names in indicators.items()},
        covariates=tuple(covariates),
        source_factors=tuple(n for n in indicators if n not in explained),
        dependent=frozenset(dependent),
        outcomes=tuple(n for n in [*indicators, *observed] if n in final),
        has_random_covariates=not mentioned.isdisjoint(covariates),
    )


def check_names(roles: Roles, columns: Collection[Hashable], products: bool) -> None:
    """Observed variables must be columns, or products of columns where there are rows."""
    for factor in roles.indicators:
        if factor in roles.indicators[factor]:
            raise SpecificationError(f"'{factor}' is an indicator of itself. Give the factor a name of its own.")
    if not roles.observed:
        raise SpecificationError("The model has no observed variable.")
    absent = []
    for name in roles.observed:
        parts = [name] if name in columns or not products else name.split(":")
        if any(part in roles.composites for part in parts):
            raise SpecificationError(f"'{name}' is a product with a composite (<~), which is not implemented.")
        absent += [part for part in parts if part not in columns]
    if absent:
        first, *others = _unique(absent)
        unused = [c for c in [*columns, *roles.latent] if c not in roles.observed]
        hint = suggestion(first, unused) or suggestion(first, columns)
        if not any(isinstance(column, str) for column in columns):
            hint = " The columns' names are not text: name them, as in data.add_prefix('x')."
        more = f" Also not found: {listing(others)}." if others else ""
        raise SpecificationError(
            f"'{first}' is neither a variable in the data nor a factor defined with =~.{hint}{more}"
        )


def hidden_column_notes(factors: Iterable[str], columns: Collection[Hashable]) -> list[str]:
    return [
        f"The factor '{factor}' has the name of a column in the data, which the model therefore ignores. Rename the "
        "factor, or use ~ instead of =~ if the observed variable is meant."
        for factor in _unique(factors)
        if factor in columns
    ]
