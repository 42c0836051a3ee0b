"""Finding a product in a fitted model, with the moments of the variables around it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.diagnostics.marginal import marginal_moments
from semsyntax.diagnostics.regression_surface import Surface
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.parameter import Status
from semsyntax.syntax.writing import written_name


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
    """The least and the greatest value, if there are rows of it."""
    is_binary: bool = False

    @property
    def typical(self) -> Array:
        """A dummy's two values, or else the mean and one standard deviation to either side."""
        return np.array(self.extremes) if self.is_binary else self.mean + self.sd * np.array([-1.0, 0.0, 1.0])

    @property
    def reach(self) -> tuple[float, float]:
        """The range of the rows, or else 2.5 standard deviations to either side of the mean."""
        return self.extremes or (self.mean - 2.5 * self.sd, self.mean + 2.5 * self.sd)


@dataclass(frozen=True, eq=False)
class Interaction:
    """One block's regression of the outcome."""

    block: int
    choice: Choice
    surface: Surface
    predictor: Spread
    moderator: Spread


def interactions(
    fitted: FittedModel, outcome: str | None, predictor: str | None, moderator: str | None
) -> list[Interaction]:
    """One for each block that has the product. A name that is None is taken from the only product that fits."""
    written = _written_products(fitted)
    choice = _chosen(list(written), (outcome, predictor, moderator))
    blocks = {*written.get(choice, ()), *written.get(_turned(choice), ())}
    return [_interaction(fitted, block, choice) for block in sorted(blocks)]


def _parts(name: str) -> tuple[str, ...]:
    """A factor that is measured by product indicators may be named like a product, and then counts as one."""
    parts = tuple(name.split(":"))
    return parts if len(parts) == 2 else (name,)


def _written_products(fitted: FittedModel) -> dict[Choice, list[int]]:
    """The blocks in which each product predicts each outcome."""
    found: dict[Choice, list[int]] = {}
    for parameter in fitted.table.parameters:
        parts = _parts(parameter.rhs)
        if parameter.is_regression and len(parts) == 2:
            found.setdefault(Choice(parameter.lhs, *parts), []).append(parameter.block)
    return found


def _turned(choice: Choice) -> Choice:
    return Choice(choice.outcome, choice.moderator, choice.predictor)


def _chosen(written: list[Choice], wanted: tuple[str | None, ...]) -> Choice:
    if not written:
        raise SpecificationError(
            "The model has no product, so no slope depends on a moderator. Write one as in 'y ~ x + z + x:z'."
        )
    matches = []
    for choice in written:
        ways = (
            way
            for way in (choice, _turned(choice))
            if all(name in (None, own) for name, own in zip(wanted, way, strict=True))
        )
        match = next(ways, None)
        if match is not None and match not in matches and _turned(match) not in matches:
            matches.append(match)
    if len(matches) == 1:
        return matches[0]
    products = listing(f"'{each.outcome} ~ {each.predictor}:{each.moderator}'" for each in written)
    first = (matches or written)[0]
    problem = "Several products fit" if matches else "No product fits"
    raise SpecificationError(
        f"{problem} these arguments. The model has {products}. Name one, as with predictor={first.predictor!r}, "
        f"moderator={first.moderator!r}, outcome={first.outcome!r}."
    )


def _interaction(fitted: FittedModel, block: int, choice: Choice) -> Interaction:
    parameters = fitted.table.parameters
    paths = {}
    for row in fitted.table.block_rows[block]:
        parameter = parameters[row]
        if parameter.is_regression and parameter.lhs == choice.outcome:
            paths[parameter.rhs] = row
        elif parameter.is_loading and parameter.rhs == choice.outcome:
            paths[parameter.lhs] = row
    terms = {name: _parts(name) for name in paths}
    shown = {choice.predictor, choice.moderator}
    needed = [name for term, parts in terms.items() if shown.intersection(parts) for name in (term, *parts)]
    spreads = _spreads(fitted, block, [choice.outcome, *needed])
    for term, row in paths.items():
        if parameters[row].status is Status.DERIVED and choice.predictor in terms[term]:
            raise SpecificationError(
                f"'{parameters[row].name}' varies by row, so the slope depends on more than {choice.moderator}. "
                "Define the slopes that you want with :=."
            )
    rows = np.array(list(paths.values()))
    jacobian = fitted.reported.jacobian(rows)
    surface = Surface(
        choice.predictor,
        choice.moderator,
        terms,
        coefficients=fitted.reported.values[rows],
        covariance=jacobian @ fitted.covariance @ jacobian.T,
        means={name: spread.mean for name, spread in spreads.items()},
        outcome_mean=spreads[choice.outcome].mean,
    )
    return Interaction(block, choice, surface, spreads[choice.predictor], spreads[choice.moderator])


def _spreads(fitted: FittedModel, block: int, names: list[str]) -> dict[str, Spread]:
    """As the model implies them. A model without means takes those of the sample."""
    variables = fitted.model.blocks[block].ram.variables
    means, cov = marginal_moments(fitted, block)
    sample = fitted.samples[block]
    has_means = fitted.table.switches.meanstructure
    if sample.cases is None and not has_means and not sample.mean.any() and set(names) & set(sample.names):
        raise SpecificationError("Simple slopes need the variables' means. Pass sample_mean= beside sample_cov.")
    is_measured = fitted.table.blocks[block].level is None
    found = {}
    for name in dict.fromkeys(names):
        if name not in variables:
            raise SpecificationError(
                f"'{name}' stands in the model only within a product. Add it to the regression, as in "
                f"'{written_name(names[0])} ~ {written_name(name)}'; simple slopes need its mean and variance."
            )
        place = variables.index(name)
        mean = float(means[place])
        sd = float(np.sqrt(cov[place, place]))
        found[name] = Spread(mean, sd)
        if is_measured and name in sample.names and name not in fitted.table.thresholds:
            column = sample.names.index(name)
            if not has_means:
                found[name] = Spread(float(sample.mean[column]), sd)
            if sample.cases is not None:
                found[name] = _with_extremes(found[name], sample.source_cases.values[:, column])
    return found


def _with_extremes(spread: Spread, values: Array) -> Spread:
    distinct = np.unique(values[~np.isnan(values)])
    return Spread(spread.mean, spread.sd, (float(distinct[0]), float(distinct[-1])), len(distinct) == 2)
