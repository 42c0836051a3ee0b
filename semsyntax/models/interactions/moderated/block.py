"""One group's model with moderated parameters, compiled."""

from collections.abc import Iterator, Mapping

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import correlation, diagonal, submatrix, times_vector, transposed
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.common.wording import listing
from semsyntax.data.layout import layout_of
from semsyntax.data.sample import GroupSample
from semsyntax.models.interactions.block import NonlinearBlock
from semsyntax.models.interactions.loss import row_weights
from semsyntax.models.interactions.moderated.link import Link
from semsyntax.models.interactions.moderated.moderators import moderator_values
from semsyntax.spec.compiler.blocks import Implied, ModeratedCell
from semsyntax.spec.compiler.paths import PathState
from semsyntax.spec.ram import Ram

# An estimate at a bound of zero may miss it by rounding.
_ROUNDING = 1e-8
_SOME_CASES = 40


class ModeratedBlock(NonlinearBlock):
    """The table's row for a moderated parameter holds its mean over the group's rows."""

    has_derived_errors = True

    def __init__(self, ram: Ram, link: Link, sample: GroupSample) -> None:
        self.ram = ram
        self.link = link
        self.sample = sample
        self.layout = layout_of(ram.p, True)
        self.paths = link.paths
        self.rows, self.tie_places = np.unique(link.tie_rows, return_inverse=True)
        self.derived_rows = link.varying_rows

        in_model = [sample.names.index(column) for column in link.columns if column in sample.names]
        self._given = np.union1d(sample.covariates, in_model).astype(np.intp)
        cases = sample.raw()
        given = cases.values[:, self._given]
        table = np.column_stack([moderator_values(cases, link.columns), np.nan_to_num(given), ~np.isnan(given)])
        profiles, profile = distinct_rows(table)
        moderators, self._given_values, present = np.split(profiles, np.cumsum([len(link.columns), given.shape[1]]), 1)
        self._given_present = present > 0
        self.data = dict(zip(link.columns, moderators.T, strict=True))
        """The moderators in each distinct row of moderators and covariates."""
        weights = row_weights(sample)
        self.shares = np.bincount(profile, weights) / weights.sum()

    @property
    def moderated_cells(self) -> Mapping[int, ModeratedCell]:
        link = self.link
        cells = zip(link.varying_rows.tolist(), link.labels, link.functions, strict=True)
        return {row: ModeratedCell(link.moderations.moderators([label]), own.value) for row, label, own in cells}

    def varying(self, values: Array) -> Array:
        """Profiles × the moderated parameters."""
        return self.link.varying(values, self.data, len(self.shares))

    def with_slopes(self, values: Array) -> tuple[Array, Array]:
        """The same, and each profile's derivative along each tie."""
        return self.link.with_slopes(values, self.data, len(self.shares))

    def wave_times(self) -> list[list[str]]:
        """Such columns give a factor's loadings by formulas that have the same parameters, or none."""
        link = self.link
        factors = {row: j for row, _, j in self.ram.paths if j >= self.ram.p}
        waves: dict[tuple[int, frozenset[str]], list[str]] = {}
        for row, label, function in zip(self.derived_rows.tolist(), link.labels, link.functions, strict=True):
            columns = link.moderations.moderators([label])
            if row in factors and len(columns) == 1:
                waves.setdefault((factors[row], frozenset(function.inputs)), []).extend(columns)
        return list(waves.values())

    def some_cases(self) -> Array:
        """Evenly spaced ones, and those with each moderator's extreme values."""
        moderators = moderator_values(self.sample.raw(), self.link.columns)
        spaced = np.linspace(0, len(moderators) - 1, _SOME_CASES).astype(np.intp)
        return np.unique(np.concatenate([spaced, moderators.argmin(0), moderators.argmax(0)]))

    def casewise_values(self, values: Array, cases: Array) -> tuple[Array, Array]:
        link = self.link
        moderators = moderator_values(self.sample.raw(), link.columns)[cases]
        varying, slopes = link.with_slopes(values, dict(zip(link.columns, moderators.T, strict=True)), len(cases))
        return link.by_profile(values, varying), self.jacobian(slopes)

    def standardized_slopes(self, values: Array, mean: Array, sd: Array) -> Array:
        """In y = b₁(z)·x + b₂·z, the slope of z is taken at the mean of x: it is b₂ + E(∂b₁/∂z)·E(x)."""
        rows, effects, causes = self.paths.paths
        slopes = values[rows]
        # Each parameter's outcome, and the mean of what it multiplies.
        terms = {row: (i, mean[j]) for row, i, j in self.ram.paths}
        terms |= {row: (i, 1.0) for row, i, _ in self.ram.intercepts}
        for row, function in zip(self.derived_rows.tolist(), self.link.functions, strict=True):
            if row not in terms:
                continue
            outcome, multiplier = terms[row]
            for path in np.flatnonzero(effects == outcome):
                name = self.ram.variables[causes[path]]
                if name in self.data:
                    _, by_moderator = function.at(values, self.data, len(self.shares), [f"data({name})"])
                    slopes[path] += multiplier * (self.shares @ by_moderator[:, 0])
        return np.where(slopes == 0, 0.0, slopes * sd[causes] / sd[effects])

    def implied(self, values: Array) -> Implied:
        values[self.derived_rows] = self.shares @ self.varying(values)
        return _AtMeans(self, values)

    def jacobian(self, slopes: Array) -> Array:
        """The moderated parameters × `rows`, for these slopes along the ties. Leading axes are a batch."""
        link = self.link
        jacobian = np.zeros((*slopes.shape[:-1], len(self.derived_rows), len(self.rows)))
        varying = slice(link.constant_count, None)
        jacobian[..., link.tie_parameters, self.tie_places[varying]] = slopes[..., varying]
        return jacobian

    def states(self, values: Array) -> Iterator[tuple[slice, PathState]]:
        """Some profiles at a time, with their own matrices."""
        varying = self.varying(values)
        for part in chunks(len(varying), len(values) + len(self.ram.variables) ** 2):
            yield part, PathState(self.paths, self.link.by_profile(values, varying[part]))

    def hidden_faults(self, values: Array) -> list[str]:
        """A variance may be negative, or a correlation beyond 1, in some rows only."""
        _, first, second = self.paths.covariances[:, np.isin(self.paths.covariances[0], self.derived_rows)]
        if not len(first):
            return []
        negative = np.zeros(len(self.ram.variables))
        impossible = 0.0
        for part, state in self.states(values):
            residual_cov = np.nan_to_num(state.residual_cov)
            negative += self.shares[part] @ (diagonal(residual_cov) < -_ROUNDING * np.abs(diagonal(state.cov)))
            impossible += self.shares[part] @ (np.linalg.eigvalsh(correlation(residual_cov))[:, 0] < -_ROUNDING)
        names = self.ram.variables
        found = [f"{names[i]} has a negative variance in {_share(negative[i])}" for i in np.flatnonzero(negative)]
        if found or not impossible:
            return found
        involved = listing(names[i] for i in np.union1d(first, second))
        return [f"the variances and covariances of {involved} are impossible in {_share(impossible)}"]

    def averaged_moments(self, values: Array) -> tuple[Array, Array]:
        """The mean of the rows' own covariances, plus the covariance of their own means."""
        means = np.empty((len(self.shares), len(self.ram.variables)))
        within = np.zeros((len(self.ram.variables),) * 2)
        for part, state in self.states(values):
            means[part], cov = self._given_observed(state, part)
            within += np.tensordot(self.shares[part], cov, 1)
        mean = self.shares @ means
        deviations = means - mean
        return mean, within + deviations.T * self.shares @ deviations

    def _given_observed(self, state: PathState, part: slice) -> tuple[Array, Array]:
        """The moments given the fixed covariates, and the moderators that the model also has as variables."""
        given = self._given
        if not len(given):
            return state.mean, state.cov
        precision, _ = precision_and_log_scale(submatrix(state.cov, given, given), self._given_present[part])
        with_given = state.cov.take(given, -1)
        slopes = with_given @ precision
        mean = state.mean + times_vector(slopes, self._given_values[part] - state.mean.take(given, -1))
        return mean, state.cov - slopes @ transposed(with_given)


def _share(share: float) -> str:
    return f"{100 * share:.3g}% of the rows"


class _AtMeans(Implied):
    """The linear model that has each moderated parameter at its mean."""

    def __init__(self, block: ModeratedBlock, values: Array) -> None:
        super().__init__(block.layout, PathState(block.paths, values))
        self._block = block

    def derived_jacobian(self) -> Array:
        _, slopes = self._block.with_slopes(self.paths.values)
        return self._block.jacobian(self._block.shares @ slopes)
