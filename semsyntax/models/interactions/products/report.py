"""What the warnings and the summary say of products."""

from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.problems import control_problems, own_problems
from semsyntax.models.interactions.centring import origin_problems
from semsyntax.models.interactions.products.assumptions import skewness_problems
from semsyntax.models.interactions.products.grid import MOST_NODES, Grid
from semsyntax.models.interactions.products.kind import LatentProducts
from semsyntax.models.interactions.products.loss import ProductLoss
from semsyntax.reports.sections.estimation import treatment

_ACCURACY = 0.01


@own_problems.register(LatentProducts)
def _problems(fitted: FittedModel) -> list[str]:
    if not fitted.converged:
        return origin_problems(fitted)
    return _accuracy_problems(fitted) + skewness_problems(fitted) + control_problems(fitted) + origin_problems(fitted)


def _accuracy_problems(fitted: FittedModel) -> list[str]:
    """Only rows that have run out of nodes can leave the integral inaccurate."""
    if all(grid.counts.max() < MOST_NODES[grid.dimensions] for grid in _grids(fitted)):
        return []
    change = _loss(fitted).doubling_change(fitted.values)
    if change < _ACCURACY:
        return []
    return [
        f"The numerical integration is not exact: with the most nodes allowed, twice as many would still move the "
        f"log-likelihood by {change:.2g}. Do not trust differences of that size. Fewer products need fewer nodes."
    ]


@treatment.register(LatentProducts)
def _treatment(fitted: FittedModel) -> list[tuple[str, str]]:
    grids = _grids(fitted)
    if not grids:
        return [*treatment.usual(fitted), ("Integration", "exact")]
    fewest = min(grid.counts.min() for grid in grids)
    most = max(grid.counts.max() for grid in grids)
    return [
        *treatment.usual(fitted),
        ("Integration", "adaptive Gauss-Hermite"),
        ("Dimensions of integration", str(max(grid.dimensions for grid in grids))),
        ("Nodes a dimension", f"{fewest} to {most}" if fewest < most else str(most)),
    ]


def _loss(fitted: FittedModel) -> ProductLoss:
    loss = fitted.point.loss
    assert isinstance(loss, ProductLoss)
    return loss


def _grids(fitted: FittedModel) -> list[Grid]:
    return [grid for quadrature in _loss(fitted).quadratures for grid in quadrature.grids if grid.dimensions]
