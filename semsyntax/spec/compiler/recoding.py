"""Linear recodings of a block's variables, and those that centre an uncentred predictor or time score.

Time in calendar years, or a year beside its square, gives the same model as its centred form. But the parameters are
so nearly collinear that rounding hides their differences. The variables are made orthogonal one by one, as by Gram and
Schmidt, so the last keeps its meaning.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from semsyntax.common.arrays import Array
from semsyntax.common.graphs import connected_sets
from semsyntax.common.linalg import correlation, inverse, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# A column is nearly collinear when the others leave less than this share of its length. The information then has
# an eigenvalue of about its fourth power.
_NEARLY = 0.04
# Below this it is collinear in fact, and the model is not identified.
_EXACTLY = 1e-12
# A mean is far from zero at this many standard deviations.
_FAR = 300.0


@dataclass(frozen=True, eq=False)
class Recoding:
    """v = matrix·w + shift, for the RAM variables v of one block."""

    matrix: Array
    inverse: Array
    shift: Array

    @classmethod
    def none(cls, size: int) -> "Recoding":
        return cls(np.eye(size), np.eye(size), np.zeros(size))

    def reversed(self) -> "Recoding":
        return Recoding(self.inverse, self.matrix, -self.inverse @ self.shift)

    def joined(self, other: "Recoding") -> "Recoding":
        """Both at once. They must mix different variables, and shift different ones."""
        return Recoding(self.matrix @ other.matrix, other.inverse @ self.inverse, self.shift + other.shift)


def factor_recodings(table: ParameterTable, ram: Ram) -> dict[object, Recoding]:
    """One for each set of factors whose fixed loadings are nearly collinear. Most models need none.

    Each stands under a key that names its variables, so that the groups' can be matched.
    """
    fixed: dict[int, dict[int, float]] = {}
    for index, i, j in ram.paths:
        p = table.parameters[index]
        if j >= ram.p and not p.free and p.value:
            fixed.setdefault(j, {})[i] = p.value
    recodings: dict[object, Recoding] = {}
    for factors in connected_sets({factor: loadings for factor, loadings in fixed.items() if len(loadings) > 1}):
        if len(factors) == 1:
            continue
        # The lowest power of time comes first.
        factors.sort(key=lambda j: (len(set(fixed[j].values())) > 1, max(map(abs, fixed[j].values()))))
        indicators = {i for j in factors for i in fixed[j]}
        indicators -= {i for index, i, j in ram.paths if j in factors and table.parameters[index].free}
        loadings = [[fixed[j].get(i, 0.0) for j in factors] for i in sorted(indicators)]
        if len(loadings) >= len(factors) and (triangle := _triangle(np.array(loadings))) is not None:
            # The loadings L = Q·R become Q, so the new factors are R·v.
            recodings[_names(ram, factors)] = _mixing(ram, factors, triangle).reversed()
    return recodings


def predictor_recodings(table: ParameterTable, ram: Ram, sample: GroupSample) -> dict[object, Recoding]:
    """The same for the observed predictors. A shift stands under its variable's name."""
    recodings: dict[object, Recoding] = {}
    sources = {j for _, _, j in ram.paths if j < ram.p}
    if not sources:
        return recodings
    sd = np.sqrt(sample.cov.diagonal())
    exogenous = sources - {i for _, i, _ in ram.paths}
    for members in _collinear_sets(sample.cov, sorted(exogenous, key=lambda i: (sd[i], i))):
        root = np.linalg.cholesky(sample.cov[np.ix_(members, members)])
        recodings[_names(ram, members)] = _mixing(ram, members, root / root.diagonal())
        sd[members] = root.diagonal()
    if table.switches.meanstructure:
        for i in sorted(sources):
            if abs(sample.mean[i]) > _FAR * sd[i]:
                recodings[ram.variables[i]] = Recoding.none(len(ram.variables))
                recodings[ram.variables[i]].shift[i] = sample.mean[i]
    return recodings


def has_large_mean(sample: GroupSample) -> bool:
    return bool((sample.mean**2 > _FAR**2 * sample.cov.diagonal()).any())


def _names(ram: Ram, members: list[int]) -> tuple[str, ...]:
    return tuple(ram.variables[i] for i in members)


def _mixing(ram: Ram, members: list[int], triangle: Array) -> Recoding:
    """v = triangle·w among the members. The triangle has a unit diagonal."""
    recoding = Recoding.none(len(ram.variables))
    among = np.ix_(members, members)
    is_lower = not np.triu(triangle, 1).any()
    recoding.matrix[among] = triangle
    recoding.inverse[among] = solve_triangular(triangle, np.eye(len(members)), lower=is_lower)
    return recoding


def _triangle(loadings: Array) -> Array | None:
    """The unit triangle R of loadings = Q·R, if the columns are nearly collinear."""
    _, triangle = np.linalg.qr(loadings)
    lengths = np.linalg.norm(loadings, axis=0)
    left = np.abs(triangle.diagonal())
    if (left <= _EXACTLY * lengths).any() or (left > _NEARLY * lengths).all():
        return None
    return triangle / triangle.diagonal()[:, None]


def _collinear_sets(cov: Array, variables: list[int]) -> list[list[int]]:
    """The sets of variables that nearly determine each other, each in the given order."""
    if len(variables) < 2:
        return []
    precision = inverse(correlation(cov[np.ix_(variables, variables)]))
    inflated = np.flatnonzero(precision.diagonal() > _NEARLY**-2)
    # Within such a set the partial correlations are large.
    linked = np.abs(correlation(submatrix(precision, inflated, inflated))) > 0.5
    sets = connected_sets({variables[i]: inflated[is_linked] for i, is_linked in zip(inflated, linked, strict=True)})
    return [members for members in sets if len(members) > 1]
