"""Observed predictors that the defaults hold uncorrelated with a factor, although the data say otherwise."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, pseudo_inverse, submatrix
from semsyntax.common.wording import listing
from semsyntax.compiler.paths import PathState
from semsyntax.engine.fitted import FittedModel
from semsyntax.sample.group import GroupSample
from semsyntax.syntax.writing import written_name

# The chance of a warning where all those correlations are 0.
_LEVEL = 0.001
_LEAST_CORRELATION = 0.1
_ZERO = 1e-8


def control_problems(fitted: FittedModel) -> list[str]:
    """A factor and an observed predictor of the same outcome must be free to covary, or neither controls the other."""
    if not fitted.converged or not fitted.identified or any(block.level is not None for block in fitted.table.blocks):
        return []
    pairs = [(index, *pair) for index in range(len(fitted.samples)) for pair in _uncorrelated_pairs(fitted, index)]
    critical_z = -ndtri(_LEVEL / 2 / max(len(pairs), 1))
    clear = []
    for index, factor, control, observed in pairs:
        by_chance = critical_z / np.sqrt(_effective_size(fitted.samples[index]))
        if abs(observed) > max(_LEAST_CORRELATION, by_chance):
            clear.append((index, factor, control, observed))
    if not clear:
        return []
    index, factor, control, observed = max(clear, key=lambda pair: abs(pair[-1]))
    factors = list(dict.fromkeys(pair[1] for pair in clear))
    controls = list(dict.fromkeys(pair[2] for pair in clear))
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
    regressions = [cell for cell in ram.paths if parameters[cell.row].is_regression and fitted.values[cell.row]]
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
    stated = {frozenset((i, j)) for row, i, j in (*ram.paths, *ram.covariances) if parameters[row].written}
    # A parameter that varies by case may relate a variable to its moderator.
    varying = {i for row, i, _ in (*ram.paths, *ram.intercepts) if row in block.derived_rows}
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
    loadings = [cell for cell in fitted.model.blocks[index].ram.paths if fitted.table.parameters[cell.row].is_loading]
    found = [factor]
    for variable in found:
        found += [i for row, i, j in loadings if j == variable and fitted.values[row] and i not in found]
    return found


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
    present = sum(np.isfinite(rows).sum(0) for _, rows in cases.pieces())
    return size * float(np.min(present)) / len(cases)


def _relating_lines(fitted: FittedModel, index: int, factors: Sequence[str], controls: Sequence[str]) -> str:
    """A factor that is regressed loses its default covariances, so those are stated, and its partners regressed too."""
    table = fitted.table
    sources = table.blocks[index].roles.source_factors
    parameters = (table.parameters[row] for row in table.block_rows[index])
    defaults = [p for p in parameters if p.is_covariance and p.free and not p.written and p.lhs != p.rhs]
    lost = [p for p in defaults if p.lhs in sources and p.rhs in sources]
    if set(factors).isdisjoint(name for p in lost for name in (p.lhs, p.rhs)):
        lost = []
    regressed = dict.fromkeys([*factors, *(name for p in lost for name in (p.lhs, p.rhs))])
    regression = f"{' + '.join(map(written_name, regressed))} ~ {' + '.join(map(written_name, controls))}"
    return "; ".join([regression, *(f"{written_name(p.lhs)} ~~ {written_name(p.rhs)}" for p in lost)])
