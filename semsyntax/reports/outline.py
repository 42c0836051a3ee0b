"""The order of the parts, in a summary and in a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from semsyntax.reports.document import Block, Document, Heading, Problem
from semsyntax.reports.sections.constraints import constraints_section
from semsyntax.reports.sections.conventions import conventions_section
from semsyntax.reports.sections.data import data_section
from semsyntax.reports.sections.downweighting import compared_errors, downweighted_cases
from semsyntax.reports.sections.model_fit import measures_section, tests_section
from semsyntax.reports.sections.normality import normality_problems
from semsyntax.reports.sections.parameters import Columns, parameters_section
from semsyntax.reports.source import Failures, Source


@dataclass(frozen=True)
class Parts:
    problems: list[Block]
    data: list[Block]
    conventions: list[Block]
    fit: list[Block]
    estimates: list[Block]


def parts_of(fit: Source, columns: Columns, fit_measures: bool = True) -> Parts:
    solution, failures = fit._solution, Failures()

    def part(what: str, compute: Callable[[], Sequence[Block]]) -> list[Block]:
        return list(failures.attempt(what, compute) or ())

    conventions = conventions_section(solution)
    tests = tests_section(solution, failures)
    if fit_measures:
        tests += part("The fit measures", lambda: measures_section(fit))
    estimates = parameters_section(fit, columns, failures)
    closing = constraints_section(solution)
    if solution.settings.situation.downweighted:
        closing += part("The other standard errors", lambda: compared_errors(solution)) + downweighted_cases(solution)
    if closing and len(solution.samples) > 1 and not solution.table.formulas.definitions:
        estimates.append(Heading("All groups"))
    problems = [*map(Problem, fit.problems), *failures.problems, *normality_problems(solution)]
    return Parts(list(problems), data_section(solution), conventions, tests, estimates + closing)


def summary_document(fit: Source, columns: Columns, fit_measures: bool) -> Document:
    parts = parts_of(fit, columns, fit_measures)
    return (*parts.problems, *parts.conventions, *parts.data, *parts.fit, *parts.estimates)
