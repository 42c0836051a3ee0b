"""Standardized estimates and R² by level, with the variances of Rights and Sterba (2019).

A covariate at level 1 only is x = μ + x_B + x_W. An outcome y = u + s·x + e then has the part s·x_W + e within
clusters, and the part u + s·μ + s·x_B between them. Each level is standardized by the variances of those parts, so
nothing but the means depends on the origin of x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import diagonal, general_inverse, pseudo_inverse, submatrix, transposed
from semsyntax.common.patterns import Grouping
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.twolevel.clusters import ClusteredCases
from semsyntax.models.twolevel.levels import exogenous, slopes_of
from semsyntax.models.twolevel.model_type import TwoLevel
from semsyntax.models.twolevel.products import LevelBlock, places_in
from semsyntax.models.twolevel.results import groups_of
from semsyntax.results.diagnostics.regression_surface import product_parts
from semsyntax.results.standardized import Standardizer, level_variances, standardizer_of
from semsyntax.spec.compiler.blocks import CompiledBlock
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathState

# In units of a parameter's standard error in a sample of one.
_STEP = 1e-5
# The level of the tests that covariates have no between part, and its critical value in the Tracy-Widom law.
_ALPHA = 0.001
_TRACY_WIDOM = 3.27
# A share of variance below this is rounding.
_NEGLIGIBLE = 1e-9


@standardizer_of.register(TwoLevel)
def _standardizer(fitted: FittedModel, kind: str) -> Standardizer:
    model = fitted.reported.model
    groups = [_Decomposition(model, 2 * number, group.clustered) for number, group in enumerate(groups_of(fitted))]
    if fitted.settings.model_type.is_linear and not any(group.parts for group in groups):
        return standardizer_of.usual(fitted, kind)
    return _TwoLevelStandardizer(model, kind, groups, fitted.reported.values)


@level_variances.register(TwoLevel)
def _level_variances(fitted: FittedModel, index: int) -> Callable[[Array], Array] | None:
    number, is_between = divmod(index, 2)
    group = _Decomposition(fitted.reported.model, 2 * number, groups_of(fitted)[number].clustered)
    if group.parts is None and not len(group.slopes):
        return None
    if not group.within.is_linear:
        _check_products(group, fitted.reported.values)
    if is_between:
        return lambda values: diagonal(group.between_state(values).cov)
    # A covariate that is constant within clusters has no standardized effect there.
    is_constant = np.isin(np.arange(group.within.paths.size), group.constant)
    return lambda values: np.where(is_constant, np.nan, diagonal(group.within_state(group.within_values(values)).cov))


class _TwoLevelStandardizer(Standardizer):
    def __init__(self, model: Model, kind: str, groups: list["_Decomposition"], values: Array) -> None:
        super().__init__(model, kind)
        self.groups = groups
        self.scales_observed = kind != "std_lv"
        self.has_products = not model.blocks[0].is_linear
        self.also_explained = []
        for group in groups:
            if self.has_products:
                _check_products(group, values)
            if group.parts is not None:
                # The covariates' between parts explain some of the between parts of the variables that they affect.
                effects = submatrix(group.at_mean_slopes(values).total, group.split_within, group.x)
                affected = group.split_within[effects.any(1)]
                self.also_explained += [(group.index + 1, group.within.ram.variables[i]) for i in affected]

    @np.errstate(all="ignore")
    def values(self, values: Array) -> Array:
        if self.has_products and values.ndim > 1:
            return np.apply_along_axis(self.values, -1, values)
        standardized = np.zeros(values.shape)
        for group in self.groups:
            within = group.within_values(values)
            within_state = group.within_state(within)
            self.blocks[group.index].write_for(within, within_state, standardized)
            between = group.between_state(values)
            self.blocks[group.index + 1].write_for(between.values, between, standardized)
            if self.has_products:
                self._write_products(group, within_state, between, standardized)
            if len(group.constant):
                self._write_constant(group, values, between, standardized)
        return np.concatenate([standardized, self.formulas.defined(standardized)], -1)

    def _write_products(
        self, group: "_Decomposition", within: PathState, between: PathState, standardized: Array
    ) -> None:
        """A product is divided by the standard deviations of its parts, each at its level.

        A part's slope is that at the mean of the other (Wen, Marsh and Hau 2010).
        """
        lower, upper = group.within, group.between
        assert isinstance(lower, LevelBlock) and isinstance(upper, LevelBlock)
        within_sd = np.where(self.blocks[group.index].keeps_unit, 1.0, np.sqrt(within.cov.diagonal()))
        between_sd = np.where(self.blocks[group.index + 1].keeps_unit, 1.0, np.sqrt(between.cov.diagonal()))
        averaged = lower.at_mean_moderators(within.values)
        standardized[lower.paths.paths[0]] = lower.standardized_slopes(averaged, within.mean, within_sd)
        standardized[upper.paths.paths[0]] = upper.standardized_slopes(between.values, between.mean, between_sd)
        standardized[group.slope_indices] = 0.0
        ratios = within_sd[group.covariates] * between_sd[group.slopes] / within_sd[group.outcomes]
        indices = group.product_indices
        standardized[indices] = within.values[indices] * ratios[len(group.slope_indices) :]

    def _write_constant(self, group: "_Decomposition", values: Array, between: PathState, standardized: Array) -> None:
        """A covariate that is constant within clusters works at level 2, wherever it is written."""
        block = self.blocks[group.index]
        ram = group.within.ram
        constant = group.constant
        by_totals = np.zeros(values.shape)
        block.write(values, by_totals)
        cells = (*ram.paths, *ram.covariances, *ram.intercepts)
        indices = [index for index, i, j in cells if i in constant or j in constant]
        standardized[..., indices] = by_totals[..., indices]
        total_variances = diagonal(block.state(values).cov)
        between_places = dict(zip(group.split_within.tolist(), group.split_between, strict=True))
        for index, i, j in ram.paths:
            if j in constant and i in between_places and self.scales_observed:
                between_variance = diagonal(between.cov)[..., between_places[i]]
                standardized[..., index] *= np.sqrt(total_variances[..., i] / between_variance)

    def jacobian(self, fitted: FittedModel) -> Array:
        """By central differences: the variances of each level depend on both blocks."""
        steps = _STEP * fitted.parameter_scale
        values = fitted.reported.values
        moves = (fitted.reported.jacobian(np.arange(len(values))) * steps).T
        ahead = self.values(values + moves)
        behind = self.values(values - moves)
        change = ahead - behind
        # An exogenous variable's standardized variance is 1 whatever θ is.
        change[np.abs(change) < 1e-14 * np.abs(ahead)] = 0.0
        return change.T / (2 * steps)


def _check_products(group: "_Decomposition", values: Array) -> None:
    """Raise an error where the variances cannot be divided between the levels."""
    lower, upper = group.within, group.between
    assert isinstance(lower, LevelBlock) and isinstance(upper, LevelBlock)
    if upper.products and len(group.slopes):
        raise EstimationError(
            "Standardized estimates and R-square are not implemented for a product at level 2 beside a random slope "
            "or a cross-level product. Report the unstandardized estimates."
        )
    if group.parts is not None and submatrix(group.at_mean_slopes(values).cov, lower.product_parts, group.x).any():
        raise EstimationError(
            "Standardized estimates and R-square are not implemented where a product depends on covariates at level 1 "
            f"({listing(lower.ram.variables[place] for place in group.x)}) that vary between clusters. Centre those "
            "within clusters, and use their cluster means, as columns of their own, at level 2."
        )


class _CovariateParts(NamedTuple):
    """The covariates at level 1 only, as x = μ + Γ·w + r + x_W, for the covariates w at level 2 only."""

    to_within: Array
    """The matrix M for which Cov(x_W) = M·Cov(x)·Mᵀ."""
    on_level_2: Array
    """Γ."""
    residual_cov: Array
    """Cov(r), where r is the rest of the between part."""
    is_constant: Array
    """Which covariates have no within part."""


def _covariate_parts(x: Array, w: Array, cases: ClusteredCases, always: bool) -> _CovariateParts | None:
    """By analysis of variance of the complete cases, with Cov(r) kept positive semidefinite.

    None if the data agree with the model, which gives x no between part, unless they are `always` to be split.
    """
    complete = ~np.isnan(x).any(1) & ~np.isnan(w).any(1)
    _, cluster = np.unique(cases.cluster[complete], return_inverse=True)
    weights = np.ones(len(cluster)) if cases.overall_weights is None else cases.overall_weights[complete]
    sizes = np.bincount(cluster, weights)
    n = sizes.sum()
    # The expected sum of squares within clusters is this multiple of the variance. Without weights it is N − J.
    within_df = n - (np.bincount(cluster, weights**2) / sizes).sum()
    if not 0 < x.shape[1] < within_df or len(sizes) < 2:
        return None
    root = np.sqrt(weights)[:, None]
    x = root * (x[complete] - weights @ x[complete] / n)
    w = root * (w[complete] - weights @ w[complete] / n)
    cluster_means = Grouping(cluster, len(sizes)).totals(root * x) / sizes[:, None]
    deviations = x - root * cluster_means[cluster]
    total = x.T @ x / n
    within = deviations.T @ deviations / n
    precision, null_space = pseudo_inverse(total)
    if null_space.size:
        return None
    on_level_2 = x.T @ w @ pseudo_inverse(w.T @ w)[0]
    explained = on_level_2 @ w.T @ x / n

    largest_share = 1 - linalg.eigvalsh(within, total)[0]
    is_clustered = largest_share > _critical_root(x.shape[1], max(n - within_df - 1, 1), within_df)
    pillai_trace = np.vdot(precision, explained)
    depends_on_level_2 = w.size and special.chdtrc(on_level_2.size, n * pillai_trace) < _ALPHA
    if not (always or is_clustered or depends_on_level_2):
        return None

    unexplained = total - explained
    between_shares, vectors = linalg.eigh(unexplained - within * n / within_df, unexplained + _NEGLIGIBLE * total)
    basis = general_inverse(vectors).T
    residual_cov = (basis * np.maximum(between_shares, 0.0)) @ basis.T
    within_shares, vectors = linalg.eigh(unexplained - residual_cov, total)
    to_within = total @ (vectors * np.sqrt(np.maximum(within_shares, 0.0))) @ vectors.T
    return _CovariateParts(to_within, on_level_2, residual_cov, within.diagonal() < _NEGLIGIBLE * total.diagonal())


def _critical_root(variables: int, between_df: float, within_df: float) -> float:
    """For Roy's largest root, which no shift or recombination of the variables changes (Johnstone 2008)."""
    df = between_df + within_df - 1
    gamma, phi = 2 * np.arcsin(np.sqrt((np.sort([variables, between_df]) - 0.5) / df))
    centre = 2 * np.log(np.tan((phi + gamma) / 2))
    scale = np.cbrt(16 / (df**2 * np.sin(phi + gamma) ** 2 * np.sin(phi) * np.sin(gamma)))
    return float(special.expit(centre + scale * _TRACY_WIDOM))


