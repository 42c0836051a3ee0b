"""Whether two fits come from the same data by the same method, and how their variables correspond."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.fitted import FittedModel

# In standard deviations. Iterated moments (EM, polychoric, downweighted) repeat to about this accuracy.
_SAME_MOMENT = 1e-6


# Two fits may have their groups and variables in different orders.


def group_order(source: FittedModel, target: FittedModel) -> list[int]:
    """For each group of `target`, its position in `source`."""
    labels = source.sample.labels
    return [0] if len(labels) == 1 else list(map(labels.index, target.sample.labels))


def matched_samples(first: FittedModel, second: FittedModel) -> list[tuple[GroupSample, GroupSample]]:
    """Each group's sample in both fits, in the order of the second."""
    order = group_order(first, second)
    return [(first.sample.groups[group], sample) for group, sample in zip(order, second.sample.groups, strict=True)]


def variable_order(source: tuple[str, ...], target: tuple[str, ...]) -> Array:
    """For each name of `target`, its position in `source`."""
    return np.array(list(map(source.index, target)), dtype=np.intp)


def moment_order(source: GroupSample, target: GroupSample) -> Array:
    """For each moment of `target`, its position in the vector of `source`."""
    layout = source.layout
    order = variable_order(source.names, target.names)
    covariates = order[:0]
    is_conditional = len(source.request.covariates) > len(source.covariates)
    if is_conditional:
        covariates = variable_order(source.request.covariates, target.request.covariates)
    square = layout.split(np.arange(layout.size))[1][np.ix_(order, order)]
    return np.concatenate([layout.reordered(order, covariates), target.layout.triangle(square)]).astype(np.intp)


def same_covariates(first: FittedModel, second: FittedModel) -> bool:
    """Whether both take the same variables as given."""
    return all(set(a.request.covariates) == set(b.request.covariates) for a, b in matched_samples(first, second))


def differ_in_levels(first: FittedModel, second: FittedModel) -> bool:
    """Whether one is a two-level model and the other a one-level model."""
    return first.table.blocks[0].level != second.table.blocks[0].level


def needs_likelihoods(*fits: FittedModel) -> bool:
    """Whether the fits are compared by their likelihoods, because one of them is not fitted to moments."""
    return not all(fitted.has_moments for fitted in fits)


# The conditions of a difference test.


def require_comparable(
    first: FittedModel, second: FittedModel, names: tuple[str, str], by_likelihood: bool = False
) -> None:
    """Raise an error that names the first difference in the fits' data or methods.

    Their chi-squares are to be compared, or else, `by_likelihood`, their log-likelihoods.
    """
    both = " and ".join(names)
    for settings in (first.settings, second.settings):
        if not by_likelihood:
            settings.require(Needs(), "This comparison")
        elif not settings.model_type.maximizes_likelihood(settings.estimator) or settings.unbiased:
            raise SpecificationError(
                f"{both} can be compared only by their likelihoods. Fit both by ML or MLR, with the same options."
            )
    # Groups come first, because they change the default of meanstructure=.
    difference = _difference_in_groups(first, second)
    if difference is None:
        for what, one, other in _methods(first, second, by_likelihood):
            if one != other:
                raise SpecificationError(
                    f"{both} differ in {what} ({one} and {other}), so their "
                    f"{'likelihoods' if by_likelihood else 'statistics'} cannot be compared. Fit both with the same "
                    "options."
                )
        difference = (_difference_in_cases if by_likelihood else _difference_in_moments)(first, second)
    if difference is not None:
        raise DataError(f"{both} were not fitted to the same data: {difference}")


def difference_in_data(first: FittedModel, second: FittedModel) -> str | None:
    """How the groups, variables or sample moments of two fits differ; None if they do not."""
    return _difference_in_groups(first, second) or _difference_in_moments(first, second)


