"""The loading matrix, the variance explained and the factor correlations, as tables of a report."""

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.models.exploratory.identification import FactorParameters
from semsyntax.models.exploratory.rotated import Pattern, Rotated
from semsyntax.models.exploratory.rotation import explained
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
    return (*map(Problem, fit.problems), *Display(fit, cutoff, level, sort).blocks(rotated))


@reported_sections.register
def _sections(rotated: Rotated, fit: ReportedFit, columns: Columns, failures: Failures) -> list[Block]:
    heading: list[Block] = [Heading("Exploratory Factors")] if len(rotated.table.blocks) > 1 else []
    return heading + Display(fit, columns.cutoff, columns.level, sort=False).blocks(rotated)


class Display:
    def __init__(self, fit: ReportedFit, cutoff: float, level: float, sort: bool) -> None:
        standardized = fit.standardized_solution()
        self.estimates = standardized["est_std"].to_numpy()
        self.pvalues = standardized["pvalue"].to_numpy()
        self.cutoff = cutoff
        self.alpha = 1 - level
        self.sort = sort

    def blocks(self, rotated: Rotated) -> list[Block]:
        has_several = len({member.name for member in rotated.sets}) > 1
        blocks: list[Block] = []
        for member in sorted(rotated.sets, key=lambda member: member.block):
            model_block = rotated.table.blocks[member.block]
            where = f" of {member.title}" * has_several + model_block.where
            # The standardized solution also counts the variance that random slopes add to an item.
            pattern = Pattern(self.estimates[member.loadings], rotated.pattern(member).correlations)
            blocks += [
                self._loadings(member, pattern, f"Standardized Loadings{where}"),
                Note(f"{_method(rotated, member)} {self._legend(member)}".strip()),
                _variance(member, pattern, f"Variance Explained{where}"),
            ]
            if any(rotated.table.parameters[index].free for index in member.correlation_indices):
                is_residual = not set(member.factors) <= set(model_block.roles.source_factors)
                blocks.append(self._correlations(member, f"Factor {'Residual ' * is_residual}Correlations{where}"))
        return blocks

    def _loadings(self, member: FactorParameters, pattern: Pattern, title: str) -> Table:
        sizes = np.abs(pattern.loadings)
        # Items are sorted by their main factor, and then from the largest loading down.
        order = np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1))) if self.sort else range(len(sizes))
        rows = []
        for position in order:
            indices = member.loadings[position]
            cells = ["" if abs(self.estimates[index]) < self.cutoff else self._marked(index) for index in indices]
            rows.append(Row((member.items[position], *cells, decimal(pattern.communalities[position]))))
        return Table(title, ("", *member.factors, "Communality"), tuple(rows))

    def _correlations(self, member: FactorParameters, title: str) -> Table:
        factors = member.factors
        rows = []
        for position, factor in enumerate(factors):
            below = [self._marked(index) for index in member.covariances[position, :position]]
            rows.append(Row((factor, *below, "1.000 ", *[""] * (len(factors) - position - 1))))
        return Table(title, ("", *factors), tuple(rows))

    def _marked(self, index: int) -> str:
        # The space keeps the digits in line with those before a star.
        return (decimal(self.estimates[index]) or "NA") + ("*" if self.pvalues[index] < self.alpha else " ")

    def _legend(self, member: FactorParameters) -> str:
        blanks = f"Loadings below {self.cutoff:g} in size are blank. " if self.cutoff else ""
        return blanks + (f"* p < {self.alpha:g}." if np.isfinite(self.pvalues[member.loadings]).any() else "")


def _variance(member: FactorParameters, pattern: Pattern, title: str) -> Table:
    parts = explained(*pattern)
    lines = {"Variance": parts, "Share of the total": parts / len(member.items)}
    rows = tuple(Row((name, *map(decimal, values), decimal(values.sum()))) for name, values in lines.items())
    return Table(title, ("", *member.factors, "All"), rows)


def _method(rotated: Rotated, member: FactorParameters) -> str:
    family = rotated.sets[member]
    reference = family.reference
    settings = family.settings
    search = family.rotation.search
    if settings.size == 1:
        return ""
    if member is not reference:
        return f"The factors are rotated with those of {reference.title}{rotated.table.blocks[reference.block].where}."
    if settings.method.form == "echelon":
        return "The factors are uncorrelated and not rotated: the k-th variable loads on the first k factors."
    details = []
    if settings.constant is not None:
        details.append(f"{settings.method.constant} = {settings.constant:g}")
    if settings.row_weights in _ROW_WEIGHTS:
        details.append(_ROW_WEIGHTS[settings.row_weights])
    if not settings.std_ov:
        details.append("of the unstandardized loadings")
    name = f"{'Orthogonal' if settings.orthogonal else 'Oblique'} {settings.method.name} rotation"
    name += f" ({', '.join(details)})" if details else ""
    if not search.converged:
        return f"{name}, which did not converge."
    next_best = "" if np.isnan(search.next_value) else f"; the next minimum has {search.next_value:.5f}"
    return f"{name}: {search.at_best} of {search.starts} starts reached the best value, {search.value:.5f}{next_best}."
