"""Empirical Bayes modes of the factors, given ordinal responses (Samejima 1969; Muthén 2004, appendix 11)."""

import numpy as np
from scipy.special import log_ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, warn
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, pseudo_inverse, submatrix, unit_scale
from semsyntax.common.patterns import distinct_rows
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.ordinal.latent_response import LatentResponse
from semsyntax.models.ordinal.sample import OrdinalSample

_FAR = 1e4
_MAX_STEPS = 100


def excess_means(fitted: FittedModel, index: int) -> Array:
    """How far each variable's implied mean is off, because the covariates' means x̄ are not 0.

    Under diagonal weights, free thresholds and intercepts equal the sample's, which go with the sample's slopes b.
    With the model's slopes β the mean is then off by (β − b)·x̄, which has no bound for a covariate such as a year.
    Less that, the results are those of centred covariates. It is 0 where the model does not just copy the sample.
    """
    sample = fitted.samples[index]
    implied = fitted.point.implied[index]
    assert isinstance(sample, OrdinalSample)
    assert isinstance(implied, LatentResponse)
    layout = sample.layout
    if not layout.k:
        return np.zeros(layout.p)
    excess = (implied.slopes - sample.slopes) @ sample.covariate_moments[1]
    misfit = np.bincount(layout.owner, np.abs(implied.location - sample.location))
    is_copied = misfit < 0.01 * np.abs(excess)
    return np.where(is_copied, excess / implied.scale, 0.0)