def _methods(first: FittedModel, second: FittedModel, by_likelihood: bool) -> Iterator[tuple[str, object, object]]:
    """Each choice that the fits must share, with its value in both."""
    a = first.settings
    b = second.settings
    # Across levels, the test takes nothing but the log-likelihood from the one-level fit.
    across_levels = differ_in_levels(first, second)
    tests = [fit.scaled_method.name if fit.scaled_method and not across_levels else "none" for fit in (first, second)]
    if first.estimator.name != second.estimator.name or tests[0] != tests[1]:
        yield "their estimators", a.preset.name, b.preset.name
    # Whether `missing=` keeps the same cases is checked with the data.
    may_differ = {"missing=": by_likelihood, "the use of cluster=": across_levels}
    other_terms = b.model_type.terms()
    for what, choice in a.model_type.terms().items():
        if not may_differ.get(what):
            yield what, choice, other_terms.get(what, choice if by_likelihood else None)
    yield "their scaled tests", tests[0], tests[1]
    if by_likelihood:
        return
    yield "likelihood=", "wishart" if a.unbiased else "normal", "wishart" if b.unbiased else "normal"
    rescaled = [not settings.unbiased if settings.rescaled is None else settings.rescaled for settings in (a, b)]
    yield "sample_cov_rescale=", rescaled[0], rescaled[1]
    yield "meanstructure=", first.table.switches.meanstructure, second.table.switches.meanstructure
    if first.scaled_method or not first.estimator.assumes_normality:
        yield "gamma=", a.gamma, b.gamma
    if first.scaled_method:
        yield "information=", first.information.kind, second.information.kind


def _difference_in_groups(first: FittedModel, second: FittedModel) -> str | None:
    labels = first.sample.labels, second.sample.labels
    if set(labels[0]) != set(labels[1]) and max(map(len, labels)) > 1:
        one, other = ("one group" if len(x) == 1 else f"the groups {listing(x)}" for x in labels)
        return f"the first has {one}, the second {other}. Use the same group= in both."
    return None


def _difference_in_moments(first: FittedModel, second: FittedModel) -> str | None:
    for group, block in zip(group_order(first, second), second.table.blocks, strict=True):
        if unshared := sorted(set(first.table.blocks[group].roles.observed) ^ set(block.roles.observed)):
            return (
                f"only one of them has {listing(unshared)}. To test whether a variable matters, keep it in both "
                f"models and fix its coefficients to zero in one, as in '0*{unshared[0]}'."
            )
    if unshared := sorted({name for name, _ in first.table.thresholds.items() ^ second.table.thresholds.items()}):
        return f"they differ in the categories of {listing(unshared)}. Use the same ordered= in both."
    for a, b in matched_samples(first, second):
        if unshared := sorted(set(a.names) ^ set(b.names)):
            return f"only one of them is conditional on {listing(unshared)}. Fit both with conditional_x=False."
        if abs(a.n - b.n) > 1e-9 * a.n:
            return f"they use {a.n:,.10g} and {b.n:,.10g} cases{b.where}. Fit both to the same cases."
        distance = np.abs(a.vector[moment_order(a, b)] - b.vector)
        if (distance > _SAME_MOMENT * b.units + 1e-12 * np.abs(b.vector)).any():
            return (
                f"their sample moments differ{b.where}. Fit both to the same cases, with the same units, weights "
                "and downweighting."
            )
        if not _same_clusters(a.cases, b.cases):
            return f"their clusters differ{b.where}. Use the same cluster= in both."
    return None


def _difference_in_cases(first: FittedModel, second: FittedModel) -> str | None:
    """The likelihoods must be of the same variables. They may be conditional on different ones."""
    across_levels = differ_in_levels(first, second)
    if across_levels and first.settings.model_type.weighted:
        return (
            "one level and two levels weight the cases differently. Write the one-level model with level: blocks and "
            "with its variances at level 2 fixed to zero."
        )
    if unshared := sorted(_cluster_variables(first) ^ _cluster_variables(second)):
        return (
            f"only one of the likelihoods is of {listing(unshared)} with one value a cluster. Use such a variable only "
            "as a predictor, with fixed_x=True, or keep it at level 2 of both models."
        )
    for a, b in matched_samples(first, second):
        cases = a.source_cases, b.source_cases
        modelled, other_modelled = (set(sample.source_cases.names) - set(sample.conditioned_on) for sample in (a, b))
        if unshared := sorted(modelled ^ other_modelled):
            covariates = {*a.conditioned_on, *b.conditioned_on}
            advice = (
                "Keep the same variables in both models, with their coefficients fixed to zero where they have no "
                "part, and use the same fixed_x=."
            )
            if across_levels and covariates.issuperset(unshared):
                predictors = " + ".join(sorted(covariates.difference(unshared))) or "1"
                advice = (
                    "A covariate at both levels is not fixed. Add "
                    f"'{'; '.join(f'{name} ~ {predictors}' for name in unshared)}' to the one-level model, or fit "
                    "both with fixed_x=False."
                )
            return f"only one of the likelihoods is of {listing(unshared)}. {advice}"
        if len(cases[0]) != len(cases[1]):
            return f"they use {len(cases[0]):,} and {len(cases[1]):,} cases{b.where}. Fit both to the same cases."
        sums = [_weighted_sums(each, sorted(modelled)) for each in cases]
        if not np.allclose(sums[0], sums[1], rtol=1e-9) or not (across_levels or _same_clusters(*cases)):
            return (
                f"their cases differ{b.where}. Fit both to the same cases, with the same units, weights and clusters."
            )
    return None


