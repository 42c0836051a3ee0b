"""A population, ready to be sampled, with or without missing values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from semsyntax.common.arguments import check_flag
from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import correlation, weakest_combination
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.sample import GroupSample, Sample
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options.registry import known_model_types
from semsyntax.simulation.options import POPULATION_OPTIONS, by_variable, check_known, group_sizes, number
from semsyntax.simulation.predictors import cut_moments
from semsyntax.simulation.shapes import Shaped, shaped
from semsyntax.simulation.structure import Structure, from_solution, from_statements
from semsyntax.simulation.true_values import matching_values
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement

# Values that go missing at random (Rubin 1976).


@dataclass(frozen=True)
class Missingness:
    """A value is missing with probability expit(a + z), where z is the standardized cause and a gives the rate.

    The cause itself is always observed. Without one, every case has the same probability.
    """

    rates: Mapping[str, float]
    cause: str | None

    def apply(self, columns: dict[str, Array], generator: np.random.Generator) -> None:
        z = np.zeros(1)
        if self.cause is not None and (spread := columns[self.cause].std()):
            z = (columns[self.cause] - columns[self.cause].mean()) / spread
        chances = {rate: _chances(z, rate) for rate in set(self.rates.values())}
        for name, values in columns.items():
            if name in self.rates:
                values[generator.random(len(values)) < chances[self.rates[name]]] = np.nan


def _chances(z: Array, rate: float) -> Array:
    low = -50.0
    high = 50.0
    for _ in range(40):
        chances = expit((middle := (low + high) / 2) + z)
        low, high = (middle, high) if chances.mean() < rate else (low, middle)
    return chances


def missingness_of(rate: Any, cause: Any, observed: Sequence[str], in_all_groups: Sequence[str]) -> Missingness:
    rates = by_variable("missing_rate", rate, observed)
    if not all(0 <= share < 1 for share in rates.values()):
        raise SpecificationError("missing_rate is a share of the values, from 0 to below 1, such as 0.2.")
    if cause is not None:
        check_known("missing_cause", cause, in_all_groups)
        if rate is None:
            raise SpecificationError("missing_cause needs missing_rate, the share of the values that go missing.")
        if rates.pop(cause, 0) and not np.isscalar(rate):
            raise SpecificationError(
                f"The missing_cause '{cause}' must stay complete, or values are not missing at random. Take it out "
                "of missing_rate."
            )
    return Missingness({name: share for name, share in rates.items() if share}, cause)


# A population, ready to be sampled.


GROUP_COLUMN = "group"
_DEFAULT_N = 500
_TEMPLATE_CASES = 10_000
# With products or :~, the fit to the template is slow, and gives only start values for the true ones.
_NONLINEAR_TEMPLATE_CASES = 2_000
_MATCHED_CASES = 100
_LATENT = ("latent_skewness", "latent_kurtosis", "latent_distribution")


class Population(ABC):
    """What a simulation draws its samples from."""

    @property
    @abstractmethod
    def incomplete(self) -> tuple[str, ...]:
        """The variables that have a rate of missing values."""

    @property
    @abstractmethod
    def design(self) -> dict[str, str]:
        """The options of a fit that name the samples' columns of labels."""

    @abstractmethod
    def draw(self, generator: np.random.Generator) -> pd.DataFrame: ...

    @abstractmethod
    def template(self) -> pd.DataFrame:
        """A large complete sample. It gives a model its variables and categories, and a weight matrix."""

    @abstractmethod
    def exact(self, sample: Sample) -> Sample | None:
        """For a sample made of the template, one whose fit gives the true values; None if they are unknown."""

    @abstractmethod
    def true_values(self, target: FittedModel) -> Array | None:
        """Where there is no exact sample: the population's parameters in the terms of this fit, if it is right."""

    @abstractmethod
    def loading(self, group: Hashable, factor: str, item: str) -> float:
        """0 if the population has no such loading. Rotated factors take their order and signs from these."""


OWN_POPULATIONS: list[Callable[[Sequence[Statement] | FittedModel, object, Mapping[str, Any]], Population | None]] = []
"""A model type that is not a `LinearPopulation` adds a function of the source, n and the options."""


