"""A document as HTML: a fragment for a notebook, or a whole page that needs no other file."""

import base64
import html
from collections.abc import Iterator

from semsyntax.reports.document import Block, Document, Figure, Heading, Note, Problem, Table
from semsyntax.reports.formats.characters import visible

# Colours are inherited or translucent, so that the fragment suits light and dark notebooks.
_FRAGMENT_STYLE = """\
.semsyntax table{border-collapse:collapse;table-layout:auto;margin:0 0 .6em;\
font-variant-numeric:tabular-nums;border-top:1.5px solid;border-bottom:1.5px solid}
.semsyntax .scroll{overflow-x:auto}
.semsyntax .facts{min-width:min(34em,100%)}
.semsyntax td:first-child{min-width:9em;box-sizing:border-box}
.semsyntax .scroll th,.semsyntax .scroll td{padding:.15em .7em;text-align:right;white-space:nowrap}
.semsyntax .scroll .name{text-align:left;unicode-bidi:isolate}
.semsyntax .scroll .nested{padding-left:1.9em}
.semsyntax thead th{border-bottom:1px solid}
.semsyntax tbody tr:hover{background:rgba(128,128,128,.12)}
.semsyntax h3{font-size:1.1em;margin:1.4em 0 .4em}
.semsyntax h4{font-size:1em;margin:1.1em 0 .4em}
.semsyntax p{max-width:48em;overflow-wrap:anywhere}
.semsyntax .note{font-size:.9em;margin:.4em 0}
.semsyntax .problem{border-left:4px solid #c0392b;background:rgba(192,57,43,.1);padding:.5em .8em}
.semsyntax img{max-width:100%;background:#fff}
"""
_PAGE_STYLE = """\
body{font:15px/1.45 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:60em;margin:2em auto;padding:0 1em}
h1{font-size:1.6em}
h2{font-size:1.25em;margin:1.8em 0 0;border-bottom:1px solid #bbb}
@media print{body{margin:0;font-size:10pt}h2,h3,h4{break-after:avoid}tr,img{break-inside:avoid}}
"""


def as_html(document: Document) -> str:
    level = 2
    parts = []
    for block in document:
        level = block.level if isinstance(block, Heading) else level
        parts.append(_block(block, f"h{level + 1}"))
    body = "\n".join(parts)
    # The last two classes keep a notebook's MathJax from reading a name such as $x$ as a formula.
    classes = "semsyntax tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}">\n<style>\n{_FRAGMENT_STYLE}</style>\n{body}\n</div>'


def as_page(document: Document, title: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8"/>\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1"/>\n'
        f"<title>{_escaped(title)}</title>\n<style>\n{_PAGE_STYLE}</style>\n</head>\n"
        f"<body>\n{as_html(document)}\n</body>\n</html>\n"
    )


def _escaped(text: str) -> str:
    # JupyterLab looks for formulas whatever the class, but not across elements.
    return html.escape(visible(text)).replace("$", "<span>$</span>")


def _block(block: Block, title_tag: str) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level}>{_escaped(text)}</h{level}>"
        case Problem(text):
            return f'<p class="problem"><strong>Warning.</strong> {_escaped(text)}</p>'
        case Note(text):
            return f'<p class="note">{_escaped(text)}</p>'
        case Figure(title, svg):
            # As an image, the drawing can neither run a script nor clash with the page's styles.
            source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
            content = f'<img alt="{html.escape(title)}" src="{source}"/>'
        case Table():
            content = "\n".join(_table(block))
    return f"<{title_tag}>{_escaped(block.title)}</{title_tag}>\n{content}"


def _table(table: Table) -> Iterator[str]:
    def line(tag: str, cells: tuple[str, ...], nested: bool = False) -> str:
        first = ' class="name nested"' if nested else ' class="name"'
        kinds = [first, *[' class="name"'] * (table.names - 1), *[""] * len(cells)]
        return f"<tr>{''.join(f'<{tag}{kinds[j]}>{_escaped(cell)}</{tag}>' for j, cell in enumerate(cells))}</tr>"

    yield '<div class="scroll">'
    yield f"<table><thead>{line('th', table.columns)}</thead>" if table.has_header else '<table class="facts">'
    yield "<tbody>"
    for row in table.rows:
        if table.is_subheading(row):
            yield f'<tr><th class="name" colspan="{len(table.columns)}">{_escaped(row.cells[0])}</th></tr>'
        else:
            yield line("td", row.cells, row.nested)
    yield "</tbody></table></div>"
