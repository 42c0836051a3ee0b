"""The object that `fit.summary()` and `side_by_side` return."""

import sys
from dataclasses import dataclass

from semsyntax.reports.document import Document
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
        """The summary as aligned text.

        Returns:
            Every character as it is, whatever the terminal's encoding.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> "Latent Variables" in fit.summary().to_text()
            True
        """
        return as_text(self._document)

    def to_html(self) -> str:
        """The summary as HTML. `fit.report()` gives a whole page.

        Returns:
            A fragment with its own styles.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> "<table" in fit.summary().to_html()
            True
        """
        from semsyntax.reports.formats.html import as_html

        return as_html(self._document)

    def to_markdown(self) -> str:
        """The summary as Markdown.

        Returns:
            Headings and pipe tables.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> "# Latent Variables" in fit.summary().to_markdown()
            True
        """
        from semsyntax.reports.formats.markdown import as_markdown

        return as_markdown(self._document)

    def to_latex(self, *, standalone: bool = False) -> str:
        """The summary as LaTeX.

        Args:
            standalone: Whether to give a whole file that compiles.

        Returns:
            Tables for the packages booktabs and longtable.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> "documentclass" in fit.summary().to_latex(standalone=True)
            True
        """
        from semsyntax.reports.formats.latex import as_latex

        return as_latex(self._document, standalone)
