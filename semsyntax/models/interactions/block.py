"""One group's model with products or moderated parameters, compiled."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import correlation, diagonal, submatrix, times_vector, transposed
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.layout import layout_of
from semsyntax.data.sample import GroupSample
from semsyntax.likelihood.casewise import Formula, Moderators, casewise_values
from semsyntax.likelihood.moderation import moderator_values
from semsyntax.models.interactions.products import Products, expanded, product_moments
from semsyntax.spec.compiler.blocks import CompiledBlock, Implied, ModeratedCell
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathModel, PathState
from semsyntax.spec.ram import Ram

# An estimate at a bound of zero may miss it by rounding.
_ROUNDING = 1e-8


class Profiles(NamedTuple):
    """The distinct values that a group's cases have on the moderators and the fixed covariates."""

    moderators: Moderators
    places: Array
    """Where the fixed covariates stand in the RAM, and the moderators that are variables of the model too."""
    values: Array
    """Profiles × those variables, with 0 for a missing value."""
    present: Array
    shares: Array
    """Each profile's share of the sample."""


class InteractionBlock(CompiledBlock):
    """`implied` gives only the linear part, whose residual covariances show whether a solution is admissible.

    There a product is a variable without causes, variance or mean, and a moderated parameter has its mean over the
    cases, which is also what the parameter table holds.
    """

    is_linear = False
    has_derived_errors = True

    def __init__(
        self, ram: Ram, free: Collection[int], products: Products, formulas: Mapping[int, Formula], sample: GroupSample
    ) -> None:
        self.ram = ram
        self.products = products
        self.formulas = formulas
        self.sample = sample
        self.layout = layout_of(ram.p, True)
        self.paths = PathModel(ram, {*free, *formulas})
        inputs = (index for formula in formulas.values() for index in formula.inputs.values())
        self.rows = np.array(
            [index for index in dict.fromkeys([*self.paths.rows.tolist(), *inputs]) if index in free], dtype=np.intp
        )
        self.derived_indices = np.array(list(formulas), dtype=np.intp)

    @property
    def moderated_cells(self) -> Mapping[int, ModeratedCell]:
        return {index: ModeratedCell(formula.columns, formula.value) for index, formula in self.formulas.items()}

    def moderators(self, cases: Cases) -> Moderators:
        """Their values in the columns that this group's formulas read."""
        by_name = moderator_values(cases, self.sample.raw())
        return {name: by_name[name] for formula in self.formulas.values() for name in formula.columns}

    @lazy
    def profiles(self) -> Profiles:
        sample = self.sample
        cases = sample.raw()
        moderators = self.moderators(cases)
        in_model = [sample.names.index(name) for name in moderators if name in sample.names]
        places = np.union1d(sample.covariates, in_model).astype(np.intp)
        given = cases.values[:, places]
        distinct, codes = distinct_rows(np.column_stack([*moderators.values(), np.nan_to_num(given), ~np.isnan(given)]))
        columns, values, present = np.split(distinct, np.cumsum([len(moderators), len(places)]), 1)
        shares = np.bincount(codes, cases.weights) / cases.total
        return Profiles(dict(zip(moderators, columns.T, strict=True)), places, values, present > 0, shares)

    def moderated_values(self, values: Array, profiles: Array | slice = slice(None)) -> Array:
        """Profiles × the moderated parameters."""
        moderators, count = self._moderators_in(profiles)
        by_formula = [np.broadcast_to(formula.value(values, moderators), count) for formula in self.formulas.values()]
        return np.reshape(by_formula, (len(by_formula), count)).T

    def moderated_jacobian(self, values: Array, profiles: Array | slice = slice(None)) -> Array:
        """Profiles × the moderated parameters × `rows`."""
        moderators, count = self._moderators_in(profiles)
        columns = {index: column for column, index in enumerate(self.rows.tolist())}
        jacobian = np.zeros((count, len(self.formulas), len(columns)))
        for place, formula in enumerate(self.formulas.values()):
            free = {name: columns[index] for name, index in formula.inputs.items() if index in columns}
            jacobian[:, place, list(free.values())] = formula.derivatives(values, moderators, count, list(free))
        return jacobian

    def _moderators_in(self, profiles: Array | slice) -> tuple[Moderators, int]:
        moderators = {name: column[profiles] for name, column in self.profiles.moderators.items()}
        return moderators, len(self.profiles.shares[profiles])

    def table_values(self, values: Array, profiles: Array | slice) -> Array:
        """Profiles × the parameter table. Without formulas, one set of values serves all profiles."""
        moderators, count = self._moderators_in(profiles)
        return casewise_values(values, self.formulas, moderators, count if self.formulas else 1)

    def _states(self, values: Array) -> Iterator[tuple[slice, PathState]]:
        """Some profiles at a time, with their matrices."""
        for part in chunks(len(self.profiles.shares), len(values) + self.paths.size**2):
            yield part, PathState(self.paths, self.table_values(values, part))

    def implied(self, values: Array) -> Implied:
        if not self.formulas:
            return Implied(self.layout, PathState(self.paths, values))
        values[self.derived_indices] = self.profiles.shares @ self.moderated_values(values)
        return _AtMeans(self, values)

    def scales(self, scales: Array) -> Array:
        with_products = scales.copy()
        for place, parts in self.products.items():
            with_products[place] = scales[list(parts)].prod()
        return with_products

    def averaged_moments(self, values: Array) -> tuple[Array, Array]:
        """All variables' means and covariances: the mean of the profiles' covariances, plus that of their means."""
        profiles = self.profiles
        places = profiles.places
        means = np.empty((len(profiles.shares), self.paths.size))
        within = np.zeros((self.paths.size,) * 2)
        for part, state in self._states(values):
            with_given = state.cov.take(places, -1)
            if profiles.present.all() and len(places) == len(self.sample.covariates):
                # The same regression without an inverse, which a year and its square would spoil.
                slopes = state.total.take(places, -1)
            else:
                precision, _ = precision_and_log_scale(submatrix(state.cov, places, places), profiles.present[part])
                slopes = with_given @ precision
            linear_mean = state.mean + times_vector(slopes, profiles.values[part] - state.mean.take(places, -1))
            linear_cov = state.cov - slopes @ transposed(with_given)
            means[part], cov = product_moments(self.products, state.total, linear_mean, linear_cov)
            within += (profiles.shares[part, None, None] * cov).sum(0)
        mean = profiles.shares @ means
        deviations = means - mean
        return mean, within + deviations.T * profiles.shares @ deviations

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The same, but with the fixed covariates' covariances of `values`, which differ in a bootstrap draw."""
        mean, cov = self.averaged_moments(values)
        given = self.sample.covariates
        state = PathState(self.paths, values)
        effects = state.total.take(given, -1)
        excess = submatrix(state.cov, given, given) - submatrix(cov, given, given)
        mean = mean + effects @ (state.mean[given] - mean[given])
        return mean, cov + effects @ excess @ transposed(effects)

    @lazy
    def terms(self) -> list[tuple[int, ...]]:
        """Each variable as a product of others, or of itself alone. Products of observed variables count too."""
        places = {name: place for place, name in enumerate(self.ram.variables)}
        terms = []
        for name, place in places.items():
            parts = name.split(":")
            is_product = all(part in places for part in parts)
            terms.append(tuple(sorted(places[part] for part in parts)) if is_product else (place,))
        return terms

    def standardized_slopes(self, values: Array, mean: Array, sd: Array) -> Array:
        """Each path's coefficient when all variables are centred at `mean` and divided by `sd`.

        In y = b₁·x + b₂·z + b₃·x·z, that of x is (b₁ + b₃·E(z))·sd(x)/sd(y) (Wen, Marsh and Hau 2010). Likewise in
        y = b₁(z)·x + b₂·z, the slope of z is b₂ + E(∂b₁/∂z)·E(x).
        """
        ram = self.ram
        terms = self.terms
        centred: dict[tuple[int, tuple[int, ...]], Array | float] = defaultdict(float)
        for index, outcome, cause in ram.paths:
            for term, coefficient in expanded(terms[cause], mean).items():
                centred[outcome, term] += values[index] * coefficient
        multipliers = [(index, outcome, mean[cause]) for index, outcome, cause in ram.paths]
        multipliers += [(index, outcome, 1.0) for index, outcome, _ in ram.intercepts]
        for index, outcome, multiplier in multipliers:
            for name in self.formulas[index].columns if index in self.formulas else ():
                if name in ram.variables:
                    moderators, count = self._moderators_in(slice(None))
                    by_moderator = self.formulas[index].derivatives(values, moderators, count, [f"data({name})"])
                    centred[outcome, (ram.variables.index(name),)] += multiplier * (
                        self.profiles.shares @ by_moderator[:, 0]
                    )
        slopes = np.array([centred[outcome, terms[cause]] for _, outcome, cause in ram.paths])
        ratios = np.array([sd[list(terms[cause])].prod() / sd[outcome] for _, outcome, cause in ram.paths])
        return np.where(slopes == 0, 0.0, slopes * ratios)

    def hidden_faults(self, values: Array) -> list[str]:
        """A variance may be negative, or a correlation beyond 1, for some cases only."""
        _, first, second = self.paths.covariances[:, np.isin(self.paths.covariances[0], self.derived_indices)]
        if not len(first):
            return []
        negative = np.zeros(self.paths.size)
        impossible = 0.0
        for part, state in self._states(values):
            shares = self.profiles.shares[part]
            residual_cov = np.nan_to_num(state.residual_cov)
            negative += shares @ (diagonal(residual_cov) < -_ROUNDING * np.abs(diagonal(state.cov)))
            impossible += shares @ (np.linalg.eigvalsh(correlation(residual_cov))[:, 0] < -_ROUNDING)
        names = self.ram.variables
        faults = [f"{names[i]} has a negative variance in {_share(negative[i])}" for i in np.flatnonzero(negative)]
        if faults or not impossible:
            return faults
        involved = listing(names[i] for i in np.union1d(first, second))
        return [f"the variances and covariances of {involved} are impossible in {_share(impossible)}"]


def _share(share: float) -> str:
    return f"{100 * share:.3g}% of the cases"


class _AtMeans(Implied):
    """The linear model that has each moderated parameter at its mean."""

    def __init__(self, block: InteractionBlock, values: Array) -> None:
        super().__init__(block.layout, PathState(block.paths, values))
        self._block = block

    def derived_jacobian(self) -> Array:
        return np.tensordot(self._block.profiles.shares, self._block.moderated_jacobian(self.paths.values), 1)


def interaction_blocks(model: Model) -> list[InteractionBlock]:
    return [block for block in model.blocks if isinstance(block, InteractionBlock)]
