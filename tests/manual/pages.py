"""The `python` blocks of a page, each with the `output` block that follows it."""

import re
from pathlib import Path

from tests.manual.running import Example, run, sandbox

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(?P<code>.*?)^```\n(?P<fenced>\n```output\n(?P<shown>.*?)^```\n)?", re.S | re.M)


def all_pages():
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def pages():
    """Those that have code."""
    return [path for path in all_pages() if BLOCK.search(path.read_text(encoding="utf-8"))]


def run_page(path):
    """The blocks of one page share their variables."""
    text = path.read_text(encoding="utf-8")
    namespace = {"__name__": "manual"}
    examples = []
    with sandbox():
        for block in BLOCK.finditer(text):
            line = text.count("\n", 0, block.start("code")) + 1
            span = block.span("fenced") if block["fenced"] else (block.end(), block.end())
            examples.append(Example(line, block["code"], block["shown"], span))
            run(examples[-1], path, namespace, "exec")
    return examples


def as_block(output, example):
    return f"\n```output\n{output}```\n" if output else ""
