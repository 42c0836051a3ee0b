"""The warnings about a solution, in sentences that name the cause and a fix."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.graphs import reachable
from semsyntax.common.linalg import correlation, pseudo_inverse, submatrix
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.corrections.registry import TESTS
from semsyntax.estimation.corrections.residual import is_scale_invariant
from semsyntax.estimation.estimators.discrepancy import Quadratic
from semsyntax.estimation.estimators.weights import DiagonalWeight
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.estimation.identification import identification_advice
from semsyntax.spec.compiler.paths import PathState
from semsyntax.syntax.statements import written_name

# Under ULS, standard deviations that differ by a factor of 100.
_WIDEST_INFLUENCE = 1e8
_BY_THE_MEAN = ("satorra_bentler", "yuan_bentler", "yuan_bentler_mplus")
_LEVEL = 0.05
# Past this variance inflation, rounding reaches the fourth digit of a standard error.
_MOST_INFLATED = 1e12


def problems_of(fitted: FittedModel) -> tuple[str, ...]:
    """The most serious first."""
    problems = []
    if not fitted.converged:
        problems.append(_no_convergence(fitted))
    # A fit in several steps says which of them is not identified, among the warnings of its model type.
    if not fitted.identified and fitted.compared is fitted:
        problems.append(not_identified(fitted))
    if fitted.converged and not fitted.admissible:
        problems.append(
            f"The solution is not admissible: {listing(fitted.inadmissible_parts)}. No population has such "
            "values. The model may be wrong for these variables, or the sample too small."
        )
    if fitted.converged:
        problems += (
            fitted.reported.problems() + _undefined(fitted) + _scale_problems(fitted) + _shared_cluster_problems(fitted)
        )
    problems += model_type_problems(fitted)
    problems += fitted.starts.problems()
    if fitted.has_moments:
        problems += _unit_problems(fitted) + _origin_problems(fitted)
    return (*problems, *fitted.sample.notes, *fitted.table.notes, *fitted.settings.notes)


@by_model_type
def model_type_problems(fitted: FittedModel) -> list[str]:
    """Those that depend on the model type."""
    return control_problems(fitted)


def _no_convergence(fitted: FittedModel) -> str:
    text = (
        f"The estimator did not converge in {fitted.descent.iterations} iterations. The estimates are its "
        "last values and must not be reported; there are no standard errors or tests."
    )
    restrictions = fitted.model.restrictions
    if restrictions:
        slack, _ = restrictions.at(fitted.values, fitted.model.parametrization)
        slack[: restrictions.equalities] = -np.abs(slack[: restrictions.equalities])
        if broken := [f"'{restrictions.texts[k]}'" for k in np.flatnonzero(~(slack > -1e-6))]:
            return f"{text} These constraints could not be met, and may contradict each other: {listing(broken)}."
    if fitted.inadmissible_parts:
        return f"{text} When it stopped, {listing(fitted.inadmissible_parts, most=3)}: look there first."
    return f"{text} Look for a factor whose indicators hardly correlate, or give start values with start()."


def not_identified(fitted: FittedModel) -> str:
    table = fitted.table
    free = np.array([index for index, p in enumerate(table.parameters) if p.free], dtype=np.intp)
    undetermined = free[fitted.undetermined(fitted.parameter_jacobian(free))].tolist()
    names = listing(map(table.describe, undetermined), most=12)
    if _lost_rank_by_scaling(fitted):
        return (
            f"{fitted.settings.preset.name} cannot determine {names}, although "
            "the model is identified. Rescale the variables to similar sizes."
        )
    advice = identification_advice(fitted, undetermined)
    count = ""
    if fitted.df < 0:
        count = f"It has {fitted.npar} free parameters for {fitted.npar + fitted.df} sample moments. "
    return (
        f"The model is not identified. {count}The data cannot determine {names}; "
        f"their estimates are arbitrary and their standard errors missing. {advice}"
    )


def _lost_rank_by_scaling(fitted: FittedModel) -> bool:
    """Whether a diagonal W lost the rank that ΔᵀWΔ has with the moments in standard units."""
    if not fitted.has_moments or fitted.df < 0:
        return False
    if not all(isinstance(weight, DiagonalWeight) for weight in fitted.expected.weights):
        return False
    standard = [DiagonalWeight(sample.units**-2) for sample in fitted.samples]
    information = fitted.moments.quadratic(standard, fitted.shares)
    return not restricted_inverse(information, fitted.descent.tangent)[1].size


def _unit_problems(fitted: FittedModel) -> list[str]:
    """A diagonal W that ignores the units lets a few moments dominate the others, and rounding then spoils tr(UΓ)."""
    for sample, discrepancy in zip(fitted.samples, fitted.moments.loss.discrepancies, strict=True):
        if not isinstance(discrepancy, Quadratic) or not isinstance(discrepancy.weight, DiagonalWeight):
            continue
        influence = (discrepancy.weight.values * sample.units**2)[discrepancy.weight.values > 0]
        if influence.max() > _WIDEST_INFLUENCE * influence.min():
            sd = np.sqrt(sample.cov.diagonal())
            return [
                f"{fitted.settings.preset.name} depends on the variables' units, and the standard deviations run "
                f"from {sd.min():.3g} ({sample.names[sd.argmin()]}) to {sd.max():.3g} ({sample.names[sd.argmax()]}). "
                "The small variables hardly count, and rounding may spoil the test. Rescale them to similar sizes."
            ]
    return []


def _origin_problems(fitted: FittedModel) -> list[str]:
    """An uncentred variable that cannot be centred internally costs digits, and in the end the rank."""
    if fitted.model.profiled_intercepts is None or not fitted.converged:
        return []
    if fitted.identified:
        inflation = fitted.inverse_expected.diagonal() / fitted.parameter_scale**2
        loses_digits = inflation.max(initial=0.0) > _MOST_INFLATED
    else:
        loses_digits = any((sample.mean**2 > _MOST_INFLATED * sample.cov.diagonal()).any() for sample in fitted.samples)
    if not loses_digits:
        return []
    effect = (
        "may change the standard errors in their third digit" if fitted.identified else "may make it seem unidentified"
    )
    return [
        f"A variable or time score of this model lies so far from zero that rounding {effect}. Centre it, as by "
        "counting years from the first, before you form any powers."
    ]


def _undefined(fitted: FittedModel) -> list[str]:
    formulas = fitted.table.formulas
    values = formulas.defined(fitted.reported.values) if formulas.definitions else ()
    names = [d.name for d, value in zip(formulas.definitions, values, strict=True) if not np.isfinite(value)]
    if not names:
        return []
    return [
        f"The := definition of {listing(names)} has no finite value at these estimates. Look for a division by zero, "
        "or the root or logarithm of a negative number."
    ]


def _scale_problems(fitted: FittedModel) -> list[str]:
    if not fitted.estimator.assumes_scale_invariance or is_scale_invariant(fitted):
        return []
    return [
        f"{fitted.settings.preset.name} assumes a scale-invariant model, and this one is not: its fixed values "
        "or equality constraints depend on the variables' units. Its test and standard errors may be off; "
        "compare them with estimator='MLM'."
    ]


def _shared_cluster_problems(fitted: FittedModel) -> list[str]:
    """Clusters that span groups spread the eigenvalues of UΓ, which a correction of T's mean alone does not see."""
    method = fitted.scaled_method
    if method is None or not fitted.has_moments or not fitted.design.shares_clusters:
        return []
    try:
        usual = fitted.test(method)
        shifted = fitted.test(TESTS["scaled_shifted"])
    except EstimationError:
        return []
    if not usual.pvalue < _LEVEL <= shifted.pvalue or method.name not in _BY_THE_MEAN:
        return []
    return [
        f"With clusters that span groups, the test '{method.name}' rejects true models too often. Here it gives "
        f"p = {usual.pvalue:.2g}, and test='scaled_shifted' gives p = {shifted.pvalue:.3f}. Use that one."
    ]


