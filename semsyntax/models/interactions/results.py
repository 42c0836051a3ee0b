"""The results, warnings and summary of a model with products or moderated parameters."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import central_differences
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.estimation.fitted import FittedModel, working
from semsyntax.estimation.problems import control_problems, model_type_problems
from semsyntax.inference.comparison.nesting import carried_values
from semsyntax.likelihood.density import Variable
from semsyntax.likelihood.marginal import GroupLikelihood, MarginalLoss
from semsyntax.models.interactions.assumptions import skewness_problems
from semsyntax.models.interactions.block import InteractionBlock, interaction_blocks
from semsyntax.models.interactions.centring import origin_problems
from semsyntax.models.interactions.loss import composition_of
from semsyntax.models.interactions.model_type import Interactions
from semsyntax.models.interactions.start import matched, with_coefficients
from semsyntax.reports.document import Note
from semsyntax.reports.reported_fit import Additions, additions
from semsyntax.results.diagnostics.factor_scores import scorer_of
from semsyntax.results.standardized import Standardizer, standardizer_of, unscaled_variables
from semsyntax.spec.compiler.model import Model

# In units of a parameter's standard error in a sample of one.
_STEP = 1e-4
# The error of numerical integration that is allowed in the log-likelihood of a fit, and of a case that is scored.
_ACCURACY = 0.01
_SCORE_ACCURACY = 1e-6


@standardizer_of.register(Interactions)
def _standardizer(fitted: FittedModel, kind: str) -> Standardizer:
    return InteractionStandardizer(fitted.model, kind)


class InteractionStandardizer(Standardizer):
    """Each variable is divided by its whole standard deviation, and a product by those of its parts.

    So the product's coefficient becomes b·sd(x)·sd(z)/sd(y) (Wen, Marsh and Hau 2010), and R² counts the product's
    variance and covariances. Each part's own slope is that at the means of the others, so it depends on no origin.
    A parameter that stands in no equation has no standardized value.
    """

    def __init__(self, model: Model, kind: str) -> None:
        self.model = model
        self.formulas = model.table.formulas
        self.keeps_unit = [unscaled_variables(model, index, kind) for index in range(len(model.blocks))]

    def values(self, values: Array) -> Array:
        if values.ndim > 1:
            size = values.shape[-1] + len(self.formulas.definitions)
            return np.reshape([self.values(draw) for draw in values], (*values.shape[:-1], size))
        is_placeholder = [parameter.is_placeholder for parameter in self.model.table.parameters]
        standardized = np.where(is_placeholder, 0.0, np.nan)
        with np.errstate(all="ignore"):
            for block, keeps_unit in zip(self.model.blocks, self.keeps_unit, strict=True):
                assert isinstance(block, InteractionBlock)
                _write(block, keeps_unit, values, standardized)
        return np.concatenate([standardized, self.formulas.defined(standardized)])

    def jacobian(self, fitted: FittedModel) -> Array:
        """By central differences."""
        point = fitted.point

        def standardized(theta: Array) -> Array:
            return self.values(self.model.values(theta, point.loss.constants))

        return central_differences(standardized, point.theta, _STEP * fitted.parameter_scale)


def _write(block: InteractionBlock, keeps_unit: Array, values: Array, standardized: Array) -> None:
    mean, cov = block.moments(values)
    variances = np.where(keeps_unit, 1.0, cov.diagonal())
    sd = np.sqrt(variances)
    standardized[block.paths.paths[0]] = block.standardized_slopes(values, mean, sd)
    rows, i, _ = block.paths.intercepts
    standardized[rows] = _times(values[rows], 1 / sd[i])

    rows, i, j = block.paths.covariances
    is_variance = i == j
    residual_sd = np.ones(len(sd))
    residual_sd[i[is_variance]] = np.sqrt(np.abs(values[rows[is_variance]]))
    residual_sd[keeps_unit] = 1.0
    divisors = np.where(is_variance, variances[i], residual_sd[i] * residual_sd[j])
    standardized[rows] = _times(values[rows], 1 / divisors)


def _times(values: Array, factors: Array) -> Array:
    return np.where(values == 0, 0.0, values * factors)


@scorer_of.register(Interactions)
class PosteriorMeans:
    """E(η | data) for each factor and each product, under each case's own parameters (Curran and others 2014)."""

    def __init__(self, fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> None:
        if bartlett:
            raise SpecificationError(
                f"method='bartlett' is not implemented with {fitted.settings.model_type.title}. Leave it out."
            )
        self.fitted = fitted
        self.index = index
        self.cases = cases

    def scores(self, values: Array) -> Array:
        ram = self.fitted.model.blocks[self.index].ram
        side = dict(zip(self.cases.side, values[:, ram.p :].T, strict=True))
        cases = replace(self.cases, names=ram.variables[: ram.p], rows=values[:, : ram.p], side=side)
        likelihood = GroupLikelihood(composition_of(self.fitted.model, self.index, cases))
        with working(self.fitted.table):
            means = likelihood.posterior_means(self.fitted.values, _SCORE_ACCURACY)
        return np.column_stack([means[Variable(1, name)] for name in ram.variables[ram.p :]])


@model_type_problems.register(Interactions)
def _problems(fitted: FittedModel) -> list[str]:
    kind = fitted.settings.model_type
    assert isinstance(kind, Interactions)
    coefficients = {p.label for p in fitted.table.parameters if p.is_coefficient}
    suspects = [name for name in kind.named_like_columns if name in coefficients]
    if suspects and not fitted.identified:
        return [
            f"After :~, {listing(suspects)} is taken for a new parameter. If the column is meant, "
            f"write data({suspects[0]})."
        ]
    if not fitted.converged:
        return origin_problems(fitted)
    of_products = integration_problems(fitted) + skewness_problems(fitted) + _binary_part_problems(fitted, kind)
    return of_products + control_problems(fitted) + origin_problems(fitted)


def integration_problems(fitted: FittedModel) -> list[str]:
    """Only units that have the most nodes can leave the integral inaccurate."""
    loss = fitted.point.loss
    assert isinstance(loss, MarginalLoss)
    if not loss.integration_error > _ACCURACY:
        return []
    return [
        f"The numerical integration is not exact: with the most nodes allowed, twice as many would still move the "
        f"log-likelihood by {loss.integration_error:.2g}. Do not trust differences of that size. Fewer products need "
        "fewer nodes."
    ]


def _binary_part_problems(fitted: FittedModel, kind: Interactions) -> list[str]:
    binary = set()
    for sample in fitted.samples:
        for name in kind.incomplete_parts.intersection(sample.names):
            column = sample.raw().values[:, sample.names.index(name)]
            if np.isnan(column).any() and len(np.unique(column[~np.isnan(column)])) == 2:
                binary.add(name)
    if not binary:
        return []
    return [
        f"{listing(sorted(binary))} has two values, but where it is missing from a product it is integrated over as "
        f"a normal variable. That may bias the product's coefficient. Fit data.dropna(subset={sorted(binary)}), which "
        "is unbiased if its being missing depends only on the predictors."
    ]


def integration_details(fitted: FittedModel) -> list[tuple[str, str]]:
    """The summary's lines on the integration."""
    loss = fitted.point.loss
    assert isinstance(loss, MarginalLoss)
    counts = np.concatenate([group.nodes[:, :-1].ravel() for group in loss.groups])
    counts = counts[counts > 1]
    if not len(counts):
        return [("Integration", "exact")]
    return [
        ("Integration", "adaptive Gauss-Hermite"),
        ("Dimensions of integration", str(max(sum(group.composition.dimensions) for group in loss.groups))),
        ("Nodes a dimension", " to ".join(map(str, sorted({counts.min(), counts.max()})))),
    ]


@additions.register(Interactions)
def _additions(fitted: FittedModel) -> Additions:
    blocks = interaction_blocks(fitted.model)
    labels = dict.fromkeys(fitted.table.parameters[index].label for block in blocks for index in block.formulas)
    note = Note(f"For a parameter that varies by case ({listing(labels)}), the tables show its mean over the cases.")
    details = integration_details(fitted) if any(block.products for block in blocks) else []
    return Additions(details=details, closing=lambda fitted, failures: [note] if labels else [])


@carried_values.register(Interactions)
def _carried_values(general: FittedModel, restricted: FittedModel) -> Array:
    """The coefficients that give each case the parameters that it has in the restricted model."""
    values = carried_values.usual(general, restricted)
    by_label = {block.sample.label: block for block in interaction_blocks(restricted.model)}
    targets = []
    for block in (block for block in interaction_blocks(general.model) if block.formulas):
        moderators = block.profiles.moderators
        target = np.tile(values[block.derived_indices], (len(block.profiles.shares), 1))
        other = by_label.get(block.sample.label)
        by_key = (
            {restricted.table.parameters[index].key: each for index, each in other.formulas.items()} if other else {}
        )
        for place, index in enumerate(block.formulas):
            formula = by_key.get(general.table.parameters[index].key)
            if formula is not None and moderators.keys() >= set(formula.columns):
                target[:, place] = formula.value(restricted.values, moderators)
        targets.append(target)
    return matched(general.model, with_coefficients(general.model, values), targets) if targets else values
