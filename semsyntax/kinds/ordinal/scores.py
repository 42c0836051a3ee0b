"""Empirical Bayes modes of the factors, given ordinal answers (Samejima 1969; Muthén 2004, appendix 11)."""

import numpy as np
from scipy.special import log_ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, warn
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, pseudo_inverse, submatrix, unit_scale
from semsyntax.common.wording import listing
from semsyntax.engine.fitted import FittedModel

_FAR = 1e4
_MAX_STEPS = 100


class OrdinalScorer:
    """Maximizes the normal prior of the factors, given the continuous variables, times the items' probits."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        ram = fitted.model.blocks[index].ram
        self.where = fitted.samples[index].where
        self.state = fitted.reported.implied[index].paths
        self.p = ram.p
        self.names = np.array(ram.variables)
        self.factors = np.arange(len(fitted.table.blocks[index].roles.observed), len(ram.variables))
        self.items = np.unique([cell.i for cell in ram.thresholds]).astype(np.intp)
        self.continuous = np.setdiff1d(np.arange(ram.p), self.items)
        self.cuts = np.full((len(self.items), max((cell.j for cell in ram.thresholds), default=0) + 3), np.inf)
        self.cuts[:, 0] = -np.inf
        for row, i, j in ram.thresholds:
            self.cuts[self.items.searchsorted(i), j + 1] = fitted.reported.values[row]
        if (crossed := (self.cuts[:, 1:] < self.cuts[:, :-1]).any(1)).any():
            self._refuse(f"the thresholds of {listing(self.names[self.items[crossed]])} do not rise")
        self._warned = False

    def scores(self, values: Array) -> Array:
        """`values` holds the modelled variables, then the covariates."""
        found = np.empty((len(values), len(self.factors)))
        present = ~np.isnan(values[:, self.continuous])
        if present.all():
            return self._given(values, self.continuous)
        patterns, member = np.unique(present, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            rows = member.ravel() == number
            found[rows] = self._given(values[rows], self.continuous[pattern])
        return found

    def _given(self, values: Array, known: Array) -> Array:
        """The scores of rows that have the `known` continuous variables."""
        state = self.state
        factors = self.factors
        items = self.items
        mean = state.mean + values[:, self.p :] @ state.total[:, self.p : factors[0]].T
        slopes = pseudo_inverse(submatrix(state.cov, known, known))[0] @ state.cov[known]
        mean = mean + (values[:, known] - mean[:, known]) @ slopes
        cov = state.cov - state.cov[:, known] @ slopes

        # The factors are their mean plus root·u, for independent standard normal u.
        scale = unit_scale(submatrix(state.cov, factors, factors))
        sizes, axes = np.linalg.eigh(submatrix(cov, factors, factors) * outer(scale, scale))
        if sizes[0] < -1e-8:
            self._refuse("the covariance matrix of the factors is not positive definite")
        axes = axes[:, sizes > 1e-10]
        sizes = np.sqrt(sizes[sizes > 1e-10])
        root = axes * sizes / scale[:, None]
        loadings = submatrix(cov, items, factors) * scale @ axes / sizes
        sd = self._residual_sds(submatrix(cov, items, items) - loadings @ loadings.T)

        answered = ~np.isnan(values[:, items])
        codes = np.where(answered, values[:, items], 0).astype(np.intp)
        item = np.arange(len(items))
        lower = np.where(answered, (self.cuts[item, codes] - mean[:, items]) / sd, -_FAR).clip(-_FAR)
        upper = np.where(answered, (self.cuts[item, codes + 1] - mean[:, items]) / sd, _FAR).clip(None, _FAR)
        found = mean[:, factors]
        for part in chunks(len(values), len(sizes) ** 2) if len(sizes) else ():
            found[part] += _modes(lower[part], upper[part], loadings / sd[:, None]) @ root.T
        return found

    def _residual_sds(self, cov: Array) -> Array:
        names = self.names[self.items]
        total = self.state.cov.diagonal()[self.items]
        if (certain := cov.diagonal() <= 1e-9 * total).any():
            self._refuse(f"the residual variance of {listing(names[certain])} is not positive")
        sd = np.sqrt(cov.diagonal())
        pairs = np.argwhere(np.triu(np.abs(cov / outer(sd, sd)) > 1e-6, 1))
        if len(pairs) and not self._warned:
            self._warned = True
            warn(
                f"The factor scores{self.where} take the ordinal items to be independent given the factors, and "
                f"so leave out the covariance of {listing(f'{names[i]} with {names[j]}' for i, j in pairs)}."
            )
        return sd

    def _refuse(self, reason: str) -> None:
        raise EstimationError(f"Factor scores cannot be computed{self.where}: {reason}.")


def _modes(lower: Array, upper: Array, loadings: Array) -> Array:
    """For each row, the u that maximizes Σ log P(lower < loadings·u + z < upper) − u·u/2, by Newton steps."""
    size = loadings.shape[1]
    squares = outer(loadings, loadings).reshape(len(loadings), size * size)
    modes, steps = np.zeros((2, len(lower), size))
    best = np.full(len(lower), -np.inf)
    rows = np.arange(len(lower))
    for _ in range(_MAX_STEPS):
        trial = modes[rows] + steps[rows]
        shift = trial @ loadings.T
        logs, slopes, bends = _probit_terms(lower[rows] - shift, upper[rows] - shift)
        value = logs.sum(1) - (trial**2).sum(1) / 2
        better = value >= best[rows] - 1e-10 * (1 + np.abs(value))
        steps[rows[~better]] /= 2
        moved = rows[better]
        modes[moved], best[moved] = trial[better], value[better]
        hessian = (bends[better] @ squares).reshape(-1, size, size) + np.eye(size)
        steps[moved] = np.linalg.solve(hessian, (slopes[better] @ loadings - modes[moved])[..., None])[..., 0]
        rows = rows[np.abs(steps[rows]).max(1) > 1e-6]
        if not len(rows):
            break
    modes[rows] = np.nan
    return modes + steps


def _probit_terms(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """log(Φ(upper − t) − Φ(lower − t)) at t = 0, its derivative, and minus its second derivative."""
    # In the lower tail the difference does not cancel.
    mirrored = lower + upper > 0
    high = log_ndtr(np.where(mirrored, -lower, upper))
    low = log_ndtr(np.where(mirrored, -upper, lower))
    logs = high + np.log1p(-np.exp(np.clip(low - high, -700, -1e-15)))
    at_lower, at_upper = (np.exp(np.maximum(-0.5 * z * z - logs, -300)) / np.sqrt(2 * np.pi) for z in (lower, upper))
    slopes = at_lower - at_upper
    return logs, slopes, np.clip(slopes**2 + upper * at_upper - lower * at_lower, 0, 1)