class OrdinalScorer:
    """Maximizes the normal prior of the factors, given the continuous variables, times the items' probits."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        ram = fitted.model.blocks[index].ram
        self.where = fitted.samples[index].where
        self.state = fitted.reported.implied[index].paths
        self.p = ram.p
        self.excess_means = excess_means(fitted, index)
        self.names = np.array(ram.variables)
        observed = fitted.table.blocks[index].roles.observed
        self.factors = np.arange(len(observed), len(ram.variables))
        self.items = np.unique([cell.i for cell in ram.thresholds]).astype(np.intp)
        self.continuous = np.setdiff1d(np.arange(ram.p), self.items)
        last_threshold = max((cell.j for cell in ram.thresholds), default=0)
        # Each item's row is −∞, its thresholds, and then ∞.
        self.cuts = np.full((len(self.items), last_threshold + 3), np.inf)
        self.cuts[:, 0] = -np.inf
        for parameter, i, j in ram.thresholds:
            self.cuts[self.items.searchsorted(i), j + 1] = fitted.reported.values[parameter]
        crossed = (self.cuts[:, 1:] < self.cuts[:, :-1]).any(1)
        if crossed.any():
            names = self.names[self.items[crossed]]
            self._fail(f"the thresholds of {listing(names)} do not rise")
        self._warned = False

    def scores(self, values: Array) -> Array:
        """`values` holds the modelled variables, then the covariates."""
        scores = np.empty((len(values), len(self.factors)))
        patterns, pattern_of_case = distinct_rows(~np.isnan(values[:, self.continuous]))
        for number, pattern in enumerate(patterns):
            cases = pattern_of_case == number
            scores[cases] = self._given(values[cases], self.continuous[pattern])
        return scores

    def _given(self, values: Array, known: Array) -> Array:
        """The scores of cases that have the `known` continuous variables."""
        mean, cov = self._conditional_moments(values, known)
        root, loadings = self._standard_form(cov)
        item_cov = submatrix(cov, self.items, self.items)
        sd = self._residual_sds(item_cov - loadings @ loadings.T)
        lower, upper = self._limits(values[:, self.items], mean[:, self.items], sd)

        scores = mean[:, self.factors]
        rank = root.shape[1]
        if not rank:
            return scores
        for part in chunks(len(values), rank**2):
            u = _modes(lower[part], upper[part], loadings / sd[:, None])
            scores[part] += u @ root.T
        return scores

    def _conditional_moments(self, values: Array, known: Array) -> tuple[Array, Array]:
        """Of all variables, given the covariates and y: μ + Ω[:, y]·Ω[y, y]⁻·(y − μ[y]), and what is left of Ω."""
        state = self.state
        covariates = values[:, self.p :]
        covariate_effects = state.total[:, self.p : self.factors[0]]
        mean = state.mean + covariates @ covariate_effects.T
        mean[:, : self.p] -= self.excess_means

        precision, _ = pseudo_inverse(submatrix(state.cov, known, known))
        slopes = precision @ state.cov[known]
        deviations = values[:, known] - mean[:, known]
        explained = state.cov[:, known] @ slopes
        return mean + deviations @ slopes, state.cov - explained

    def _standard_form(self, cov: Array) -> tuple[Array, Array]:
        """The factors are their mean plus root·u, for independent standard normal u. Also the items' loadings on u."""
        factors = self.factors
        scale = unit_scale(submatrix(self.state.cov, factors, factors))
        scaled_cov = submatrix(cov, factors, factors) * outer(scale, scale)
        variances, axes = np.linalg.eigh(scaled_cov)
        if variances[0] < -1e-8:
            self._fail("the covariance matrix of the factors is not positive definite")
        kept = variances > 1e-10
        axes = axes[:, kept]
        sds = np.sqrt(variances[kept])
        root = axes * sds / scale[:, None]
        with_factors = submatrix(cov, self.items, factors) * scale
        return root, with_factors @ axes / sds

    def _limits(self, responses: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        """(τ − mean)/sd, for the thresholds below and above each response. A missing response has no limits."""
        is_present = ~np.isnan(responses)
        codes = np.where(is_present, responses, 0).astype(np.intp)
        item = np.arange(len(self.items))
        lower = (self.cuts[item, codes] - mean) / sd
        upper = (self.cuts[item, codes + 1] - mean) / sd
        lower = np.where(is_present, lower, -_FAR).clip(-_FAR)
        upper = np.where(is_present, upper, _FAR).clip(None, _FAR)
        return lower, upper

    def _residual_sds(self, cov: Array) -> Array:
        names = self.names[self.items]
        total = self.state.cov.diagonal()[self.items]
        certain = cov.diagonal() <= 1e-9 * total
        if certain.any():
            self._fail(f"the residual variance of {listing(names[certain])} is not positive")
        sd = np.sqrt(cov.diagonal())
        correlated = np.abs(cov / outer(sd, sd)) > 1e-6
        pairs = np.argwhere(np.triu(correlated, 1))
        if len(pairs) and not self._warned:
            self._warned = True
            warn(
                f"The factor scores{self.where} take the ordinal items to be independent given the factors, and "
                f"so leave out the covariance of {listing(f'{names[i]} with {names[j]}' for i, j in pairs)}."
            )
        return sd

    def _fail(self, reason: str) -> None:
        raise EstimationError(f"Factor scores cannot be computed{self.where}: {reason}.")


def _modes(lower: Array, upper: Array, loadings: Array) -> Array:
    """For each case, the u that maximizes Σ log P(lower < loadings·u + z < upper) − u·u/2, by Newton steps."""
    size = loadings.shape[1]
    squares = outer(loadings, loadings).reshape(len(loadings), size * size)
    modes, steps = np.zeros((2, len(lower), size))
    best = np.full(len(lower), -np.inf)
    cases = np.arange(len(lower))
    for _ in range(_MAX_STEPS):
        trial = modes[cases] + steps[cases]
        shift = trial @ loadings.T
        logs, slopes, curvatures = _probit_terms(lower[cases] - shift, upper[cases] - shift)
        value = logs.sum(1) - (trial**2).sum(1) / 2
        better = value >= best[cases] - 1e-10 * (1 + np.abs(value))
        steps[cases[~better]] /= 2
        moved = cases[better]
        modes[moved] = trial[better]
        best[moved] = value[better]

        # The gradient is Λᵀ·slopes − u, and minus the Hessian is Λᵀ·diag(curvatures)·Λ + I.
        gradient = slopes[better] @ loadings - modes[moved]
        information = (curvatures[better] @ squares).reshape(-1, size, size) + np.eye(size)
        steps[moved] = np.linalg.solve(information, gradient[..., None])[..., 0]
        unfinished = np.abs(steps[cases]).max(1) > 1e-6
        cases = cases[unfinished]
        if not len(cases):
            break
    modes[cases] = np.nan
    return modes + steps


def _probit_terms(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """log(Φ(upper − t) − Φ(lower − t)) at t = 0, its derivative, and minus its second derivative."""
    # In the lower tail the difference does not cancel.
    mirrored = lower + upper > 0
    high = log_ndtr(np.where(mirrored, -lower, upper))
    low = log_ndtr(np.where(mirrored, -upper, lower))
    log_ratio = np.clip(low - high, -700, -1e-15)
    logs = high + np.log1p(-np.exp(log_ratio))

    # φ(z)/P at both limits.
    exponents = -0.5 * np.square([lower, upper]) - logs
    at_lower, at_upper = np.exp(np.maximum(exponents, -300)) / np.sqrt(2 * np.pi)
    slopes = at_lower - at_upper
    curvatures = slopes**2 + upper * at_upper - lower * at_lower
    return logs, slopes, np.clip(curvatures, 0, 1)
