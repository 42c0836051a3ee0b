"""A fit in the format that was asked for, to a file or to standard output."""

import json
import os
import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from semsyntax import __version__
from semsyntax.common.distributions import check_level
from semsyntax.common.errors import SpecificationError
from semsyntax.common.saving import destination, save
from semsyntax.front.fit import Fit
from semsyntax.reports.formats.html import as_page
from semsyntax.reports.options import check_cutoff
from semsyntax.reports.records import as_csv, as_json
from semsyntax.reports.sections.parameters import Columns
from semsyntax.reports.summary import Summary

if TYPE_CHECKING:
    from semsyntax.front.exploring import Exploration

_EXTENSIONS = {
    ".txt": "text",
    ".out": "text",
    ".log": "text",
    ".json": "json",
    ".csv": "csv",
    ".html": "html",
    ".htm": "html",
    ".md": "markdown",
    ".tex": "latex",
}


@dataclass(frozen=True)
class Output:
    format: str
    file: Path | None
    arguments: Namespace

    def write(self, fit: Fit) -> None:
        self._put(self._rendered(fit))

    def write_exploration(self, exploration: "Exploration") -> None:
        self._put(self._rendered_exploration(exploration))

    def _put(self, text: str) -> None:
        if self.file is not None:
            # Excel reads a CSV file as UTF-8 only after a byte-order mark.
            save(self.file, "\ufeff" * (self.format == "csv" and not text.isascii()) + text)
        elif self.format != "text" and hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode())
        else:
            sys.stdout.write(text)

    def _rendered(self, fit: Fit) -> str:
        given = self.arguments
        columns = Columns(("std_lv", "std_all") * given.standardized, level=given.level)
        if self.format == "json":
            return as_json(fit, columns, __version__)
        if self.format == "csv":
            return as_csv(fit, columns)
        if self.format == "html":
            return fit.report(level=given.level)
        summary = fit.summary(
            **{n: getattr(given, n) for n in ("fit_measures", "standardized", "rsquare", "ci", "level", "cutoff")}
        )
        return self._as_text(summary)

    def _rendered_exploration(self, exploration: "Exploration") -> str:
        table = exploration.table.reset_index()
        if self.format == "csv":
            return table.to_csv(index=False, lineterminator="\n")
        if self.format == "json":
            fits = {count: json.loads(self._rendered(fit)) for count, fit in exploration.fits.items()}
            rows = table.astype(object).where(table.notna(), None).to_dict("records")
            return json.dumps({"problems": exploration.problems, "table": rows, "fits": fits}, indent=2) + "\n"
        summary = exploration.summary(cutoff=self.arguments.cutoff, level=self.arguments.level)
        if self.format == "html":
            return as_page(summary._document, "Exploratory factor analysis")
        return self._as_text(summary)

    def _as_text(self, summary: Summary) -> str:
        if self.format == "text":
            return (str(summary) if self.file is None else summary.to_text()) + "\n"
        return summary.to_markdown() if self.format == "markdown" else summary.to_latex(standalone=True)


def output_for(arguments: Namespace) -> Output:
    """Checked before the fit, which may take long."""
    check_level(arguments.level)
    check_cutoff(arguments.cutoff)
    if arguments.output in (None, "-"):
        if sys.stdout is None:
            raise SpecificationError("Standard output is closed. Name a file with --output.")
        return Output(arguments.format or "text", None, arguments)
    file = destination(arguments.output, None if arguments.format else list(_EXTENSIONS))
    for source in map(os.path.expanduser, (arguments.model_file, arguments.data_file)):
        if os.path.isfile(file) and os.path.exists(source) and file.samefile(source):
            raise SpecificationError(f"--output would overwrite the input '{source}'. Choose another name.")
    return Output(arguments.format or _EXTENSIONS.get(file.suffix.lower(), "text"), file, arguments)
