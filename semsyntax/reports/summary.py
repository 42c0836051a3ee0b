"""The object that `fit.summary()` and `side_by_side` return."""

import sys
from dataclasses import dataclass

from semsyntax.reports.document import Document
from semsyntax.reports.formats.html import as_html
from semsyntax.reports.formats.latex import as_latex
from semsyntax.reports.formats.markdown import as_markdown
from semsyntax.reports.formats.text import as_text


@dataclass(frozen=True, repr=False)
class Summary:
    """Results for reading. It prints as text, shows as HTML in a notebook, and converts to Markdown and LaTeX."""

    _document: Document

    def __repr__(self) -> str:
        """The text, with stand-ins for the characters that standard output cannot take."""
        return as_text(self._document, getattr(sys.stdout, "encoding", None) or "utf-8")

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_text(self) -> str:
        """The text, whatever the terminal's encoding."""
        return as_text(self._document)

    def to_html(self) -> str:
        """A fragment with its own styles. `fit.report()` gives a whole page."""
        return as_html(self._document)

    def to_markdown(self) -> str:
        """Headings and pipe tables."""
        return as_markdown(self._document)

    def to_latex(self, *, standalone: bool = False) -> str:
        """Tables for the packages booktabs and longtable; with `standalone`, a whole file that compiles."""
        return as_latex(self._document, standalone)
