"""The log-likelihoods of normal rows that each have their own μ and Σ, with derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, submatrix, times_vector, transposed
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.data.layout import layout_of
from semsyntax.spec.compiler.paths import PathModel, PathState, RankTwoJacobian


@dataclass(frozen=True, eq=False)
class RowSet:
    """Rows, sorted into profiles. Those of one profile have the same moderators and lack the same values."""

    rows: Array
    values: Array
    """Rows × observed variables, with 0 for a missing value."""
    profile: Array
    present: Array
    """Profiles × observed variables."""
    moderators: Mapping[str, Array]
    """Each moderator's value in each profile."""

    def totals(self, by_row: Array) -> Array:
        """The sums over each profile's rows, along the first axis."""
        if len(self.present) == len(self.rows):
            return by_row
        return np.add.reduceat(by_row, np.searchsorted(self.profile, np.arange(len(self.present))))


def row_sets(values: Array, moderators: Array, names: Sequence[str], width: int) -> list[RowSet]:
    """`values` has NaN for a missing value. Work on one row takes about `width` numbers."""
    present = ~np.isnan(values)
    filled = np.where(present, values, 0.0)
    profiles, profile = distinct_rows(np.column_stack([moderators, present]))
    order = np.argsort(profile, kind="stable")
    found = []
    for piece in chunks(len(order), width):
        rows = order[piece]
        first = profile[rows[0]]
        own = profiles[first : profile[rows[-1]] + 1]
        by_name = dict(zip(names, own[:, : len(names)].T, strict=True))
        found.append(RowSet(rows, filled[rows], profile[rows] - first, own[:, len(names) :] > 0, by_name))
    return found


class Density:
    """One set of rows. `values` holds, for each of its profiles, the value of every row of the table."""

    def __init__(self, paths: PathModel, rows: RowSet, values: Array) -> None:
        self.rows = rows
        self.state = PathState(paths, values)
        p = paths.p
        self.precision, log_scale = precision_and_log_scale(self.state.cov[:, :p, :p], rows.present)
        residuals = rows.values - self.state.mean[rows.profile, :p]
        self.z = np.einsum("nij,nj->ni", self.precision[rows.profile], residuals)
        distances = np.einsum("ni,ni->n", residuals, self.z)
        self.log_likelihoods = -(log_scale[rows.profile] + distances) / 2

    @lazy
    def _jacobian(self) -> RankTwoJacobian:
        return self.state.jacobian(layout_of(self.state.model.p, True))

    def scores(self) -> Array:
        """Rows × cells: ½·zᵀ·dΣ·z − ½·tr(Σ⁻¹·dΣ) + zᵀ·dμ, with z = Σ⁻¹(y − μ)."""
        jacobian = self._jacobian
        profile = self.rows.profile
        projected = times_vector(transposed(jacobian.basis)[profile], self.z)
        left = projected.take(jacobian.u, -1)
        right = projected.take(jacobian.v, -1) * jacobian.half + jacobian.shift[profile]
        traces = jacobian.traces(self.precision)
        return left * right - traces[profile]

    def information(self) -> Array:
        """Profiles × cells × cells: one row's expected information, ½·tr(Σ⁻¹·dΣ·Σ⁻¹·dΣ) + dμᵀ·Σ⁻¹·dμ."""
        jacobian = self._jacobian
        uu, vv, vu = jacobian.products(self.precision)
        return uu * (vv + outer(jacobian.shift, jacobian.shift)) + vu * transposed(vu)

    def covariate_information(self, weights: Array, covariates: Array) -> Array:
        """What the cases' own values of the fixed covariates add to `information`, summed with these weights.

        That takes the covariates x as normal. Given them, a score's factor R has the mean shift + vₓᵀ·Σₓₓ⁻¹·(x − μₓ),
        and its variance loses vₓᵀ·Σₓₓ⁻¹·vₓ.
        """
        jacobian = self._jacobian
        rows = self.rows
        precision, _ = precision_and_log_scale(
            submatrix(self.state.cov, covariates, covariates), rows.present[:, covariates]
        )
        deviations = rows.values[:, covariates] - self.state.mean[:, covariates][rows.profile]
        extended = np.column_stack([times_vector(precision[rows.profile], deviations), np.ones(len(deviations))])
        excess = rows.totals(outer(extended * weights[:, None], extended))
        excess[:, :-1, :-1] -= excess[:, -1:, -1:] * precision
        excess[:, -1, -1] = 0.0
        v = jacobian.basis.take(jacobian.v, -1)[:, covariates] * jacobian.half
        right = np.concatenate([v, jacobian.shift[:, None]], -2)
        return jacobian.products(self.precision)[0] * (transposed(right) @ excess @ right)

    def hessian(self, weights: Array) -> Array:
        """Profiles × cells × cells: the second derivatives, summed over each profile's rows with these weights.

        A cell's score is L·R − uᵀΣ⁻¹v, where L = uᵀz and R = vᵀz + the shift of its mean.
        """
        jacobian = self._jacobian
        ones = np.ones((len(self.z), 1))
        extended = np.concatenate([self.z, ones], -1)
        seconds = self.rows.totals(outer(extended * weights[:, None], extended))
        counts = seconds[:, -1:, -1:]
        left = jacobian.basis.take(jacobian.u, -1)
        v = jacobian.basis.take(jacobian.v, -1) * jacobian.half
        right = np.concatenate([v, jacobian.shift[:, None]], -2)
        left_seconds = transposed(left) @ seconds[:, :-1]
        uu, vv, vu = jacobian.products(self.precision)

        mixed = vu * (counts * transposed(vu) / 2 - left_seconds @ right)
        hessian = mixed + transposed(mixed)
        hessian += uu * (counts * vv - transposed(right) @ seconds @ right)
        hessian -= vv * (left_seconds[..., :-1] @ left)

        layout = jacobian.layout
        by_mean = seconds[:, :-1, -1]
        by_cov = seconds[:, :-1, :-1] - counts * self.precision
        by_moment = layout.gradient(by_mean, by_cov)
        return hessian + self.state.curvature(layout, by_moment)
