"""The marginal likelihood of a model of one level with products or moderated parameters."""

from collections.abc import Sequence
from functools import partial

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import submatrix
from semsyntax.common.patterns import log_densities
from semsyntax.data.cases import Cases
from semsyntax.data.design import SurveyDesign
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.composition import Composition, Level
from semsyntax.likelihood.density import Terms, Variable
from semsyntax.likelihood.marginal import GroupLikelihood, MarginalLoss, MarginalPoint
from semsyntax.likelihood.normal import NormalTerms
from semsyntax.models.interactions.block import interaction_blocks
from semsyntax.models.interactions.products import products_in
from semsyntax.spec.compiler.model import Model


def composition_of(model: Model, index: int, cases: Cases) -> Composition:
    """The density of some cases under one group's model."""
    block = interaction_blocks(model)[index]
    data = dict(zip(cases.names, cases.values.T, strict=True))
    products = products_in(model.table.blocks[index])
    level = Level(block.ram, data, products, formulas=block.formulas, moderators=block.moderators(cases))
    return Composition(model.table, [level])


def _group_likelihoods(samples: Sequence[GroupSample], model: Model) -> list[GroupLikelihood]:
    """The density takes the fixed covariates as normal, with their sample moments, and that part is taken off again.

    What remains is the density given the covariates, whatever their own distribution is.
    """
    likelihoods = []
    for index, sample in enumerate(samples):
        cases = sample.raw()
        weights = cases.design.case_weights
        given = sample.covariates
        residuals = cases.values[:, given] - sample.mean[given]
        of_covariates = weights @ log_densities(residuals, submatrix(sample.cov, given, given))
        likelihoods.append(GroupLikelihood(composition_of(model, index, cases), weights, float(of_covariates)))
    return likelihoods


class InteractionLoss(MarginalLoss):
    def __init__(self, model: Model, samples: Sequence[GroupSample]) -> None:
        super().__init__(model, samples, partial(_group_likelihoods, samples), SurveyDesign.of(samples))

    def at(self, theta: Array) -> "InteractionPoint":
        return InteractionPoint(self, theta)


class InteractionPoint(MarginalPoint):
    def scoring_matrix(self) -> Array:
        """Without products, the expected information is known."""
        has_products = any(block.products for block in interaction_blocks(self.loss.model))
        return super().scoring_matrix() if has_products else self._expected_information.copy()

    @lazy
    def _expected_information(self) -> Array:
        """Given each case's moderators, its fixed covariates, and which of its values are missing."""

        def of_batch(group: int, terms: Terms, weights: Array) -> Array:
            assert isinstance(terms, NormalTerms)
            sample = self.loss.samples[group]
            return terms.information(weights, [Variable(1, sample.names[place]) for place in sample.covariates])

        return self.summed(of_batch)
