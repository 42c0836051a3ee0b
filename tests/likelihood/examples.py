"""Small models with products, written straight into RAM cells, and their likelihood by brute force."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.stats import multivariate_normal

from semsyntax.likelihood.composition import Composition, Level
from semsyntax.likelihood.marginal import GroupLikelihood
from semsyntax.models.interactions.products import ordered_products
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Cell, Ram


@dataclass
class Example:
    ram: Ram
    values: np.ndarray

    @property
    def parts(self):
        return {name: name.split(":") for name in self.ram.variables if ":" in name}

    @property
    def free(self):
        return np.flatnonzero(self.values)

    @property
    def products(self):
        return ordered_products(self.ram, self.parts, set(np.flatnonzero(self.values == 0).tolist()))

    def likelihood(self, data, formulas=None, families=None, **moderators):
        """The parameters whose value is 0 are fixed."""
        formulas = formulas or {}
        statuses = [Status.FREE if value else Status.FIXED for value in self.values]
        parameters = [
            SimpleNamespace(status=Status.DERIVED if index in formulas else status, value=0.0, is_loading=False)
            for index, status in enumerate(statuses)
        ]
        columns = dict(zip(self.ram.variables, data.T, strict=False))
        level = Level(self.ram, columns, self.parts, families=families or {}, formulas=formulas, moderators=moderators)
        return GroupLikelihood(Composition(SimpleNamespace(parameters=parameters), [level]))

    def solved(self, shocks):
        """All variables, from their residuals, by iterating the equations."""
        a, _, m = self.ram.matrices(self.values)
        place = self.ram.variables.index
        found = np.zeros(shocks.shape)
        for _ in range(8):
            found = m + found @ a.T + shocks
            for name, parts in self.parts.items():
                found[:, place(name)] = found[:, [place(part) for part in parts]].prod(1)
        return found

    def draw(self, count, seed=0):
        _, s, m = self.ram.matrices(self.values)
        return self.solved(np.random.default_rng(seed).multivariate_normal(0 * m, s, count))

    def dense_log_likelihood(self, row, points=61):
        """The joint density of all residuals, summed over an even grid of all factors and missing values."""
        a, s, m = self.ram.matrices(self.values)
        names = self.ram.variables
        random = np.flatnonzero(s.diagonal())
        start = np.concatenate([row, np.full(len(names) - len(row), np.nan)])
        hidden = [index for index in random if np.isnan(start[index])]
        # A missing indicator integrates to 1.
        leaves = [i for i in hidden if not a[:, i].any() and not any(names[i] in p for p in self.parts.values())]
        hidden = [index for index in hidden if index not in leaves]
        random = np.setdiff1d(random, leaves)
        axis = np.linspace(-6, 6, points)
        grid = np.tile(np.nan_to_num(start), (points ** len(hidden), 1))
        grid[:, hidden] = m[hidden] + axis[np.indices((points,) * len(hidden)).reshape(len(hidden), -1).T]
        for name, parts in self.parts.items():
            grid[:, names.index(name)] = grid[:, [names.index(part) for part in parts]].prod(1)
        residuals = (grid - m - grid @ a.T)[:, random]
        density = multivariate_normal(cov=s[np.ix_(random, random)]).pdf(residuals)
        return np.log(density.sum() * (axis[1] - axis[0]) ** len(hidden))


def example(factors, observed, paths, covariances=(), means=(), exact=""):
    """Each factor has two indicators, and the first of those of `exact` has no error."""
    indicators = [f"{factor.lower()}{k}" for factor in factors for k in (1, 2)]
    products = list(dict.fromkeys(cause for _, cause, _ in paths if ":" in cause))
    names = (*indicators, *observed, *factors, *products)
    values = []

    def cells(terms):
        found = []
        for first, second, value in terms:
            found.append(Cell(len(values), names.index(first), names.index(second)))
            values.append(value)
        return tuple(found)

    loadings = [(name, name[0].upper(), 0.9 if name[1] == "1" else 0.7) for name in indicators]
    errors = [(name, name, 0.0 if name == f"{exact.lower()}1" else 0.4) for name in indicators]
    variances = [(name, name, 0.8) for name in (*observed, *factors)]
    intercepts = [(name, name, 0.5) for name in (*indicators, *observed)]
    ram = Ram(
        names,
        len(indicators) + len(observed),
        cells([*loadings, *paths]),
        cells([*errors, *variances, *covariances]),
        cells([*intercepts, *((name, name, value) for name, value in means)]),
        (),
        (),
    )
    return Example(ram, np.array(values))


_MAIN = [("y", "X", 0.4), ("y", "Z", 0.3)]
_RELATED = [("X", "Z", 0.25)]
EXAMPLES = {
    "product": example("XZ", "y", [*_MAIN, ("y", "X:Z", 0.35)], _RELATED),
    "latent outcome": example("XZY", "", [("Y", "X", 0.4), ("Y", "X:Z", 0.3)], _RELATED),
    "square": example("X", "y", [("y", "X", 0.3), ("y", "X:X", 0.4)]),
    "surface": example("XZ", "y", [*_MAIN, ("y", "X:Z", 0.3), ("y", "X:X", 0.2), ("y", "Z:Z", -0.2)], _RELATED),
    "means": example("XZ", "y", [*_MAIN, ("y", "X:Z", 0.35)], _RELATED, [("X", 3.0), ("Z", -2.0)]),
    "observed moderator": example("X", "wy", [("X", "w", 0.3), ("y", "X", 0.4), ("y", "X:w", 0.5)]),
    "shared factor": example("XZW", "y", [*_MAIN, ("y", "Z:X", 0.3), ("y", "W:X", -0.2)], [("Z", "W", 0.2)]),
    "mediator": example("XZM", "y", [("M", "X", 0.4), ("M", "X:Z", 0.2), ("y", "M", 0.3), ("y", "M:Z", 0.3)], _RELATED),
    "three-way": example("XZ", "wy", [*_MAIN, ("y", "X:Z", 0.2), ("y", "X:Z:w", 0.25)], _RELATED),
    "related residual": example("XZ", "y", [("y", "X:Z", 0.35)], [*_RELATED, ("y", "X", 0.2), ("x1", "z1", 0.1)]),
    "exact indicator": example("XZ", "y", [*_MAIN, ("y", "X:Z", 0.3), ("y", "X:X", 0.2)], _RELATED, exact="X"),
}
