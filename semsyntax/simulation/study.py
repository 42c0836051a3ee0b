"""A Monte Carlo study of one model, or of a nested pair."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semsyntax.common.counts import check_draws
from semsyntax.common.errors import EstimationError, SpecificationError, warn
from semsyntax.common.limits import require_memory
from semsyntax.comparison.comparability import require_comparable
from semsyntax.comparison.difference import Pair, method_for
from semsyntax.comparison.likelihood_ratio import likelihood_method, require_nested
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.calibration import check_alpha
from semsyntax.resampling.estimates import interval_name
from semsyntax.resampling.refits import CHUNK, failures
from semsyntax.resampling.runner import run
from semsyntax.resampling.streams import seed_or_fresh
from semsyntax.simulation import tables
from semsyntax.simulation.population import Population
from semsyntax.simulation.replication import NAMES, Analysis, Outcomes, Replicator
from semsyntax.simulation.target import target_of
from semsyntax.syntax.statements import Statement

Specification = tuple[Sequence[Statement], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """Tidy tables of a study. Their column `model` is 'model', 'restricted' or 'difference'."""

    tests: pd.DataFrame
    """`model test rejection_rate rejection_se ks_distance mean_stat sd_stat mean_df replications`."""
    parameters: pd.DataFrame
    """`model lhs op rhs label true mean bias sd mean_se rmse coverage power replications`."""
    convergence: pd.DataFrame
    """`model replications converged admissible failed`."""
    statistics: pd.DataFrame
    """Every replication's tests: `model test replication stat df pvalue`."""
    alpha: float
    seed: int

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            "Convergence": self.convergence,
            f"Tests at the {100 * self.alpha:g}% level": self.tests,
            f"Parameters, with {100 * (1 - self.alpha):g}% intervals": self.parameters,
        }

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.to_string(index=False, float_format='{:.3f}'.format)}"
            for title, table in self._sections().items()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(title)}</p>{table.to_html(index=False, float_format='{:.3f}'.format)}"
            for title, table in self._sections().items()
        )


@dataclass(frozen=True, kw_only=True)
class Plan:
    replications: int
    alpha: float
    method: str | Sequence[str] | None
    interval: str | None
    seed: int | None
    n_jobs: int | None


def run_study(population: Population, models: Sequence[Specification], plan: Plan) -> MonteCarlo:
    """The second model, if there is one, restricts the first."""
    count = check_draws("replications", plan.replications)
    alpha = check_alpha(plan.alpha)
    seed = seed_or_fresh(plan.seed)
    # The samples have their own column of labels, whatever the fit's was called.
    models = [(statements, {**options, **population.design}) for statements, options in models]
    template = population.template()
    targets, exact = zip(*(target_of(population, template, *model) for model in models), strict=True)
    for name, target in zip(NAMES, targets, strict=False):
        _check_target(name, target)
    interval_name(targets[0], plan.interval)
    analyses = [Analysis(*model, target) for model, target in zip(models, targets, strict=True)]
    methods = _methods(targets, plan.method)
    require_memory(count, 4 * sum(a.width for a in analyses), "Keeping the estimates", "Ask for fewer replications.")

    replicator = Replicator(population, analyses, methods, plan.interval, 1 - alpha, seed)
    parts = run(replicator, count, CHUNK, plan.n_jobs, "Monte Carlo")
    outcomes = [Outcomes.joined(own) for own in zip(*parts, strict=True)]
    by_model = dict(zip(NAMES, outcomes[:-1], strict=False))
    _report_failures(by_model, count)
    names = {name: [test.name for test in a.tests] for name, a in zip(NAMES, analyses, strict=False)}
    statistics = tables.statistics_table(names | {"difference": methods}, outcomes)
    parameters = pd.concat(map(tables.parameter_rows, NAMES, targets, exact, outcomes), ignore_index=True)
    rejections = tables.rejection_table(statistics, alpha)
    convergence = tables.convergence_table(by_model)
    return MonteCarlo(rejections, parameters, convergence, statistics, alpha, seed)


def _check_target(name: str, target: FittedModel) -> None:
    which = "The model" if name == NAMES[0] else "The restricted model"
    if not target.converged:
        warn(f"{which} does not converge on the population's own moments, so its true values are unknown.")
    elif not target.identified:
        raise SpecificationError(
            f"{which} is not identified in this population. Fit it to one sample from simulate() to see which "
            "parameters are involved; a factor with two indicators must correlate with another."
        )


def _methods(targets: Sequence[FittedModel], wanted: Any) -> list[str]:
    if len(targets) == 1:
        if wanted is not None:
            raise SpecificationError("method names a difference test, which needs a second model: pass restricted=.")
        return []
    wider, narrower = targets
    names = wanted if isinstance(wanted, list | tuple) and wanted else [wanted or None]
    if not (wider.has_moments and narrower.has_moments):
        require_nested(wider, narrower, NAMES)
        return list(dict.fromkeys(likelihood_method(wider, name) for name in names))
    require_comparable(wider, narrower, NAMES)
    pair = Pair(wider, narrower, NAMES)
    if pair.df <= 0 or (wider.converged and narrower.converged and pair.reproduction is None):
        raise SpecificationError(
            f"restricted (df {narrower.df}) is not nested in model (df {wider.df}). It must be the same model with "
            "further restrictions."
        )
    return list(dict.fromkeys(method_for(wider, name) for name in names))


def _report_failures(outcomes: Mapping[str, Outcomes], count: int) -> None:
    for name, own in outcomes.items():
        which = "the model" if name == NAMES[0] else "the restricted model"
        causes = failures(Counter(own.reasons))
        if len(own.reasons) == count:
            raise EstimationError(f"No replication of {which} could be fitted. {causes}")
        if own.reasons:
            warn(f"{len(own.reasons):,} of {count:,} replications of {which} failed and are left out. {causes}")
