"""The loading matrix, the variance explained and the factor correlations, as tables of a report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.models.exploratory.identification import FactorSet, Turning
from semsyntax.models.exploratory.rotated import Pattern, Rotated, RotatedFamily, pattern_of
from semsyntax.reports.document import Block, Document, Heading, Note, Problem, Row, Table, decimal
from semsyntax.reports.outline import reported_sections
from semsyntax.reports.reported_fit import Failures, ReportedFit
from semsyntax.reports.sections.parameters import Columns

_ROW_WEIGHTS = {"kaiser": "Kaiser's row weights", "cureton_mulaik": "Cureton and Mulaik's row weights"}


def loading_document(fit: ReportedFit, cutoff: float, level: float, sort: bool) -> Document:
    rotated = fit._fitted.reported
    if not isinstance(rotated, Rotated):
        raise SpecificationError(
            "loading_table is for exploratory factors, from ss.efa or efa() in the model. Use fit.loadings()."
        )
    return (*map(Problem, fit.problems), *_display(fit, cutoff, level, sort).blocks(rotated))


@reported_sections.register
def _sections(rotated: Rotated, fit: ReportedFit, columns: Columns, failures: Failures) -> list[Block]:
    heading: list[Block] = [Heading("Exploratory Factors")] if len(rotated.table.blocks) > 1 else []
    return heading + _display(fit, columns.cutoff, columns.level, sort=False).blocks(rotated)


def _display(fit: ReportedFit, cutoff: float, level: float, sort: bool) -> "Display":
    table = fit.standardized_solution()
    return Display(table["est_std"].to_numpy(), table["pvalue"].to_numpy(), cutoff, 1 - level, sort)


@dataclass(frozen=True, eq=False)
class Display:
    estimates: Array
    """Standardized, by row of the table."""
    pvalues: Array
    cutoff: float
    alpha: float
    sort: bool = False

    def blocks(self, rotated: Rotated) -> list[Block]:
        turnings = [(turning, family) for family in rotated.families for turning in family.plan.turnings]
        has_several = len({turning.set.name for turning, _ in turnings}) > 1
        blocks: list[Block] = []
        for turning, family in sorted(turnings, key=lambda pair: pair[0].set.block):
            own = turning.set
            place = f" of {own.title}" * has_several + rotated.table.blocks[own.block].where
            # The standardized solution also counts the variance that random slopes add to an item.
            pattern = Pattern(self.estimates[turning.loadings], pattern_of(rotated, turning).correlations)
            blocks.append(self._loadings(turning, pattern, f"Standardized Loadings{place}"))
            blocks.append(Note(f"{_method(family, turning, rotated)} {self._legend(turning)}".strip()))
            blocks.append(_variance(own, pattern, f"Variance Explained{place}"))
            if any(rotated.table.parameters[row].free for row in turning.among[np.triu_indices(len(own.factors), 1)]):
                is_residual = not set(own.factors) <= set(rotated.table.blocks[own.block].roles.source_factors)
                blocks.append(self._correlations(turning, f"Factor {'Residual ' * is_residual}Correlations{place}"))
        return blocks

    def _loadings(self, turning: Turning, pattern: Pattern, title: str) -> Table:
        rows = []
        for place in self._order(pattern):
            cells = [
                "" if abs(self.estimates[row]) < self.cutoff else self._marked(row) for row in turning.loadings[place]
            ]
            rows.append(Row((turning.set.items[place], *cells, decimal(pattern.communalities[place]))))
        return Table(title, ("", *turning.set.factors, "Communality"), tuple(rows))

    def _order(self, pattern: Pattern) -> Sequence[int]:
        """By each item's main factor, and then from its largest loading down."""
        if not self.sort:
            return range(len(pattern.loadings))
        sizes = np.abs(pattern.loadings)
        return np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1))).tolist()

    def _correlations(self, turning: Turning, title: str) -> Table:
        factors = turning.set.factors
        rows = []
        for place, factor in enumerate(factors):
            below = [self._marked(row) for row in turning.among[place, :place]]
            rows.append(Row((factor, *below, "1.000 ", *[""] * (len(factors) - place - 1))))
        return Table(title, ("", *factors), tuple(rows))

    def _marked(self, row: int) -> str:
        # The space keeps the digits in line with those before a star.
        return (decimal(self.estimates[row]) or "NA") + ("*" if self.pvalues[row] < self.alpha else " ")

    def _legend(self, turning: Turning) -> str:
        blanks = f"Loadings below {self.cutoff:g} in size are blank. " if self.cutoff else ""
        return blanks + (f"* p < {self.alpha:g}." if np.isfinite(self.pvalues[turning.loadings]).any() else "")


def _variance(own: FactorSet, pattern: Pattern, title: str) -> Table:
    parts = pattern.explained
    shares = parts / len(own.items)
    rows = (
        Row(("Variance", *map(decimal, parts), decimal(parts.sum()))),
        Row(("Share of the total", *map(decimal, shares), decimal(shares.sum()))),
    )
    return Table(title, ("", *own.factors, "All"), rows)


def _method(family: RotatedFamily, turning: Turning, rotated: Rotated) -> str:
    leader = family.plan.leader.set
    recipe = family.plan.recipe
    search = family.rotation.search
    if len(leader.factors) == 1:
        return ""
    if turning.set != leader:
        return f"The factors are rotated with those of {leader.title}{rotated.table.blocks[leader.block].where}."
    if recipe.method.form == "echelon":
        return "The factors are uncorrelated and not rotated: the k-th variable loads on the first k factors."
    details = [f"{recipe.method.constant} = {recipe.constant:g}"] if recipe.constant is not None else []
    details += [_ROW_WEIGHTS[recipe.row_weights]] if recipe.row_weights in _ROW_WEIGHTS else []
    details += [] if recipe.arguments.std_ov else ["of the unstandardized loadings"]
    name = f"{'Orthogonal' if recipe.orthogonal else 'Oblique'} {recipe.method.name} rotation"
    name += f" ({', '.join(details)})" if details else ""
    if not search.converged:
        return f"{name}, which did not converge."
    next_best = "" if np.isnan(search.next_value) else f"; the next optimum has {search.next_value:.5f}"
    return f"{name}: {search.at_best} of {search.starts} starts reached the best value, {search.value:.5f}{next_best}."