# Observed predictors that the defaults hold uncorrelated with a factor, although the data say otherwise.


# The chance of a warning where all those correlations are 0.
_CONTROL_LEVEL = 0.001
_LEAST_CORRELATION = 0.1
_ZERO = 1e-8


def control_problems(fitted: FittedModel) -> list[str]:
    """A factor and an observed predictor of the same outcome must be free to covary, or neither controls the other."""
    if not fitted.converged or not fitted.identified or any(block.level is not None for block in fitted.table.blocks):
        return []
    pairs = [(index, *pair) for index in range(len(fitted.samples)) for pair in _uncorrelated_pairs(fitted, index)]
    critical_z = -ndtri(_CONTROL_LEVEL / 2 / max(len(pairs), 1))
    significant = []
    for index, factor, control, observed in pairs:
        by_chance = critical_z / np.sqrt(_effective_size(fitted.samples[index]))
        if abs(observed) > max(_LEAST_CORRELATION, by_chance):
            significant.append((index, factor, control, observed))
    if not significant:
        return []
    index, factor, control, observed = max(significant, key=lambda pair: abs(pair[-1]))
    factors = list(dict.fromkeys(pair[1] for pair in significant))
    controls = list(dict.fromkeys(pair[2] for pair in significant))
    return [
        f"{factor} and {control} are modelled as uncorrelated, yet {control} correlates {observed:.2f} with the "
        f"indicators of {factor}{fitted.samples[index].where}. That biases the slopes of "
        f"{listing(factors + controls)}. Add '{_relating_lines(fitted, index, factors, controls)}'."
    ]


