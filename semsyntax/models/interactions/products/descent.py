"""Descending a likelihood whose nodes must follow the estimates."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from semsyntax.estimation.optimizer.descent import finish
from semsyntax.estimation.optimizer.newton import descend
from semsyntax.likelihood.loss import Descent, Point

if TYPE_CHECKING:
    from semsyntax.models.interactions.products.loss import ProductLoss

_USUAL_ROUNDS = 3
_MOST_ROUNDS = 40
_MOST_REFINEMENTS = 8
_STEPS_A_ROUND = 2
# Rounds end when one gains less than this in the log-likelihood of an average row.
_SMALL_GAIN = 0.01
# The same, where the integrands are far from normal.
_NO_GAIN = 1e-6


def with_moving_nodes(loss: "ProductLoss", point: Point, method: Callable[[Point], Descent], is_near: bool) -> Descent:
    """Go most of the way in short rounds, let `method` finish with the nodes in place, and check them at its end."""
    steps = 0
    if is_near:
        loss = loss.accurate_at(point.values)
    else:
        loss, point, steps = _approach(loss, point)
    end = method(loss.at(point.theta))
    for _ in range(_MOST_REFINEMENTS):
        point = end.point
        assert isinstance(point.loss, type(loss))
        if not end.converged or point.loss.refined(point.values) is point.loss:
            break
        steps += end.iterations
        end = finish(point.loss.accurate_at(point.values).at(point.theta))
        if abs(end.point.log_likelihood - point.log_likelihood) < 1e-4:
            break
    return replace(end, iterations=steps + end.iterations)


def _approach(loss: "ProductLoss", point: Point) -> tuple["ProductLoss", Point, int]:
    """Place the nodes anew every few steps, for a longer descent would exploit the error of stale ones."""
    steps = 0
    is_hard = False
    for number in range(_MOST_ROUNDS):
        first = loss.at(point.theta) if number else point
        rough = descend(first, is_hopeless=_has_had_its_steps)
        steps += rough.iterations
        point = rough.point
        is_near = not first.value - point.value > (_NO_GAIN if is_hard else _SMALL_GAIN)
        coarse = loss = loss.placed(point.values)
        if is_near or is_hard or number >= _USUAL_ROUNDS:
            loss = coarse.refined(point.values)
        if loss.node_count > 1.5 * coarse.node_count:
            is_hard = True
            loss = loss.pinned(point.values)
        elif is_near:
            break
    return loss, point, steps


def _has_had_its_steps(point: Point, iteration: int) -> bool:
    return iteration >= _STEPS_A_ROUND
