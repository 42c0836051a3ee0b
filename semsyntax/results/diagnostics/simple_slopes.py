"""Simple slopes (Aiken and West 1991), and the region in which they are significant."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.output import frame_formats
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.results.diagnostics.marginal import GroupMoments, Variable, standard_errors
from semsyntax.results.diagnostics.regression_surface import (
    Equations,
    Part,
    Point,
    Term,
    derivative,
    interacting_parts,
    moved,
    require_parts,
    total,
)
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.results.tables import group_column, wald_columns

_TYPICAL = np.array([-1.0, 0.0, 1.0])
# The values at which the ends of a region are sought, in standard deviations from the moderator's mean. They lie
# 0.02 apart near the mean, and reach a million.
_GRID = np.sinh(np.linspace(-14.5, 14.5, 1451))
_REFINEMENTS = 7
_FINER = 65


class Choice(NamedTuple):
    outcome: str
    predictor: str
    moderator: str


@dataclass(frozen=True)
class Spread:
    """Where a variable's values lie in one group."""

    mean: float
    sd: float
    extremes: tuple[float, float] | None = None
    """The least and the greatest value, if it is a column of the data."""
    is_binary: bool = False

    @property
    def typical(self) -> Array:
        """A dummy's two values, or else the mean and one standard deviation to either side."""
        return np.array(self.extremes) if self.is_binary else self.mean + self.sd * _TYPICAL

    @property
    def reach(self) -> tuple[float, float]:
        """The range of the data, or else 2.5 standard deviations to either side of the mean."""
        return self.extremes or (self.mean - 2.5 * self.sd, self.mean + 2.5 * self.sd)


class Interaction:
    """One block's regression of the outcome on a predictor and a moderator, with all else at its mean.

    Values of observed variables are taken as given. A latent variable has no values that stay the same when its
    origin or unit is chosen otherwise, so its mean and standard deviation count as estimates.
    """

    def __init__(self, equations: Equations, choice: Choice, predictor: Part, moderator: Part) -> None:
        self.moments = equations.moments
        self.block = equations.block
        self.choice = choice
        self._predictor = predictor
        self._moderator = moderator
        outcome = Variable(choice.outcome, self.block)
        at_all_levels = self.moments.components(choice.outcome) if self.moments.is_observed(outcome) else ()
        self._outcome = at_all_levels if outcome in at_all_levels else (outcome,)
        self._terms = [term for variable in self._outcome for term in equations.terms(variable)]
        self.predictor = self._spread(predictor)
        self.moderator = self._spread(moderator)
        names = {choice.predictor, choice.moderator}
        involved = [term for term in self._terms if names.intersection(term.written_parts)]
        require_parts(involved, choice.outcome, "simple slopes")
        if choice.predictor in self.moments.fitted.table.thresholds and self._is_observed(predictor):
            raise EstimationError(
                f"{choice.predictor} is ordinal, so the outcome has no slope on it: its own path is from its "
                "latent response, and the product is of its categories."
            )

    def slopes(self, at: Array | None) -> tuple[Array, Array]:
        """The derivative of the expected outcome by the predictor, and its standard error (Aiken and West 1991).

        Without `at`, they are at the moderator's typical values.
        """
        if at is None and not self._is_observed(self._moderator):
            sd = np.sqrt(sum(self.moments.variance(variable) for variable in self._moderator))
            at = _TYPICAL
            point = moved(self._means, self._component(self._moderator), sd * at)
        else:
            at = self.moderator.typical if at is None else at
            point = self._with(self._means, self._moderator, at)
        slopes = derivative(self.moments, self._terms, self._component(self._predictor), point)
        slopes = np.broadcast_to(slopes, (len(slopes), len(at)))
        return slopes[0], standard_errors(self.moments.differences(slopes), slopes[0])

    def expected(self, predictor: Array, moderator: Array | float) -> Array:
        """The outcome's expected value. In a square, the predictor is its own moderator."""
        point = self._with(self._means, self._moderator, np.asarray(moderator))
        point = self._with(point, self._predictor, predictor)
        expected = sum((term.value(point)[0] for term in self._terms), np.zeros(len(predictor)))
        return expected + self._missing_intercept

    def region(self, critical: float) -> list[tuple[float, float, float]]:
        """The intervals of the moderator in which |slope| > critical·se, each with the slope's sign there.

        They are those of Johnson and Neyman (1936) and Bauer and Curran (2005). The slope may be any function of the
        moderator, so their ends are found on a grid, and then on ever finer ones.
        """
        grid = self.moderator.mean + self.moderator.sd * _GRID
        on_grid = self._significant_sign(grid, critical)
        intervals = []
        for sign in (-1.0, 1.0):
            is_inside = on_grid == sign
            changes = np.flatnonzero(is_inside[1:] != is_inside[:-1])
            ends = [self._end(grid[k], grid[k + 1], sign, critical) for k in changes]
            stretches = list(pairwise([-np.inf, *ends, np.inf]))
            intervals += [(lower, upper, sign) for lower, upper in stretches[0 if is_inside[0] else 1 :: 2]]
        return sorted(intervals)

    def _end(self, below: float, above: float, sign: float, critical: float) -> float:
        for _ in range(_REFINEMENTS):
            grid = np.linspace(below, above, _FINER)
            is_inside = self._significant_sign(grid, critical) == sign
            change = np.argmax(is_inside[1:] != is_inside[:-1])
            below, above = grid[change : change + 2]
        return float(below)

    def _significant_sign(self, at: Array, critical: float) -> Array:
        with np.errstate(all="ignore"):
            slopes, se = self.slopes(at)
            return np.where(np.abs(slopes) > critical * np.nan_to_num(se), np.sign(slopes), 0.0)

    def _means(self, variable: Variable) -> Array:
        return self.moments.mean(variable, given=self._is_observed((variable,)))

    def _is_observed(self, part: Part) -> bool:
        """Whether it is a column of the data, and not a factor or one level's component of a column."""
        return part == self.moments.components(part[0].name)

    def _component(self, part: Part) -> Variable:
        """The one that changes."""
        return next((variable for variable in part if variable.block == self.block), part[0])

    def _with(self, point: Point, part: Part, values: Array) -> Point:
        """The point at which the part has these values."""
        if self._is_observed(part):
            unit = self.moments.unit(part[0])
            mean = total(part, self._means)[0]
            values = values + mean * (unit[0] / unit - 1)
        return moved(point, self._component(part), values - total(part, point))

    @lazy
    def _missing_intercept(self) -> float:
        """In a model without means, the regression passes through the means of the sample."""
        if self.moments.fitted.table.switches.meanstructure:
            return 0.0
        sources = ((term.coefficient(self._means), term.source) for term in self._terms)
        explained = sum(coefficient * self._means(source) for coefficient, source in sources if source)
        return float((total(self._outcome, self._means) - explained)[0, 0])

    def _spread(self, part: Part) -> Spread:
        moments = self.moments
        name, block = part[0]
        mean = float(total(part, self._means)[0, 0])
        variance = sum(moments.variance(variable, given=True).item() for variable in part)
        column = moments.column(name) if self._is_observed(part) else None
        if column is None:
            return Spread(mean, float(np.sqrt(variance)))
        if block is not None and (len(part) > 1 or moments.random_slopes(block)):
            # Random slopes, and products at level 1, add variance that the two levels' moments do not show.
            mean, variance = moments.column_moments(name)
        distinct = np.unique(column[~np.isnan(column)]) / moments.unit(part[0])[0]
        return Spread(mean, float(np.sqrt(variance)), (float(distinct[0]), float(distinct[-1])), len(distinct) == 2)