def _uncorrelated_pairs(fitted: FittedModel, index: int) -> Iterator[tuple[str, str, float]]:
    """Each such factor and predictor, with the sample correlation of the predictor and the factor's weighted sum score.

    The factor's observed causes are partialled out. A zero that the model text states is the user's choice.
    """
    block = fitted.model.blocks[index]
    sample = fitted.samples[index]
    ram = block.ram
    names = ram.variables
    parameters = fitted.table.parameters
    latent = fitted.table.blocks[index].roles.latent
    is_observed = [name not in latent for name in names]
    regressions = [
        cell for cell in ram.paths if parameters[cell.parameter].is_regression and fitted.values[cell.parameter]
    ]
    outcomes: dict[int, set[int]] = {}
    for _, i, j in regressions:
        # A latent product's parts are predictors too.
        parts = names[j].split(":") if names[j] in latent else [names[j]]
        for part in set(parts).intersection(names):
            outcomes.setdefault(names.index(part), set()).add(i)
    controls = sorted(j for j in outcomes if is_observed[j])
    if not controls or not latent:
        return

    sample_cov = _sample_cov(sample, names)
    state = PathState(block.paths, fitted.values)
    stated = {frozenset((i, j)) for parameter, i, j in (*ram.paths, *ram.covariances) if parameters[parameter].written}
    # A parameter that varies by case may relate a variable to its moderator.
    varying = {i for parameter, i, _ in (*ram.paths, *ram.intercepts) if parameter in block.derived_indices}
    for factor in (place for place, name in enumerate(names) if name in latent):
        measures = indicators_of(fitted, index, factor)
        indicators = [i for i in measures if sample_cov[i, i] and i not in varying]
        if not indicators or factor in varying:
            continue
        affected = set(np.flatnonzero(state.total[:, factor]).tolist()).union(outcomes.get(factor, ())) - set(measures)
        causes = np.array([j for _, i, j in regressions if i == factor and is_observed[j]], dtype=np.intp)
        implied = correlation(partial_cov(state.cov, causes))
        observed = partial_cov(sample_cov, causes)
        for control in controls:
            if outcomes[control].isdisjoint(affected) or control in causes or {factor, control} in stated:
                continue
            unrelated = [i for i in indicators if abs(implied[i, control]) < _ZERO]
            if abs(implied[factor, control]) < _ZERO and unrelated:
                weights = np.zeros(len(names))
                weights[unrelated] = state.total[unrelated, factor] / sample_cov.diagonal()[unrelated]
                variances = weights @ observed @ weights * observed[control, control]
                if variances > 0:
                    yield names[factor], names[control], float(weights @ observed[control] / np.sqrt(variances))


def _sample_cov(sample: GroupSample, names: Sequence[str]) -> Array:
    """Among `names`, with zeros for those that are not observed. Moments given the covariates are made marginal."""
    known, cov = sample.names, sample.cov
    slopes = getattr(sample, "slopes", None)
    if slopes is not None and slopes.size:
        covariates, _, among = sample.covariate_moments
        between = slopes @ among
        known = (*known, *covariates)
        cov = np.block([[cov + between @ slopes.T, between], [between.T, among]])
    selection = np.equal.outer(np.array(names, dtype=object), np.array(known, dtype=object)).astype(float)
    return selection @ cov @ selection.T


def indicators_of(fitted: FittedModel, index: int, factor: int) -> list[int]:
    """The places of the factor, of its indicators, and of theirs."""
    paths = fitted.model.blocks[index].ram.paths
    parameters = fitted.table.parameters
    loadings = [(j, i) for parameter, i, j in paths if parameters[parameter].is_loading and fitted.values[parameter]]
    return sorted(reachable([factor], loadings))


def partial_cov(cov: Array, given: Array) -> Array:
    """The covariances that are left after regression on the variables at `given`."""
    if not len(given):
        return cov
    return cov - cov[:, given] @ pseudo_inverse(submatrix(cov, given, given))[0] @ cov[given]


def _effective_size(sample: GroupSample) -> float:
    """A cautious one: the number of clusters, or Kish's size for weights, times the least share of observed values."""
    cases = sample.cases
    if cases is None:
        return sample.n
    size = float(sample.unit_count)
    if cases.weights is not None:
        size *= cases.weights.mean() ** 2 / (cases.weights**2).mean()
    if cases.categories:
        # A correlation with the latent response behind a few categories is less precise.
        size /= 2
    present = sum(np.isfinite(values).sum(0) for _, values in cases.pieces())
    return size * float(np.min(present)) / len(cases)


def _relating_lines(fitted: FittedModel, index: int, factors: Sequence[str], controls: Sequence[str]) -> str:
    """A factor that is regressed loses its default covariances, so those are stated, and its partners regressed too."""
    table = fitted.table
    sources = table.blocks[index].roles.source_factors
    parameters = (table.parameters[i] for i in table.block_indices[index])
    defaults = [p for p in parameters if p.is_covariance and p.free and not p.written and p.lhs != p.rhs]
    lost = [p for p in defaults if p.lhs in sources and p.rhs in sources]
    if set(factors).isdisjoint(name for p in lost for name in (p.lhs, p.rhs)):
        lost = []
    regressed = dict.fromkeys([*factors, *(name for p in lost for name in (p.lhs, p.rhs))])
    regression = f"{' + '.join(map(written_name, regressed))} ~ {' + '.join(map(written_name, controls))}"
    return "; ".join([regression, *(f"{written_name(p.lhs)} ~~ {written_name(p.rhs)}" for p in lost)])