class _Decomposition:
    """One group's two blocks, and what the covariates and the random slopes of level 1 add to each."""

    def __init__(self, model: Model, index: int, cases: ClusteredCases) -> None:
        self.index = index
        self.within, self.between = model.blocks[index : index + 2]
        lower = self.within.ram
        upper = self.between.ram
        variables = cases.variables
        within, between = model.table.blocks[index : index + 2]
        x_names = exogenous(within, variables.within_only)
        w_names = exogenous(between, variables.by_cluster)
        x = cases.by_case[:, [variables.by_case.index(name) for name in x_names]]
        w = cases.by_cluster[:, [variables.by_cluster.index(name) for name in w_names]]
        # Whether a cross-level product has a between part depends on the origin of its covariate.
        has_cross_level_product = any(part in w_names for name in x_names for part in product_parts(name))
        self.parts = _covariate_parts(x, w[cases.cluster], cases, always=has_cross_level_product)
        self.x = places_in(lower, x_names)
        self.constant = self.x[:0] if self.parts is None else self.x[self.parts.is_constant]
        """The covariates that are constant within clusters."""
        self.w = places_in(upper, w_names)
        self.split_within = places_in(lower, variables.split)
        self.split_between = places_in(upper, variables.split)

        random_slopes = slopes_of(within)
        path_indices = {(lower.variables[i], lower.variables[j]): index for index, i, j in lower.paths}
        self.slope_indices = [path_indices[slope.outcome, slope.covariate] for slope in random_slopes]
        # A cross-level product is a further random slope: its moderator times its coefficient.
        products = self.within.cross_level if isinstance(self.within, LevelBlock) else {}
        self.product_indices = list(products)
        slopes = [*random_slopes, *products.values()]
        self.slopes = places_in(upper, [slope.name for slope in slopes])
        self.outcomes = places_in(lower, [slope.outcome for slope in slopes])
        self.covariates = places_in(lower, [slope.covariate for slope in slopes])
        self.counterparts = [
            (place, upper.variables.index(factor), variables.split.index(indicators[0]))
            for place, slope in enumerate(slopes)
            for factor, indicators in between.roles.indicators.items()
            if set(indicators) == set(within.roles.indicators.get(slope.outcome, ()))
            if indicators and set(indicators) <= set(variables.split)
        ]
        """For a slope on a factor: its place, the factor with the same indicators at level 2, and an indicator."""

    def at_mean_slopes(self, values: Array) -> PathState:
        """Level 1, with each random slope at its mean."""
        averaged = values.copy()
        slopes = self.slopes[: len(self.slope_indices)]
        averaged[..., self.slope_indices] = _state(self.between, values).mean.take(slopes, -1)
        return _state(self.within, averaged)

    def slope_effects(self, within: PathState) -> Array:
        """R, the total effects of each slope times its covariate on the variables of level 1."""
        effects = within.total.take(self.outcomes, -1)
        effects[..., len(self.slope_indices) :] *= within.values[..., None, self.product_indices]
        return effects

    def slope_variation(self, values: Array, within: PathState, cov: Array) -> Array:
        """R·(T ∘ cov)·Rᵀ, for the slopes' covariances T, their total effects R and the covariates' `cov`."""
        of_slopes = submatrix(_state(self.between, values).cov, self.slopes, self.slopes)
        return _transformed(self.slope_effects(within), of_slopes * cov)

    def within_values(self, values: Array) -> Array:
        """The covariances of level 1 without what is due to the covariates' between parts."""
        if self.parts is None:
            return values
        residual_cov = PathState(self.within.paths, values).residual_cov
        total = submatrix(residual_cov, self.x, self.x)
        on_x = _regression(residual_cov, self.x)
        between = total - _transformed(self.parts.to_within, total)
        indices, i, j = self.within.paths.covariances
        values = values.copy()
        values[..., indices] -= _transformed(on_x, between)[..., i, j]
        return values

    def within_state(self, values: Array) -> PathState:
        """For `within_values`. Its variances are those within a cluster, averaged over the clusters."""
        state = self.at_mean_slopes(values)
        of_covariates = submatrix(state.cov, self.covariates, self.covariates)
        state.cov = state.cov + self.slope_variation(values, state, of_covariates)
        return state

    def between_state(self, values: Array) -> PathState:
        """Level 2 at the covariates' means. Its variances include what the covariates' between parts explain."""
        within = self.at_mean_slopes(values)
        state = _state(self.between, values)
        if len(self.slopes):
            state = self._at_covariate_means(state, within)
        if self.parts is None:
            return state
        on_x = np.zeros((*state.cov.shape[:-1], len(self.x)))
        on_x[..., self.split_between, :] = _regression(within.cov, self.x).take(self.split_within, -2)
        on_w = self.parts.on_level_2
        of_x = _transformed(on_w, submatrix(state.cov, self.w, self.w)) + self.parts.residual_cov
        mixed = on_x @ on_w @ state.cov.take(self.w, -2)
        state.cov = state.cov + mixed + transposed(mixed) + _transformed(on_x, of_x)

        is_covariate = np.equal.outer(self.covariates, self.x)
        by_slopes = self.slope_variation(values, within, _transformed(is_covariate, of_x))
        split = self.split_between
        state.cov[..., split[:, None], split] += submatrix(by_slopes, self.split_within, self.split_within)
        return state

    def _at_covariate_means(self, state: PathState, within: PathState) -> PathState:
        """The level's parameters for u + s·μ in place of each random intercept u, as if the covariates were centred."""
        means = within.mean.take(self.covariates, -1)
        on_slopes = np.zeros((*state.cov.shape[:-1], len(self.slopes)))
        effects = self.slope_effects(within).take(self.split_within, -2)
        on_slopes[..., self.split_between, :] = effects * means[..., None, :]
        for slope, factor, indicator in self.counterparts:
            i = self.split_between[indicator]
            on_slopes[..., factor, slope] = on_slopes[..., i, slope] / state.total[..., i, factor]
        identity = state.model.identity
        cov = _transformed(identity + on_slopes @ identity[self.slopes], state.cov)

        # Each variable's paths change as its regression on its predictors does.
        values = state.values.copy()
        indices, targets, sources = state.model.paths
        for target in np.unique(targets):
            points_to_target = targets == target
            predictors = sources[points_to_target]
            change = _regression(cov, predictors) - _regression(state.cov, predictors)
            values[..., indices[points_to_target]] += np.nan_to_num(change[..., target, :])
        centred = PathState(state.model, values)
        centred.cov = cov
        centred.residual_cov = _transformed(general_inverse(centred.total), cov)
        indices, i, j = state.model.covariances
        sd = np.sqrt(np.abs(diagonal(cov)))
        residuals = centred.residual_cov[..., i, j]
        values[..., indices] = np.where(np.abs(residuals) < _NEGLIGIBLE * sd[..., i] * sd[..., j], 0.0, residuals)
        return centred


def _state(block: CompiledBlock, values: Array) -> PathState:
    """With the means and covariances that any products give."""
    state = PathState(block.paths, values)
    if not block.is_linear:
        state.mean, state.cov = block.moments(values)
    return state


def _transformed(weights: Array, cov: Array) -> Array:
    """Cov(W·v) = W·Cov(v)·Wᵀ."""
    return weights @ cov @ transposed(weights)


def _regression(cov: Array, predictors: Array) -> Array:
    """The slopes of every variable on the predictors."""
    return cov.take(predictors, -1) @ general_inverse(submatrix(cov, predictors, predictors))