class _Candidate(NamedTuple):
    equations: Equations
    choice: Choice
    term: Term
    parts: tuple[Part, ...]
    """The predictor and the moderator; nothing if the model lacks one."""


def _interactions(fitted: FittedModel, wanted: tuple[str | None, ...]) -> list[Interaction]:
    """One for each block that has the interaction. A name that is None is taken from the only one that fits."""
    candidates = _all_interactions(fitted)
    # A product that is written as one comes first.
    products = [each.choice for each in candidates if each.term.written_parts == each.choice[1:]]
    choices = products if _matches(products, wanted) else [each.choice for each in candidates]
    choice = _chosen(list(dict.fromkeys(choices)), wanted)
    by_block: dict[int, Interaction] = {}
    for equations, written, term, parts in candidates:
        if choice not in (written, _swapped(written)) or equations.block in by_block:
            continue
        moments = equations.moments
        if not parts:
            require_parts([term], choice.outcome, "simple slopes")
        predictor_part, moderator_part = parts if written == choice else parts[::-1]
        # A product at both levels gives a slope at each level at which the predictor varies.
        is_decomposed = term.source is not None and len(moments.components(term.source.name)) > 1
        if is_decomposed and all(variable.block != equations.block for variable in predictor_part):
            continue
        require_means(moments, [*predictor_part, *moderator_part], "Simple slopes")
        by_block[equations.block] = Interaction(equations, choice, predictor_part, moderator_part)
    return list(by_block.values())


def require_means(moments: GroupMoments, variables: list[Variable], what: str) -> None:
    sample = moments.sample
    has_means = sample.cases is not None or moments.fitted.table.switches.meanstructure or sample.mean.any()
    if not has_means and any(map(moments.is_observed, variables)):
        raise SpecificationError(f"{what} need the variables' means. Pass sample_mean= beside sample_cov.")


def _all_interactions(fitted: FittedModel) -> list[_Candidate]:
    groups = [GroupMoments(fitted, group) for group in range(fitted.table.group_count)]
    candidates = []
    for index, block in enumerate(fitted.table.blocks):
        equations = Equations(groups[block.group], index)
        for outcome in dict.fromkeys(relation.lhs for relation in block.relations if relation.is_regression):
            for term in equations.terms(Variable(outcome, index)):
                names = term.written_parts
                if term.absent and len(names) == 2:
                    candidates.append(_Candidate(equations, Choice(outcome, *names), term, ()))
                for first, second in interacting_parts(term):
                    choice = Choice(outcome, first[0].name, second[0].name)
                    candidates.append(_Candidate(equations, choice, term, (first, second)))
    return candidates