@dataclass(frozen=True, eq=False)
class LinearPopulation(Population):
    structures: Sequence[Structure]
    sizes: Sequence[int]
    shapes: Sequence[Shaped]
    latent: bool
    """Whether the shapes are those of the factors and errors, not of the observed variables."""
    shared_scale_df: float | None
    missingness: Missingness

    @property
    def design(self) -> dict[str, str]:
        return {"group": GROUP_COLUMN} if len(self.sizes) > 1 else {}

    def draw(self, generator: np.random.Generator) -> pd.DataFrame:
        frames = [self._group(index, generator) for index in range(len(self.sizes))]
        return with_groups(frames, [structure.label for structure in self.structures])

    def rows(self, index: int, n: int, generator: np.random.Generator) -> Array:
        """Complete, continuous values of one structure's observed variables."""
        structure = self.structures[index]
        df = self.shared_scale_df
        cases = self.shapes[index].draw(generator, n)
        if self.latent and structure.is_linear:
            cases = cases @ structure.total.T
        if df is not None:
            # E[1/χ²] = 1/(df − 2), so the covariances stay as they are.
            cases /= np.sqrt(generator.chisquare(df, (n, 1)) / (df - 2))
        predictors = np.hstack([np.empty((n, 0)), *(joint.draw(generator, n) for joint in structure.predictors)])
        if not structure.is_linear:
            with np.errstate(all="ignore"):
                solved = [
                    structure.solved(cases[part], predictors[part]) for part in chunks(n, 4 * structure.paths.size)
                ]
            return np.concatenate(solved)[:, : len(structure.observed)]
        places = structure.predictor_places
        cases += structure.mean + (predictors - structure.mean[places]) @ structure.slopes.T
        # A dummy is 0 or 1 exactly.
        cases[:, places] = predictors
        return cases

    def _group(self, index: int, generator: np.random.Generator) -> pd.DataFrame:
        structure = self.structures[index]
        cases = self.rows(index, self.sizes[index], generator)
        columns: dict[str, Any] = dict(zip(structure.observed, cases.T, strict=True))
        numbered = set(structure.predictor_names)
        for name, cuts in structure.thresholds.items():
            columns[name] = columns[name] - 1 if name in numbered else cuts.searchsorted(columns[name]).astype(float)
        self.missingness.apply(columns, generator)
        for name in structure.thresholds:
            codes = np.nan_to_num(columns[name], nan=-1).astype(int)
            columns[name] = pd.Categorical.from_codes(codes, list(structure.categories[name]), ordered=True)
        return pd.DataFrame(columns)

    @property
    def incomplete(self) -> tuple[str, ...]:
        return tuple(self.missingness.rates)

    def template(self) -> pd.DataFrame:
        is_linear = all(structure.is_linear for structure in self.structures)
        factor = math.ceil((_TEMPLATE_CASES if is_linear else _NONLINEAR_TEMPLATE_CASES) / sum(self.sizes))
        large = replace(self, sizes=[factor * n for n in self.sizes], missingness=Missingness({}, None))
        return large.draw(np.random.default_rng(0))

    def exact(self, sample: Sample) -> Sample | None:
        """The population's own moments. Those of a product are unknown."""
        structures = {structure.label: structure for structure in self.structures}
        groups = []
        for group in sample.groups:
            structure = structures.get(group.label)
            if structure is None or not structure.is_linear or set(group.source_cases.names) - set(structure.observed):
                return None
            moments = self._moments(structure, group)
            if moments is None:
                return None
            groups.append(group.with_population(structure.observed, *moments, structure.thresholds))
        return replace(sample, groups=tuple(groups))

    def true_values(self, target: FittedModel) -> Array | None:
        generator = np.random.default_rng(0)
        cases = [self.rows(index, _MATCHED_CASES, generator) for index in range(len(self.structures))]
        return matching_values(target, self.structures, cases)

    def _moments(self, structure: Structure, sample: GroupSample) -> tuple[Array, Array] | None:
        """A fit takes a variable with thresholds as a latent response or, as a covariate, by its category numbers."""
        cases = sample.source_cases
        responses = set(cases.categories).intersection(sample.names)
        numbered = set(structure.predictor_names)
        if responses & numbered:
            return None
        scored = set(cases.names) - responses - numbered
        cuts = {name: each for name, each in structure.thresholds.items() if name in scored}
        if not cuts:
            return structure.mean, structure.cov
        is_shaped = any(shape.distributions or shape.coefficients[1:].any() for shape in self.shapes)
        is_numbered = all(list(structure.categories[name]) == list(range(1, len(cuts[name]) + 2)) for name in cuts)
        if responses or numbered or is_shaped or self.shared_scale_df is not None or not is_numbered:
            return None
        return cut_moments(structure.observed, structure.mean, structure.cov, cuts)

    def loading(self, group: Hashable, factor: str, item: str) -> float:
        structure = next((each for each in self.structures if each.label == group), self.structures[0])
        return structure.loadings.get((factor, item), 0.0)


