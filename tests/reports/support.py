"""Models, data and readers that the tests of the reports share."""

import re
import warnings
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd

import semsyntax as ss

DATA = Path(__file__).parents[1] / "conformance" / "data"
MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9\n"


def data(name="holzinger"):
    return pd.read_csv(DATA / f"{name}.csv")


def fitted(model=MODEL, frame=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)
        return ss.sem(model, data() if frame is None and "sample_cov" not in options else frame, **options)


def section(summary, title):
    """The lines of the first table with this title, each as a list of its non-empty cells."""
    text = summary.to_text().split(f"{title}:\n", 1)[1].split("\n\n")[0]
    return [re.split(r"\s{2,}", line.strip()) for line in text.splitlines()]


def rows(summary, title):
    return {name: cells for name, *cells in section(summary, title)}


def prose(summary):
    return " ".join(summary.to_text().split())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.attributes, self._open = [], [], [], False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag in ("td", "th", "p", "h1", "h2", "h3", "h4"):
            self.texts.append("")
            self._open = True

    def handle_endtag(self, tag):
        self._open &= tag in ("span", "strong")

    def handle_data(self, text):
        if self._open:
            self.texts[-1] += text
