"""Write the output under each example, and the tables that are made from the code.

python -m tests.manual.rewrite [PAGE_OR_SOURCE_FILE ...]
"""

import sys
from pathlib import Path

from tests.manual.docstrings import as_lines, run_source, sources
from tests.manual.generated import with_fresh_parts
from tests.manual.matching import refreshed
from tests.manual.pages import all_pages, as_block, run_page


def rewrite(path):
    """Output that is still true stays as it is. Returns whether the file changed."""
    is_page = path.suffix == ".md"
    examples = run_page(path) if is_page else run_source(path)
    render = as_block if is_page else as_lines
    before = path.read_text(encoding="utf-8")
    text = before
    for example in reversed(examples):
        start, end = example.span
        text = text[:start] + render(refreshed(example.shown, example.printed), example) + text[end:]
    text = with_fresh_parts(text) if is_page else text
    if text != before:
        path.write_text(text, encoding="utf-8")
    return text != before


if __name__ == "__main__":
    for file in [Path(name).resolve() for name in sys.argv[1:]] or [*sources(), *all_pages()]:
        if rewrite(file):
            print("Rewrote", file)