def with_groups(frames: Sequence[pd.DataFrame], labels: Sequence[Hashable]) -> pd.DataFrame:
    """The groups' cases in one frame, with a column of their labels if there are several."""
    if len(frames) == 1:
        return frames[0]
    column = pd.Series(labels).repeat([len(frame) for frame in frames]).reset_index(drop=True)
    return pd.concat(frames, ignore_index=True).assign(**{GROUP_COLUMN: column})


def population_of(source: str | FittedModel, n: object, given: Mapping[str, Any]) -> Population:
    for name in given:
        if name not in POPULATION_OPTIONS:
            raise SpecificationError(f"Unknown option '{name}'.{suggestion(name, [*POPULATION_OPTIONS, 'n', 'seed'])}")
    options = {name: value for name, value in given.items() if value is not None}
    read = source if isinstance(source, FittedModel) else parse(source)
    if isinstance(source, FittedModel) and not source.converged:
        raise EstimationError("This fit did not converge, so its estimates cannot serve as a population.")
    # Loading the model types fills the list.
    known_model_types()
    for make in OWN_POPULATIONS:
        if (population := make(read, n, options)) is not None:
            return population
    if "cluster_size" in options:
        raise SpecificationError("cluster_size is for a two-level population, which has level: blocks.")
    standardized = check_flag("standardized", options.get("standardized", False))
    if isinstance(read, FittedModel):
        if standardized:
            raise SpecificationError("standardized=True is for model text. A fit has its own variances.")
        sizes = fitted_sizes(read, n)
        structures = from_solution(read)
    else:
        by_label = text_sizes(n)
        sizes = list(by_label.values())
        with with_population_advice():
            structures = from_statements(read, list(by_label), standardized)
    observed = [structure.observed for structure in structures]
    return linear_population(structures, sizes, options, isinstance(source, FittedModel), observed)


def linear_population(
    structures: Sequence[Structure],
    sizes: Sequence[int],
    options: Mapping[str, Any],
    is_fitted: bool,
    columns: Sequence[Sequence[str]],
) -> LinearPopulation:
    """`columns` holds the variables of each group's samples."""
    observed = list(dict.fromkeys(name for names in columns for name in names))
    require_memory(sum(sizes), max(len(s.variables) for s in structures), "A sample of this size", "Lower n.")
    if len(columns) > 1 and GROUP_COLUMN in observed:
        raise SpecificationError(f"The column '{GROUP_COLUMN}' holds the groups' labels. Rename that variable.")
    latent = any(name in options for name in _LATENT)
    if latent and ("skewness" in options or "kurtosis" in options):
        raise SpecificationError(
            "Shape either the observed variables (skewness, kurtosis) or the factors and errors (the latent_ "
            "options), not both: the one determines the other."
        )
    latent = latent or not all(structure.is_linear for structure in structures)
    for structure in structures:
        _check_nonlinear(structure, options)
        if not structure.has_moderated_variances:
            # A fit with a negative variance still implies a covariance matrix for the observed variables.
            _check_possible(structure, sources=latent or not is_fitted)
    df = options.get("shared_scale_df")
    if df is not None and number("shared_scale_df", df) <= 2:
        raise SpecificationError(f"shared_scale_df must be above 2, or the variances are infinite; it is {df!r}.")
    everywhere = [name for name in observed if all(name in names for names in columns)]
    missingness = missingness_of(options.get("missing_rate"), options.get("missing_cause"), observed, everywhere)
    structures = [_without_shaped_predictors(structure, options) for structure in structures]
    return LinearPopulation(structures, sizes, _shapes(structures, options, latent), latent, df, missingness)


@contextmanager
def with_population_advice() -> Iterator[None]:
    """The remedy for a fit is not the one for a population."""
    try:
        yield
    except SpecificationError as error:
        text = str(error).replace("pass group=", "give n as a list, one size a group")
        raise SpecificationError(text.replace("no group= was given", "n is not a list of their sizes")) from None


def text_sizes(n: object) -> dict[Hashable, int]:
    return group_sizes(_DEFAULT_N if n is None else n)


def fitted_sizes(fitted: FittedModel, n: object) -> list[int]:
    """The number of cases for each of a fit's groups."""
    labels = fitted.sample.labels
    sizes = {group.label: round(group.n) for group in fitted.sample.groups} if n is None else group_sizes(n)
    is_by_label = len(labels) > 1 and hasattr(n, "keys")
    if len(sizes) != len(labels) or (is_by_label and set(sizes) != set(labels)):
        groups = "one group" if len(labels) == 1 else f"the groups {listing(labels)}"
        raise SpecificationError(f"The fit has {groups}, and n must give one size for each.")
    return [sizes[label] for label in labels] if is_by_label else list(sizes.values())