def _cluster_variables(fitted: FittedModel) -> set[str]:
    """The variables that the likelihood counts once for each cluster, and not for each case."""
    blocks = fitted.table.blocks
    of_cases = {name for block in blocks if block.level != 2 for name in block.roles.observed}
    observed = {name for block in blocks for name in block.roles.observed}
    return observed.difference(of_cases, *(sample.conditioned_on for sample in fitted.sample.groups))


def _weighted_sums(cases: Cases, names: list[str]) -> Array:
    """Figures that depend on the values and the weights, but not on the order of the cases."""
    values = np.nan_to_num(cases.values[:, variable_order(cases.names, tuple(names))])
    weights = cases.design.case_weights
    return np.concatenate([weights @ np.abs(values), weights**2 @ values**2])


def _same_clusters(first: Cases | None, second: Cases | None) -> bool:
    """Whether the same cases share a cluster, whatever the clusters' names and order."""
    if first is None or second is None or first.clusters is None or second.clusters is None:
        return True
    name = min(set(first.names) & set(second.names))
    summaries = []
    for cases, clusters in ((first, first.clusters), (second, second.clusters)):
        values = cases.rows[:][:, cases.names.index(name)]
        totals = np.bincount(clusters, np.nan_to_num(values - np.nanmean(values)))
        sizes = np.bincount(clusters)
        summaries.append([sizes @ sizes, totals @ totals])
    return np.allclose(summaries[0], summaries[1], rtol=1e-6)


# The conditions for comparing information criteria.


def parameter_count(fitted: FittedModel) -> int:
    """The number of free parameters, with the means that a covariance structure estimates without counting them."""
    if fitted.table.switches.meanstructure:
        return fitted.npar
    return fitted.npar + sum(len(sample.names) - len(sample.covariates) for sample in fitted.samples)


def likelihood_difference(first: FittedModel, second: FittedModel) -> str | None:
    """Why the information criteria of two fits cannot be compared, or None if they can.

    Groups, clusters and fixed covariates may differ, since they are only what the likelihood is conditional on.
    """
    a = _counts_and_variances(first)
    b = _counts_and_variances(second)
    if unshared := sorted(a.keys() ^ b.keys()):
        return f"only one of the likelihoods is of {listing(unshared)}"
    if unshared := sorted(_cluster_variables(first) ^ _cluster_variables(second)):
        return f"only one of the likelihoods is of {listing(unshared)} with one value a cluster"
    weighted_across_levels = first.settings.model_type.weighted and differ_in_levels(first, second)
    if weighted_across_levels or _convention(first) != _convention(second):
        return "their likelihoods are defined differently"
    if unequal := [name for name in a if not np.allclose(a[name], b[name], rtol=1e-6, atol=0)]:
        return f"their cases, weights or units differ in {listing(unequal)}"
    return None


def _convention(fitted: FittedModel) -> tuple[object, ...]:
    settings = fitted.settings
    is_of_cases = settings.model_type.maximizes_likelihood(fitted.estimator)
    return settings.unbiased, settings.model_type.weighted, None if is_of_cases else settings.model_type.terms()


def _counts_and_variances(fitted: FittedModel) -> dict[str, tuple[float, float]]:
    """For each variable in the likelihood, its number of values and its variance, over all groups."""
    moments: dict[str, list[tuple[float, float, float]]] = {}
    for sample in fitted.sample.groups:
        names = sample.names if sample.cases is None else sample.cases.names
        for column, name in enumerate(names):
            if name not in sample.conditioned_on:
                moments.setdefault(name, []).append(_count_mean_and_variance(sample, column))
    pooled = {}
    for name, by_group in moments.items():
        counts, means, variances = np.array(by_group).T
        deviations = means - np.average(means, weights=counts)
        pooled[name] = counts.sum(), np.average(variances + deviations**2, weights=counts)
    return pooled


def _count_mean_and_variance(sample: GroupSample, column: int) -> tuple[float, float, float]:
    cases = sample.cases
    if cases is None:
        return sample.n, 0.0 if sample.mean is None else sample.mean[column], sample.cov[column, column]
    is_observed = ~np.isnan(cases.values[:, column])
    values = cases.values[is_observed, column]
    weights = cases.design.case_weights[is_observed]
    mean = np.average(values, weights=weights)
    return weights.sum(), mean, np.average((values - mean) ** 2, weights=weights)
