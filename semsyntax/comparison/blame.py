"""Which equalities across groups a model's misfit comes from."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import chi2_sf
from semsyntax.common.linalg import pseudo_inverse
from semsyntax.comparison.scaling import robust_linearization
from semsyntax.compiler.model import compile_model
from semsyntax.corrections.linearization import Linearization
from semsyntax.engine.solution import Solution
from semsyntax.estimators.objective import Minimum, Objective
from semsyntax.spec.equality import Key, kind_of
from semsyntax.spec.parameter import Status


def equality_tests(solution: Solution, kinds: Collection[str]) -> list[dict[str, Any]]:
    """For each parameter of these kinds, the score test of letting it differ between all groups, largest first.

    With R the released directions, less their projection on the model under the information I, and g the
    gradient, the statistic is n·gᵀR(RᵀVR)⁻¹Rᵀg. V is I, or for a robust fit ΔᵀWΓWΔ (Satorra 1989; Boos 1992).
    """
    released = _equal_rows(solution, kinds)
    wide = _released(solution, {row for rows in released.values() for row in rows})
    linearization, own = _linearization(wide), _linearization(solution)
    information = linearization.information
    plain = solution.estimator.efficient and solution.scaled_method is None
    variance = information if plain else linearization.meat
    embedding = solution.model.parametrization.jacobian(wide.model.parametrization.representative)
    beyond = np.eye(wide.model.size) - embedding @ own.bread @ embedding.T @ information
    found = []
    for (lhs, op, rhs), rows in released.items():
        places = wide.model.parametrization.index[rows]
        directions = _informative(beyond[:, places], information, information.diagonal()[places])
        if df := directions.shape[1]:
            score = wide.point.gradient @ directions
            stat = solution.n * float(score @ pseudo_inverse(directions.T @ variance @ directions)[0] @ score)
            found.append({"lhs": lhs, "op": op, "rhs": rhs, "stat": stat, "df": df, "pvalue": chi2_sf(stat, df)})
    return sorted(found, key=lambda row: (row["pvalue"], -row["stat"]))


def _equal_rows(solution: Solution, kinds: Collection[str]) -> dict[Key, list[int]]:
    """The rows, in all groups but its first, of each parameter that has one label or fixed value in all."""
    table, rows = solution.table, dict[Key, list[int]]()
    for row, p in enumerate(table.parameters):
        if p.status is not Status.DERIVED and kind_of(p, table.blocks[p.block].roles) in kinds:
            rows.setdefault(p.key, []).append(row)

    def identity(row: int) -> object:
        p = table.parameters[row]
        return (p.label or (row,)) if p.free else p.value

    return {key: same[1:] for key, same in rows.items() if same[1:] and len(set(map(identity, same))) == 1}


def _released(solution: Solution, rows: set[int]) -> Solution:
    """The model with these rows free and no constraints, at the estimates of `solution`."""
    table = solution.table
    parameters = [p.freed()._replace(label="") if row in rows else p for row, p in enumerate(table.parameters)]
    formulas = replace(table.formulas, constraints=())
    model = compile_model(replace(table.with_parameters(parameters), formulas=formulas))
    objective = Objective(model, solution.point.objective.discrepancies)
    point = objective.at(model.parametrization.nearest(solution.values))
    return Solution(Minimum(point, True, 0), solution.sample, solution.settings)


def _linearization(solution: Solution) -> Linearization:
    if solution.sample.has_rows:
        return robust_linearization(solution)
    return solution.linearize(solution.expected.weights, lambda: [s.normal_gamma for s in solution.samples])


def _informative(directions: Array, information: Array, sizes: Array) -> Array:
    """The combinations of the directions that change the moments in a way that the model cannot."""
    directions = directions / np.sqrt(np.where(sizes > 0, sizes, np.inf))
    values, vectors = np.linalg.eigh(directions.T @ information @ directions)
    return directions @ vectors[:, values > 1e-9]