def _check_nonlinear(structure: Structure, options: Mapping[str, Any]) -> None:
    for name in ("skewness", "kurtosis"):
        if name in options and not structure.is_linear:
            raise SpecificationError(
                f"{name} is not implemented for a population with a product or :~. Shape the factors, predictors and "
                f"errors with latent_{name}."
            )
    for name in _LATENT:
        if name in options and structure.has_moderated_variances:
            raise SpecificationError(f"{name} is not implemented where :~ moderates a variance or covariance.")
    for name in structure.responses.intersection(structure.terms.inputs):
        raise SpecificationError(
            f"The ordinal variable {name} is a latent response in this population, so it cannot also be a moderator or "
            "a part of a product. Only a categorical predictor can."
        )


def _check_possible(structure: Structure, sources: bool) -> None:
    names, cov = (structure.variables, structure.source_cov) if sources else (structure.observed, structure.cov)
    where = structure.where
    if not np.isfinite(cov).all():
        raise SpecificationError(f"The population's covariances{where} are too large to compute with.")
    if len(negative := np.flatnonzero(cov.diagonal() < 0)):
        raise SpecificationError(f"No population has a negative variance, as {names[negative[0]]} has{where}.")
    if np.linalg.eigvalsh(correlation(cov))[0] < -1e-10:
        raise SpecificationError(
            f"No population has these covariances among {listing(names[i] for i in weakest_combination(cov))}{where}: "
            "their matrix is not positive definite. Lower the covariances, or raise the variances."
        )


def _shapes(structures: Sequence[Structure], options: Mapping[str, Any], latent: bool) -> list[Shaped]:
    known = list(dict.fromkeys(name for s in structures for name in (s.variables if latent else s.observed)))
    keys = _LATENT[:2] if latent else ("skewness", "kurtosis")
    skewness, kurtosis = (by_variable(key, options.get(key), known) for key in keys)
    distributions = options.get("latent_distribution", {})
    if not isinstance(distributions, Mapping):
        raise SpecificationError("latent_distribution takes a dict by name, such as {'f': scipy.stats.chi2(1)}.")
    for name in distributions:
        check_known("latent_distribution", name, known)
    shapes = []
    for structure in structures:
        cov = np.eye(len(structure.variables)) if structure.has_moderated_variances else structure.residual_source_cov
        names = structure.variables if latent else structure.observed
        shape = np.array([[given.get(name, 0.0) for name in names] for given in (skewness, kurtosis)])
        if not latent:
            cov = structure.total @ cov @ structure.total.T
            if structure.predictors and (skewness or kurtosis):
                is_shaped = [name in skewness or name in kurtosis for name in names]
                shape = _residual_shape(structure, shape, np.where(is_shaped, cov.diagonal(), 0.0))
        shapes.append(shaped(names, cov, shape[0], shape[1], distributions))
    return shapes


def _residual_shape(structure: Structure, shape: Array, variances: Array) -> Array:
    """The skewness and kurtosis that residuals of these variances need for the variables to have `shape`.

    The cumulants of the residuals and of the predictors' part add up. A residual whose variance is given as 0 stays
    normal.
    """
    powers = np.array([[1.5], [2.0]])
    cumulants = shape * structure.cov.diagonal() ** powers
    ends = np.cumsum([len(joint.names) for joint in structure.predictors])
    for joint, slopes in zip(structure.predictors, np.hsplit(structure.slopes, ends[:-1]), strict=True):
        cumulants -= joint.cumulants(slopes)
    return cumulants / np.where(variances > 0, variances, np.inf) ** powers


def _without_shaped_predictors(structure: Structure, options: Mapping[str, Any]) -> Structure:
    """A predictor that an option gives a shape by name is drawn with that shape."""
    named: set[str] = set()
    for key in ("skewness", "kurtosis", *_LATENT):
        given = options.get(key)
        if isinstance(given, Mapping | pd.Series):
            named.update(given.keys())
        elif given is not None and not np.isscalar(given) and np.iterable(given):
            named.update(name for name, value in zip(structure.observed, given, strict=False) if value)
    if cut := [name for name in structure.predictor_names if name in named and name in structure.thresholds]:
        raise SpecificationError(
            f"The thresholds of the predictor {cut[0]} set its distribution, so it takes no other shape. Leave it "
            "out of the options, or leave out its thresholds."
        )
    predictors = (joint.without(named) for joint in structure.predictors)
    return replace(structure, predictors=tuple(joint for joint in predictors if joint.names))
