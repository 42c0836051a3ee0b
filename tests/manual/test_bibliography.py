"""Whatever the manual cites is in the bibliography."""

import re

from tests.manual.pages import ROOT, all_pages

BIBLIOGRAPHY = ROOT / "docs" / "bibliography.md"
# The last author and the year, as in "Bentler and Bonett's (1980)". "The 2010 test" is no citation.
CITATION = re.compile(r"\b(?!The\b|In\b)([A-Z][\w-]+)(?:'s?)?\s\(?((?:19|20)\d\d)\b")


def test_every_citation_has_an_entry():
    entries = BIBLIOGRAPHY.read_text(encoding="utf-8").splitlines()
    texts = [page.read_text(encoding="utf-8") for page in all_pages() if page != BIBLIOGRAPHY]
    cited = {citation for text in texts for citation in CITATION.findall(text)}
    assert ("Bonett", "1980") in cited
    lacking = [(name, year) for name, year in cited if not any(name in e and f"({year})" in e for e in entries)]
    assert sorted(lacking) == []
