"""The populations and designs of the calibration study. The model is true in each, unless `misfit` is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

FACTOR_CORRELATIONS = np.array([[1, 0.3, 0.4], [0.3, 1, 0.5], [0.4, 0.5, 1]])
CLUSTER_SIZE = 10


def normal(rng, n, mixing):
    """Rows with mean 0 and covariance matrix mixingᵀ·mixing. A row of `mixing` is a factor or an error."""
    return rng.standard_normal((n, len(mixing))) @ mixing


def shared_scale(rng, n, df):
    return np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))


def heavy_tailed(rng, n, mixing):
    """Multivariate t with 5 degrees of freedom."""
    return normal(rng, n, mixing) * shared_scale(rng, n, 5)


def contaminated(rng, n, mixing):
    """A tenth of the rows are three times as spread out."""
    scale = np.where(rng.random((n, 1)) < 0.1, 3.0, 1.0)
    return normal(rng, n, mixing) * scale / np.sqrt(1.8)


def skewed(rng, n, mixing):
    """Independent exponential factors and errors."""
    return (rng.exponential(size=(n, len(mixing))) - 1) @ mixing


def skewed_dependent(rng, n, mixing):
    """The same, times the scale of a t with 9 degrees of freedom."""
    return skewed(rng, n, mixing) * shared_scale(rng, n, 9)


def lognormal(rng, n, mixing):
    """Each variable is the exponential of a normal one, with skewness 1.75 and excess kurtosis 5.9."""
    log_variance = 0.25
    cov = mixing.T @ mixing
    sd = np.sqrt(cov.diagonal())
    log_cov = np.log1p(cov / np.outer(sd, sd) * np.expm1(log_variance))
    logs = normal(rng, n, np.linalg.cholesky(log_cov).T)
    return np.expm1(logs - log_variance / 2) / np.sqrt(np.expm1(log_variance)) * sd


def heteroscedastic(rng, n, mixing):
    """Normal factors, and uniform errors whose spread grows with the first factor."""
    factors = rng.standard_normal((n, len(FACTOR_CORRELATIONS)))
    errors = rng.uniform(-np.sqrt(3), np.sqrt(3), (n, mixing.shape[1]))
    spread = np.exp(0.5 * factors[:, :1] - 0.25)
    return np.hstack([factors, spread * errors]) @ mixing


def clustered(rng, n, mixing):
    """Skewed and dependent rows in clusters of `CLUSTER_SIZE`, which share a fifth of every variance."""
    shared = normal(rng, n // CLUSTER_SIZE, mixing).repeat(CLUSTER_SIZE, axis=0)
    return np.sqrt(0.2) * shared + np.sqrt(0.8) * skewed_dependent(rng, n, mixing)


def gaps_at_random(rng, rows):
    """Every third variable is missing in 40% of the rows whose first is above its mean, and in 10% of the others."""
    chance = np.where(rows[:, :1] > 0, 0.4, 0.1)
    lost = (rng.random(rows.shape) < chance) & (np.arange(rows.shape[1]) % 3 == 1)
    return np.where(lost, np.nan, rows)


def gaps_by_chance(rng, rows):
    """Every third variable is missing in 25% of the rows."""
    lost = (rng.random(rows.shape) < 0.25) & (np.arange(rows.shape[1]) % 3 == 1)
    return np.where(lost, np.nan, rows)


def four_categories(rng, rows):
    return np.digitize(rows, [-0.25, 0.5, 1.2]).astype(float)


def two_categories(rng, rows):
    return (rows > 0.5).astype(float)


@dataclass(frozen=True)
class Design:
    """Three correlated factors, with equally many indicators."""

    name: str
    variables: int
    n: int
    grouped: bool = False
    """Two equal groups with other factor means, scalar invariance, and two covariates of the factors."""
    difference: bool = False
    """The test is against a wider model. In one group, that adds three residual covariances and a loading. In two,
    it lets the residual and factor variances differ."""
    strict: bool = False
    """The groups' residual and factor variances are equal too, as they are in the narrower model of a difference."""
    observe: Callable | None = None
    options: dict = field(default_factory=dict)

    @property
    def names(self):
        return [f"x{i}" for i in range(self.variables)]

    def model(self, wider=False):
        thirds = np.split(np.array(self.names), 3)
        lines = [f"f{k} =~ {' + '.join(own)}" for k, own in enumerate(thirds)]
        if self.grouped:
            lines.append("f0 + f1 + f2 ~ z0 + z1")
        elif wider:
            lines += [f"{a} ~~ {b}" for a, b in zip(thirds[0], thirds[1], strict=True)]
            lines.append(f"f0 =~ {self.names[-1]}")
        return "\n".join(lines)

    def fit_options(self, wider=False):
        if not self.grouped:
            return self.options
        variances = ["residuals", "lv.variances"] if self.strict or (self.difference and not wider) else []
        return self.options | {"group": "g", "group_equal": ["loadings", "intercepts", *variances]}

    def sample(self, population, rng, misfit=False):
        """The columns, by name. `misfit` is smaller the larger N is.

        It lets the last variable also load on the first factor, or, where variances are compared, gives it more error
        in the second group.
        """
        size = self.variables // 3
        own = np.linspace(0.8, 0.6, size)
        loadings = np.kron(np.eye(3), own)
        error_sd = np.sqrt(1 - np.tile(own, 3) ** 2)
        compares_variances = self.grouped and self.difference
        if misfit and not compares_variances:
            loadings[0, -1] = 2.1 * np.sqrt(self.variables / self.n) / (1.5 if self.difference else 1)
        mixing = np.vstack([np.linalg.cholesky(FACTOR_CORRELATIONS).T @ loadings, np.diag(error_sd)])
        rows = population(rng, self.n, mixing)

        others = {"cluster": np.arange(self.n) // CLUSTER_SIZE, "weight": 1.0 + np.arange(self.n) % 4}
        if self.grouped:
            others |= {"g": np.arange(self.n) % 2, "z0": rng.integers(2, size=self.n), "z1": rng.normal(size=self.n)}
            shift = 0.5 * others["g"] + 0.4 * others["z0"] + 0.3 * others["z1"]
            rows += np.outer(shift, loadings.sum(0))
        if misfit and compares_variances:
            rows[:, -1] += others["g"] * rng.normal(scale=4.5 * self.n**-0.25, size=self.n)
        if self.observe is not None:
            rows = self.observe(rng, rows)
        return dict(zip(self.names, rows.T, strict=True)) | others


POPULATIONS = (normal, heavy_tailed, contaminated, skewed, skewed_dependent, lognormal, heteroscedastic)
CROSSED = (
    Design("9 variables, N = 150", 9, 150),
    Design("15 variables, N = 500", 15, 500),
    Design("30 variables, N = 250", 30, 250),
    Design("9 variables, N = 5,000", 9, 5000),
    Design("Groups, N = 400", 9, 400, grouped=True),
)
PATHS = Design("Difference, N = 200", 9, 200, difference=True)
VARIANCES = Design("Difference of groups, N = 600", 9, 600, grouped=True, difference=True)
FIML = {"missing": "ml", "estimator": "MLR"}
ORDINAL = {"ordered": True}
CELLS = [
    *((design, population) for design in CROSSED for population in POPULATIONS),
    *((PATHS, population) for population in (normal, heavy_tailed, skewed_dependent)),
    *((VARIANCES, population) for population in (heavy_tailed, skewed)),
    (Design("FIML, MAR, N = 300", 9, 300, observe=gaps_at_random, options=FIML), normal),
    (Design("FIML, MAR, N = 300", 9, 300, observe=gaps_at_random, options=FIML), heavy_tailed),
    (Design("FIML, MCAR, N = 300", 9, 300, observe=gaps_by_chance, options=FIML), skewed_dependent),
    (Design("Four categories, N = 200", 9, 200, observe=four_categories, options=ORDINAL), normal),
    (Design("Two categories, N = 300", 9, 300, observe=two_categories, options=ORDINAL), normal),
    (Design("50 clusters of 10", 9, 500, options={"cluster": "cluster"}), clustered),
    (Design("Sampling weights, N = 300", 9, 300, options={"sampling_weights": "weight"}), skewed_dependent),
    (Design("Huber weights, N = 300", 9, 300, options={"downweight": "huber"}), heavy_tailed),
    (replace(PATHS, name="Difference, FIML, MAR", observe=gaps_at_random, options=FIML), heavy_tailed),
    (replace(PATHS, name="Difference, four categories", observe=four_categories, options=ORDINAL), normal),
    (Design("Four categories, N = 500", 9, 500, observe=four_categories, options=ORDINAL), skewed_dependent),
    (replace(PATHS, name="Difference, 30 variables, N = 250", variables=30, n=250), heavy_tailed),
    (replace(VARIANCES, name="Difference of groups, 18 variables", variables=18, n=400), heavy_tailed),
    (Design("Equal variances, N = 400", 9, 400, grouped=True, strict=True), heavy_tailed),
]
