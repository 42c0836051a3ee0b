"""The thresholds, slopes and correlations that a block implies for ordinal variables (Muthén 1984)."""

from collections.abc import Collection

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, general_inverse, outer, submatrix, transposed
from semsyntax.data.layout import layout_of
from semsyntax.models.ordinal.layout import OrdinalLayout
from semsyntax.spec.compiler.blocks import CompiledBlock, Implied, set_residual_variances
from semsyntax.spec.compiler.paths import DenseJacobian, PathModel, PathState, RankTwoJacobian
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class LatentResponseBlock(CompiledBlock):
    """Each ordinal item cuts a normal latent response, which is scaled to variance 1 given the covariates.

    In the theta parameterization the residual variances are parameters and the scale factors follow. In
    the delta parameterization it is the other way round.
    """

    has_cheap_curvature = True
    takes_batches = True
    layout: OrdinalLayout

    def __init__(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> None:
        self.ram = ram
        conditioned = table.blocks[index].roles.covariates if table.switches.conditional_x else ()
        counts = tuple(table.thresholds.get(name, -1) + 1 for name in ram.variables[: ram.p])
        self.layout = OrdinalLayout(ram.p, True, counts, len(conditioned))
        self.delta = table.switches.parameterization == "delta"
        indices = table.block_indices[index]

        variance_of = {cell.i: cell.parameter for cell in ram.covariances if cell.i == cell.j}
        self.variance_indices = np.array([variance_of[i] for i in self.layout.ordinal], dtype=np.intp)
        self.scale_indices = np.array([cell.parameter for cell in ram.scales], dtype=np.intp)
        self.scaled = self.layout.ordinal.searchsorted([cell.i for cell in ram.scales])
        self.threshold_indices = np.array([cell.parameter for cell in ram.thresholds], dtype=np.intp)
        self.derived_indices = self.variance_indices if self.delta else self.scale_indices

        covariates = {i for i in indices if table.parameters[i].status is Status.COVARIATE and conditioned}
        varying = {i for i in indices if i in free}.union(self.derived_indices.tolist())
        self.paths = PathModel(ram, varying, covariates)
        # Derivatives are first taken for these parameters, as if all were free, then reduced to the free ones.
        candidates = np.concatenate([self.paths.rows, self.threshold_indices, self.scale_indices])
        place = {parameter: column for column, parameter in enumerate(candidates.tolist())}
        self.free_columns = np.array([c for parameter, c in place.items() if parameter in free], dtype=np.intp)
        self.derived_columns = np.array(
            [place[parameter] for parameter in self.derived_indices.tolist()], dtype=np.intp
        )
        self.width = len(candidates)
        further_columns = np.arange(len(self.paths.rows), self.width)
        self.threshold_columns, self.scale_columns = np.split(further_columns, [len(self.threshold_indices)])
        self.rows = candidates[self.free_columns]

    def implied(self, values: Array) -> "LatentResponse":
        """Also writes the derived parameters into `values`."""
        ordinal = self.layout.ordinal
        if self.delta:
            total_variances = np.ones((*values.shape[:-1], len(ordinal)))
            total_variances[..., self.scaled] = values.take(self.scale_indices, -1) ** -2.0
            set_residual_variances(self.paths, values, ordinal, self.variance_indices, total_variances)
        response = LatentResponse(self, PathState(self.paths, values))
        if not self.delta:
            values[..., self.scale_indices] = response.scale.take(ordinal[self.scaled], -1)
        return response


class LatentResponse(Implied):
    """`cov` and `slopes` are on the scale of the sample's polychoric correlations. Leading axes are a batch."""

    layout: OrdinalLayout

    def __init__(self, block: LatentResponseBlock, paths: PathState) -> None:
        super().__init__(block.layout, paths)
        self.block = block
        self._state = paths
        layout = block.layout
        p = layout.p
        self.scale = np.ones(self.cov.shape[:-1])
        variances = diagonal(self.cov).take(layout.ordinal, -1)
        self.scale[..., layout.ordinal] = variances**-0.5
        self.cov = self.cov * outer(self.scale, self.scale)
        self.slopes = paths.total[..., :p, p : p + layout.k] * self.scale[..., None]
        self.location = self.mean.take(layout.owner, -1)
        # A threshold is seen as (τ − μ)/sd.
        cuts = layout.is_threshold
        thresholds = paths.values.take(block.threshold_indices, -1)
        self.location[..., cuts] = thresholds - self.location[..., cuts]
        self.location *= self.scale.take(layout.owner, -1)

    @property
    def steady_paths(self) -> PathState:
        return self._state

    @lazy
    def vector(self) -> Array:
        return self.layout.stack(self.location, self.slopes, self.cov)

    def _zeros(self, count: int) -> Array:
        """Room for the derivatives of so many moments with respect to the candidate columns."""
        return np.zeros((*self.scale.shape[:-1], count, self.block.width))

    def _covariance_jacobian(self, first: Array, second: Array) -> Array:
        """dΣ[first, second], before scaling, with respect to the candidate columns."""
        jacobian = self._zeros(len(first))
        jacobian[..., : len(self.block.paths.rows)] = self._unscaled.covariance_rows(first, second)
        return jacobian

    @lazy
    def _variance_jacobian(self) -> Array:
        variables = np.arange(self.layout.p)
        return self._covariance_jacobian(variables, variables)

    @lazy
    def _unscaled(self) -> RankTwoJacobian:
        return self._state.jacobian(layout_of(self.layout.p, True))

    def derived_jacobian(self) -> Array:
        if self.block.delta:
            return self._residual_jacobian
        items = self.layout.ordinal[self.block.scaled]
        scale_jacobian = self.scale[..., None] * self._log_scale_jacobian
        return scale_jacobian.take(items, -2)

    @lazy
    def _residual_jacobian(self) -> Array:
        """Under delta, diag Σ − δ⁻² = 0 holds all along, which gives dψ by the implicit function theorem."""
        block = self.block
        by_variance = self._variance_jacobian.take(self.layout.ordinal, -2)
        scales = self._state.values.take(block.scale_indices, -1)
        by_variance[..., block.scaled, block.scale_columns] = 2 * scales**-3.0
        by_residual = by_variance.take(block.derived_columns, -1)
        by_free = by_variance.take(block.free_columns, -1)
        return -general_inverse(by_residual) @ by_free

    @lazy
    def _log_scale_jacobian(self) -> Array:
        """The derivative of the logarithm of each variable's scale factor."""
        by_candidate = -0.5 * self.scale[..., None] ** 2 * self._variance_jacobian
        by_candidate[..., self.layout.continuous, :] = 0.0
        return self._reduced(by_candidate)

    @lazy
    def jacobian(self) -> DenseJacobian:
        """Every moment σ is a raw one times its variables' scale factors δ, so dσ = δ·d raw + σ·d log δ."""
        layout = self.layout
        first, second = layout.pairs
        log_scale = self._log_scale_jacobian
        owners = layout.location_owners
        location = self._reduced(self._unscaled_locations())
        location *= self.scale.take(owners, -1)[..., None]
        location += self.vector[..., : layout.offset, None] * log_scale.take(owners, -2)

        covariances = self._reduced(self._covariance_jacobian(first, second))
        pair_scale = self.scale.take(first, -1) * self.scale.take(second, -1)
        covariances *= pair_scale[..., None]
        log_pair_scale = log_scale.take(first, -2) + log_scale.take(second, -2)
        covariances += self.vector[..., layout.offset :, None] * log_pair_scale
        return DenseJacobian(np.concatenate([location, covariances], -2))

    def _unscaled_locations(self) -> Array:
        """The derivatives of the thresholds, means and slopes, before scaling, for the candidate columns."""
        layout = self.layout
        model = self.block.paths
        count = len(layout.owner)
        jacobian = self._zeros(layout.offset)
        jacobian[..., :count, : len(model.rows)] = self._unscaled.mean_rows.take(layout.owner, -2)
        cuts = np.flatnonzero(layout.is_threshold)
        jacobian[..., cuts, :] *= -1
        jacobian[..., cuts, self.block.threshold_columns] = 1.0
        if layout.k:
            onward, inward = self._around_paths()
            slopes = onward[..., :, None, :] * transposed(inward)[..., None, :, :]
            jacobian[..., count:, model.a] = slopes.reshape(*slopes.shape[:-3], layout.p * layout.k, -1)
        return jacobian

    def _around_paths(self) -> tuple[Array, Array]:
        """For each free path A[i, j]: B[y, i] for the variables y, and B[j, x] for the covariates x."""
        model = self.block.paths
        p = self.layout.p
        onward = self._state.total[..., :p, :].take(model.i[model.a], -1)
        inward = self._state.total[..., p : p + self.layout.k].take(model.j[model.a], -2)
        return onward, inward

    def _reduced(self, by_candidate: Array) -> Array:
        """Derivatives with respect to the free parameters alone, with the derived ones following them."""
        reduced = by_candidate.take(self.block.free_columns, -1)
        if self.block.delta:
            by_derived = by_candidate.take(self.block.derived_columns, -1)
            stacked = by_derived.reshape(-1, by_derived.shape[-1])
            used = np.flatnonzero(stacked.any(0))
            if len(used):
                reduced += by_derived.take(used, -1) @ self._residual_jacobian.take(used, -2)
        return reduced

    def curvature(self, gradient: Array) -> Array:
        """Σₖ gₖ·∂²σₖ/∂θ∂θᵀ, at one point.

        With ℓ the logarithms of the scale factors and E the count of each variable in each moment, σ = raw ∘ exp(E·ℓ).
        For L = dℓ, c = Eᵀ·(g ∘ σ) and M = Eᵀ·diag(g)·Δ, the product rule gives MᵀL + LᵀM
        + Lᵀ·(2·diag(c) − Eᵀ·diag(g ∘ σ)·E)·L, beside the curvature of the raw moments and variances.
        """
        incidence = self.layout.incidence
        weighted = gradient * self.vector
        by_log_scale = weighted @ incidence
        log_scale = self._log_scale_jacobian
        mixed = (incidence.T * gradient) @ self.jacobian.dense
        among = 2 * np.diag(by_log_scale) - (incidence.T * weighted) @ incidence
        half = (mixed + 0.5 * among @ log_scale).T @ log_scale

        by_raw = gradient * np.exp(incidence @ np.log(self.scale))
        by_variance = -0.5 * self.scale**2 * by_log_scale
        raw = self._raw_curvature(by_raw, by_variance)
        return half + half.T + self._reduced(self._reduced(raw).T)

    def _raw_curvature(self, by_raw: Array, by_variance: Array) -> Array:
        """The curvature of the moments before scaling and of diag Σ, with these weights, for the candidate columns."""
        block = self.block
        layout = self.layout
        cells = len(block.paths.rows)
        count = len(layout.owner)
        by_location, by_cov = layout.split(by_raw)
        signs = np.where(layout.is_threshold, -1.0, 1.0)
        by_mean = np.bincount(layout.owner, signs * by_location[:count], layout.p)
        # In ½·tr(by_cov·dΣ), a variance stands once and a covariance twice.
        by_cov[np.diag_indices(layout.p)] = 2 * (by_cov.diagonal() + by_variance)

        hessian = np.zeros((block.width, block.width))
        if block.delta:
            # The residual variances have second derivatives too. Lagrange multipliers for diag Σ = δ⁻² add those.
            by_residual = self._unscaled.traces(by_cov)[block.derived_columns]
            variance_by_residual = submatrix(self._variance_jacobian, layout.ordinal, block.derived_columns)
            multipliers = by_residual @ general_inverse(variance_by_residual)
            by_cov[layout.ordinal, layout.ordinal] -= 2 * multipliers
            scales = self._state.values[block.scale_indices]
            hessian[block.scale_columns, block.scale_columns] = 6 * multipliers[block.scaled] * scales**-4.0
        plain = self._unscaled.layout
        hessian[:cells, :cells] = self._state.curvature(plain, plain.gradient(by_mean, by_cov))
        if layout.k:
            paths = block.paths.a
            by_slope = by_location[count:].reshape(layout.p, layout.k)
            hessian[paths, paths] += self._slope_curvature(by_slope)
        return hessian

    def _slope_curvature(self, by_slope: Array) -> Array:
        """A[i, j] with A[k, l] gives Σ R[y, x]·B[y, i]·B[j, k]·B[l, x] for the weights R, and its mirror image."""
        model = self.block.paths
        onward, inward = self._around_paths()
        between = submatrix(self._state.total, model.j[model.a], model.i[model.a])
        half = between * (onward.T @ by_slope @ inward.T)
        return half + half.T
