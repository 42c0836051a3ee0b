"""The mean and the weights of a difference's null distribution, Σ λᵢ·χ²₁."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.limits import require_memory
from semsyntax.comparison.alignment import group_order, moment_order
from semsyntax.corrections.linearization import Linearization
from semsyntax.corrections.registry import TESTS, TestMethod
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.weights import FullWeight

# Past this ratio between the moments' units, unweighted least squares sees only the largest of them.
_WIDEST_UNITS = 1e6


def scaling_method(fitted: FittedModel) -> TestMethod:
    """The fit's own scaled test, or the usual one if it has none."""
    return fitted.scaled_method or TESTS[fitted.settings.kind.usual_scaled_test]


def expected_statistic(fitted: FittedModel) -> float:
    """d·c = tr(UΓ), the mean of T under the model, as the fit's scaled test estimates it."""
    test = fitted.test(scaling_method(fitted))
    if fitted.df == 0:
        return 0.0
    return test.scaling_factor * (test.df - (0.0 if math.isnan(test.shift) else test.shift))


def robust_linearization(fitted: FittedModel) -> Linearization:
    """(Δ, W, Γ), with the Γ of the fit's scaled test."""
    if fitted.scaled_method is TESTS["satorra_bentler"] and fitted.information.estimated_weights:
        return fitted.with_fixed_case_weights(fitted.linearization)
    if fitted.information.as_mplus:
        # As in lavaan, Mplus's forms are for the test of one model only.
        return fitted.expected
    complete = fitted.information.if_complete
    if complete is None or complete.observed_weight == fitted.information.observed_weight:
        return fitted.linearization
    return _expected_under_missingness(fitted)


def _expected_under_missingness(fitted: FittedModel) -> Linearization:
    """With a W that is the expected information if nothing is missing, and consistent if values are missing at random.

    The expected information of each pattern takes the patterns as fixed, which holds only for values missing
    completely at random (Kenward and Molenberghs 1998). Its bias is estimated by how far it is from the observed
    information at the saturated estimates, where the two are equal for complete data.
    """
    weights = []
    for sample, implied, saturated in zip(fitted.samples, fitted.moments.evaluations, fitted.saturated, strict=True):
        size = sample.layout.size
        bias = saturated.weight.dense(size) - saturated.curvature.dense(size)
        weights.append(FullWeight(implied.weight.dense(size) - bias))
    return fitted.linearize(weights)


class DifferenceForm(NamedTuple):
    """U_d = WΠ·B·A⁻¹·BᵀΠᵀW, with one direction of the wider model's θ in B for each restriction."""

    linearization: Linearization
    directions: Array
    information: Array
    """A = BᵀPB."""
    eigenvalues: Array
    """Of U_d·Γ, falling."""


def difference_form(wider: FittedModel, narrower: FittedModel) -> DifferenceForm:
    """The quadratic form that T₀ − T₁ approaches, at the wider model's estimates.

    U_d = WΠ·(P⁻¹ − H(HᵀPH)⁻¹Hᵀ)·ΠᵀW, with Π the wider model's Jacobian and P = ΠᵀWΠ (Satorra 2000; Satorra
    and Bentler 2001, eq. 7). H solves Π·H = Δ by least squares, for the narrower model's Jacobian Δ, so the
    restrictions need not be written as constraints on parameters.
    """
    linearization = robust_linearization(wider)
    basis = _free_directions(wider)
    information = basis.T @ _information(wider, linearization) @ basis
    tangent = _embedding(wider, narrower, basis)
    # The directions that the narrower model cannot take: those orthogonal, under P, to all that it can.
    reach = information @ tangent
    reach /= np.maximum(np.linalg.norm(reach, axis=0), 1e-300)
    beyond = linalg.qr(reach)[0][:, -(narrower.df - wider.df) :]
    directions = basis @ beyond
    own_information = beyond.T @ information @ beyond
    meat = directions.T @ linearization.meat @ directions
    values = np.linalg.eigvals(np.linalg.solve(own_information, meat)).real
    return DifferenceForm(linearization, directions, own_information, np.maximum(np.sort(values)[::-1], 0.0))


def _information(fitted: FittedModel, linearization: Linearization) -> Array:
    information = fitted.information.if_complete or fitted.information
    if information.hessian_in_tests and not information.at_sample:
        return fitted.hessian
    return linearization.information


def _free_directions(fitted: FittedModel) -> Array:
    """In columns of like size, the directions of θ that the equality constraints allow."""
    scale = fitted.parameter_scale
    rows = fitted.descent.tangent[: fitted.model.restrictions.equalities] * scale
    if not len(rows):
        return np.diag(scale)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return linalg.null_space(rows, rcond=1e-7) * scale[:, None]


def _embedding(wider: FittedModel, narrower: FittedModel, basis: Array) -> Array:
    """H, in the coordinates of `basis`."""
    units = np.concatenate([sample.units for sample in wider.samples])
    require_memory(len(units), wider.model.size, "This difference test", "Use 'satorra_bentler_2010'.")
    places = zip(group_order(narrower, wider), wider.samples, strict=True)
    inner = np.concatenate([_jacobian(narrower, g)[moment_order(narrower.samples[g], s)] for g, s in places])
    outer = np.concatenate([_jacobian(wider, g) for g in range(len(wider.samples))])
    if units.max() > _WIDEST_UNITS * units.min():
        inner = inner / units[:, None]
        outer = outer / units[:, None]
    if not inner.size:
        return np.empty((basis.shape[1], 0))
    return linalg.lstsq(outer @ basis, inner @ _free_directions(narrower), lapack_driver="gelsy")[0]


def _jacobian(fitted: FittedModel, group: int) -> Array:
    return fitted.model.maps[group].spread(fitted.point.implied[group].jacobian.dense)