def _swapped(choice: Choice) -> Choice:
    return Choice(choice.outcome, choice.moderator, choice.predictor)


def _matches(choices: list[Choice], wanted: tuple[str | None, ...]) -> list[Choice]:
    """Those that have the wanted names, each with the first order of predictor and moderator that does."""
    matches: dict[frozenset[Choice], Choice] = {}
    for choice in choices:
        orders = (choice, _swapped(choice))
        for order in orders:
            if all(name in (None, actual) for name, actual in zip(wanted, order, strict=True)):
                matches.setdefault(frozenset(orders), order)
    return list(matches.values())


def _chosen(written: list[Choice], wanted: tuple[str | None, ...]) -> Choice:
    if not written:
        raise SpecificationError(
            "The model has no product, so no slope depends on a moderator. Write one as in 'y ~ x + z + x:z'."
        )
    matches = _matches(written, wanted)
    if len(matches) == 1:
        return matches[0]
    products = listing(f"'{each.outcome} ~ {each.predictor}:{each.moderator}'" for each in written)
    first = (matches or written)[0]
    problem = "Several products fit" if matches else "No product fits"
    raise SpecificationError(
        f"{problem} these arguments. The model has {products}. Name one, as with predictor={first.predictor!r}, "
        f"moderator={first.moderator!r}, outcome={first.outcome!r}."
    )


# The tables that users see.


Values = float | Sequence[float] | Array | None


@dataclass(frozen=True, eq=False, repr=False)
class SimpleSlopes:
    """The slope of `outcome` on `predictor`, as it changes with `moderator`."""

    outcome: str
    predictor: str
    moderator: str
    level: float
    table: pd.DataFrame
    """For each value `at` of the moderator: `est se z pvalue ci_lower ci_upper`."""
    region: pd.DataFrame
    """The intervals of the moderator in which the slope is significant: `lower upper slope`."""

    def __repr__(self) -> str:
        def shown(frame: pd.DataFrame) -> str:
            return frame.to_string(index=False, **frame_formats(frame))

        alpha = f"p < {1 - self.level:.3g}"
        lines = [f"Slope of {self.outcome} on {self.predictor}, at values of {self.moderator}", shown(self.table), ""]
        if self.region.empty:
            return "\n".join([*lines, f"No value of {self.moderator} gives the slope {alpha} (Johnson-Neyman)."])
        return "\n".join([*lines, f"Values of {self.moderator} with {alpha} (Johnson-Neyman)", shown(self.region)])


def simple_slopes(
    fitted: FittedModel, predictor: str | None, moderator: str | None, outcome: str | None, at: Values, level: float
) -> SimpleSlopes:
    """For y = b₁·x + b₂·z + b₃·x·z, the slope is b₁ + b₃·z, with variance V₁₁ + 2·z·V₁₃ + z²·V₃₃.

    At the typical values of a latent z, the delta method includes its estimated mean and standard deviation.
    """
    critical = critical_z(level)
    by_block = probed(fitted, predictor, moderator, outcome)
    tables = []
    intervals = []
    for interaction in by_block:
        values = moderator_values(interaction, at)
        est, se = interaction.slopes(None if at is None else values)
        keys = group_column(fitted.table, [interaction.block] * len(values))
        tables.append(pd.DataFrame({**keys, "at": values, "est": est, **wald_columns(est, se, level)}))
        intervals += [(interaction.block, *each) for each in interaction.region(critical)]
    blocks, lower, upper, signs = np.reshape(intervals, (-1, 4)).T
    region = {
        **group_column(fitted.table, blocks.astype(int).tolist()),
        "lower": lower,
        "upper": upper,
        "slope": np.where(signs > 0, "positive", "negative"),
    }
    return SimpleSlopes(*by_block[0].choice, level, pd.concat(tables, ignore_index=True), pd.DataFrame(region))


def probed(fitted: FittedModel, predictor: str | None, moderator: str | None, outcome: str | None) -> list[Interaction]:
    """The chosen product in each block, if the fit has what its slopes need."""
    require_estimates(fitted, "Simple slopes")
    by_block = _interactions(fitted, (outcome, predictor, moderator))
    if not np.isfinite(fitted.covariance).all():
        raise EstimationError("Simple slopes need standard errors, and this fit has none. Leave out se='none'.")
    for interaction in by_block:
        if not interaction.moderator.sd > 0 or not interaction.predictor.sd > 0:
            raise EstimationError(
                f"Simple slopes need positive variances of {interaction.choice.predictor} and "
                f"{interaction.choice.moderator}. fit.problems says why the solution is not admissible."
            )
    return by_block


def moderator_values(interaction: Interaction, at: Values) -> Array:
    if at is None:
        return interaction.moderator.typical
    try:
        values = np.atleast_1d(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise SpecificationError(f"at must hold values of the moderator, such as [-1, 0, 1]; it is {at!r:.60}.")
    return values
