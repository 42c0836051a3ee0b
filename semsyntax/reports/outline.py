"""The order of the parts, in a summary and in a report."""

from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch
from itertools import chain
from typing import NamedTuple

from semsyntax.common.errors import SemError
from semsyntax.estimation.fitted import Reported
from semsyntax.reports.document import Block, Document, Figure, Heading, Note
from semsyntax.reports.reported_fit import Failures, ReportedFit, additions
from semsyntax.reports.sections.estimation import all_problems, bootstrap_section, conventions_section, data_section
from semsyntax.reports.sections.model_fit import (
    all_tests_section,
    measures_section,
    modification_section,
    tests_section,
)
from semsyntax.reports.sections.parameters import Columns, common_heading, constraints_section, parameters_section

REPORT_TITLE = "Structural equation model"


class _Parts(NamedTuple):
    problems: list[Block]
    conventions: list[Block]
    data: list[Block]
    fit: list[Block]
    estimates: list[Block]


def summary_document(
    fit: ReportedFit, columns: Columns, fit_measures: bool, all_tests: bool = False, modindices: bool = False
) -> Document:
    return tuple(chain(*_parts(fit, columns, fit_measures, all_tests, modindices)))


def report_document(fit: ReportedFit, level: float, draw: Callable[[], str], version: str) -> Document:
    """`draw` gives the SVG of the standardized diagram."""
    parts = _parts(fit, Columns(("std_all",), ci=True, level=level, rsquare=True), fit_measures=True)
    no_problems = Note("None found: the fit converged, is identified and is admissible.")
    estimates = [replace(block, level=3) if isinstance(block, Heading) else block for block in parts.estimates]
    try:
        diagram: Block = Figure("Path diagram with standardized estimates", draw())
    except SemError as error:
        diagram = Note(f"There is no diagram. {error}")
    return (
        Heading(REPORT_TITLE, 1),
        Heading("Problems"),
        *(parts.problems or [no_problems]),
        Heading("Fit"),
        *parts.data,
        *parts.fit,
        Heading("Estimates"),
        *estimates,
        Heading("Diagram"),
        diagram,
        Heading("Conventions"),
        *parts.conventions,
        Note(f"Made with semsyntax {version}."),
    )


def _parts(
    fit: ReportedFit, columns: Columns, fit_measures: bool, all_tests: bool = False, modindices: bool = False
) -> _Parts:
    fitted = fit._fitted
    failures = Failures()

    def part(what: str, compute: Callable[[], list[Block]]) -> list[Block]:
        return failures.attempt(what, compute) or []

    added = additions(fitted)
    tests = [*added.before_tests, *tests_section(fitted, failures)]
    if all_tests:
        tests += part("The table of all tests", lambda: all_tests_section(fit))
    if fit_measures:
        tests += part("The fit measures", lambda: measures_section(fit))
    estimates = parameters_section(fit, columns, failures)
    mapped = part("The loading matrix", lambda: reported_sections(fitted.reported, fit, columns, failures))
    conventions = conventions_section(fitted)
    conventions += part("The count of draws", lambda: bootstrap_section(fitted))
    closing = constraints_section(fitted) + added.closing(fitted, failures)
    if modindices:
        closing += part("The modification indices", lambda: modification_section(fit))
    # Defined parameters bring this heading with them.
    if closing and not fitted.table.formulas.definitions:
        estimates += common_heading(fitted.table)
    return _Parts(
        [*all_problems(fit, failures)], conventions, data_section(fitted), tests, estimates + closing + mapped
    )


@singledispatch
def reported_sections(reported: Reported, fit: ReportedFit, columns: Columns, failures: Failures) -> list[Block]:
    """What a map of the estimates, such as a rotation, adds at the end."""
    return []
