"""One level's fit, with the other level saturated (Ryu and West 2009)."""

import math

import numpy as np

from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import inverse, is_positive_definite
from semsyntax.estimation.corrections.registry import TestMethod, TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.optimizer.search import Search
from semsyntax.models.twolevel.levels import WITHIN
from semsyntax.models.twolevel.loss import TwoLevelLoss
from semsyntax.models.twolevel.results import groups_of, point_of, srmr, unrestricted_sample
from semsyntax.models.twolevel.unrestricted import RootLoss, saturated_level
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.results.measures import indices
from semsyntax.results.measures.indices import Misfit, chi_square_misfit
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable

# A correction that leaves less than this share of the information comes from a singular Σ_B, not from missing values.
_LEAST_INFORMATION = 0.02
_RMSEA_INFERENCE = ("rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue", "rmsea_notclose_pvalue")


def level_measures(fitted: FittedModel, level: int) -> dict[str, float]:
    """The baseline has independence at this level alone. The RMSEA counts the cases at level 1, the clusters at 2."""
    if not fitted.has_chi_square:
        raise EstimationError(
            f"There is no fit by level for {fitted.settings.model_type.title}, which has no chi-square."
        )
    require_estimates(fitted, "Fit by level")
    model = _partly_saturated(fitted, level)
    null = _partly_saturated(fitted.baseline, level)
    groups = groups_of(fitted)
    count = fitted.ntotal if level == WITHIN else sum(group.clustered.count for group in groups)

    tests = [each.standard_test for each in (model, null)]
    misfits = [chi_square_misfit(test.stat, test.df, fitted.n) for test in tests]
    measures = {"ntotal": count} | _tests(tests, "") | _indices(misfits, count, len(groups), "")
    if fitted.scaled_method is not None:
        scaled = [_scaled_test(each, fitted.scaled_method, level) for each in (model, null)]
        robust = [misfit._replace(scale=test.scaling_factor) for misfit, test in zip(misfits, scaled, strict=True)]
        measures |= _tests(scaled, "_scaled") | {"chisq_scaling_factor": scaled[0].scaling_factor}
        measures |= _indices(robust, count, len(groups), "_robust")
    return measures | {"srmr": srmr(model, level)}


def _scaled_test(fitted: FittedModel, method: TestMethod, level: int) -> TestResult:
    """At level 2, T/c with d·c = tr(A⁻¹B) − tr((ΔᵀAΔ)⁻¹·ΔᵀBΔ), all at the model's estimates (Yuan and Bentler 2000).

    A is the expected information of the moments and B the cross-product of the clusters' scores. MLR's usual factor
    subtracts the traces of two different fits, each with its own Hessian. With a few dozen clusters that difference
    is noisy and too small, and the test rejects true models too often.
    """
    if level == WITHIN or method.name != "yuan_bentler_mplus" or fitted.df <= 0:
        return fitted.test(method)
    point = point_of(fitted)
    trace = 0.0
    of_model = point.expected_information().copy()
    by_group = zip(point.loss.groups, point.loss.given_moments, point.states, point.likelihoods, strict=True)
    for group, given, state, likelihood in by_group:
        directions = group.unrestricted.directions(given)
        information = likelihood.information(directions, observed=False)
        if not group.clustered.is_complete:
            corrected = information + group.unrestricted.missingness_information(directions)
            if is_positive_definite(corrected - _LEAST_INFORMATION * information):
                information = corrected
                by_cell = group.unrestricted.missingness_information(state.directions)
                of_model += state.structure.spread_square(by_cell) / fitted.ntotal
        score_variance = group.clustered.score_variance(likelihood.scores(directions))
        trace += np.vdot(inverse(information), score_variance)
    trace -= np.vdot(fitted.invert(of_model)[0], fitted.score_covariance)
    factor = float(trace) / fitted.df
    return TestResult.chi_square(fitted.statistic / factor, fitted.df, scaling_factor=factor)


def _tests(tests: list[TestResult], suffix: str) -> dict[str, float]:
    measures = {}
    for prefix, test in zip(("", "baseline_"), tests, strict=True):
        measures[f"{prefix}chisq{suffix}"] = test.stat
        measures[f"{prefix}df{suffix}"] = test.df
        measures[f"{prefix}pvalue{suffix}"] = test.pvalue
    return measures


def _indices(misfits: list[Misfit], count: float, groups: int, suffix: str) -> dict[str, float]:
    model, null = misfits
    measures = {"cfi": indices.cfi(model, null), "tli": indices.tli(model, null)}
    measures["rmsea"] = indices.rmsea(model, count, groups)
    measures.update(zip(_RMSEA_INFERENCE, indices.rmsea_inference(model, count, groups), strict=True))
    return {name + suffix: value if model.df >= 0 else math.nan for name, value in measures.items()}


def _partly_saturated(fitted: FittedModel, level: int) -> FittedModel:
    """The model at `level`, without the equalities and constraints that tie it to the other."""
    old = fitted.table
    blocks = []
    parameters: list[Parameter] = []
    new_index = {}
    for index, block in enumerate(old.blocks):
        if block.level == level:
            blocks.append(block)
            for kept in old.block_indices[index]:
                new_index[kept] = len(parameters)
                parameters.append(old.parameters[kept]._replace(value=fitted.values[kept]))
        else:
            group = unrestricted_sample(fitted, index).group
            saturated, of_saturated = saturated_level(group, group.unrestricted.moments, index)
            blocks.append(saturated)
            parameters += of_saturated

    # A label that both levels share goes to the parameter that is kept.
    index_of = {old.parameters[kept].label: new for kept, new in new_index.items()}
    index_of |= {name: new_index[kept] for name, kept in old.formulas.rows.items() if kept in new_index}
    formulas = old.formulas.among({name: new for name, new in index_of.items() if name in old.formulas.rows})
    table = ParameterTable(tuple(parameters), tuple(blocks), formulas, old.switches)
    loss = (RootLoss if level == WITHIN else TwoLevelLoss)(compile_model(table), groups_of(fitted))
    start = np.array([parameter.value for parameter in parameters])
    solution = Search(loss.model, loss.samples, start).lowest(loss)
    result = FittedModel(solution, fitted.sample, fitted.settings)
    if not (result.converged and result.identified):
        fault = "is not identified" if result.converged else "did not converge"
        raise EstimationError(
            f"There is no fit for level {level} alone: with the other level saturated, the model {fault}. "
            "Perhaps it rests on an equality across the levels."
        )
    return result
