"""The parts of the manual that are made from the code. Each stands between two comments that name it."""

import inspect
import itertools
import operator
import re

import semsyntax as ss
from semsyntax.estimation.options.combinations import FEATURES, UNSUPPORTED
from semsyntax.estimation.options.table import OPTIONS
from semsyntax.simulation.options import POPULATION_OPTIONS
from tests.manual.pages import ROOT

PART = re.compile(r"^(<!-- Made by tests\.manual\.rewrite: (.+?) -->\n).*?^(<!-- End -->)", re.S | re.M)
API_PAGES = ("fitting", "fit", "comparing", "data", "simulation", "results", "errors", "extending")


def with_fresh_parts(text):
    return PART.sub(lambda part: f"{part[1]}\n{MAKERS[part[2]]()}\n{part[3]}", text)


def documented_names(page):
    """Those that a page of the reference hands to mkdocstrings."""
    text = (ROOT / "docs" / "api" / f"{page}.md").read_text(encoding="utf-8")
    return re.findall(r"^::: semsyntax\.(\S+)", text, re.M)


def _option_tables(options):
    topics = dict.fromkeys(option.topic for option in options.values())
    sections = []
    for topic in topics:
        rows = [(f"`{name}`", o.meaning, _capital(o.default)) for name, o in options.items() if o.topic == topic]
        sections.append(f"### {_capital(topic)}\n\n{_table(('Option', 'Meaning', 'Default'), rows)}")
    return "\n".join(sections)


def _combinations():
    """Each pair stands under both of its features, so that either can be looked up."""
    sections = []
    for name, feature in FEATURES.items():
        rows = [
            (_capital(FEATURES[first].title), FEATURES[second].title, advice)
            for first, second, advice in UNSUPPORTED
            if name in (first, second)
        ]
        body = _table(("This", "is not implemented with", "What to do"), rows) if rows else "No pair is excluded.\n"
        sections.append(f"## {_capital(feature.title)}\n\n{body}")
    return "\n".join(sections)


def _index():
    sections = []
    for page in API_PAGES[:5]:
        title = (ROOT / "docs" / "api" / f"{page}.md").read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        names = [name for name in documented_names(page) if not name.startswith("datasets.")]
        if names == ["Fit"]:
            names = [f"Fit.{member}" for member in vars(ss.Fit) if not member.startswith("_")]
        rows = [(_link(page, name), _first_sentence(name)) for name in names]
        sections.append(f"## {title}\n\n{_table(('Name', 'Purpose'), rows)}")
    return "\n".join(sections)


def _link(page, name):
    shown = name.replace("Fit.", "fit.") if name.startswith("Fit.") else f"ss.{name}"
    return f"[`{shown}`](api/{page}.md#semsyntax.{name})"


def _first_sentence(name):
    paragraph = inspect.getdoc(operator.attrgetter(name)(ss)).split("\n\n")[0]
    return re.split(r"(?<=\.) (?=[A-Z`])", " ".join(paragraph.split()))[0].rstrip(".")


def _capital(text):
    return text[:1].upper() + text[1:]


def _table(header, rows):
    lines = itertools.chain([header, ["---"] * len(header)], rows)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


MAKERS = {
    "the options of a fit": lambda: _option_tables(OPTIONS),
    "the options of a population": lambda: _option_tables(POPULATION_OPTIONS),
    "the combinations": _combinations,
    "the index": _index,
}
