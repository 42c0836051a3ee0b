"""Whether the output that the manual shows is what the code prints, on any machine and any supported pandas."""

import difflib
import re
from decimal import Decimal

GAP = "..."
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"\.\.\.|{NUMBER.pattern}|\w+|\S")
RELATIVE_TOLERANCE = Decimal("1e-4")
ROUNDING_NOISE = Decimal("1e-10")

# What changes between releases of numpy and pandas, or with the width of a column.
SPELLINGS = [
    (re.compile(r"np\.(?:float64|int64|str_)\(([^()]*)\)"), r"\1"),
    (re.compile(r"np\.(True|False)_"), r"\1"),
    (re.compile(r"(dtype[:=] ?'?)(?:object|str)\b"), r"\1text"),
    (re.compile(r"\bNone\b|\bnan\b|<NA>"), "NaN"),
    (re.compile(r"([-=─])\1{2,}"), r"\1\1\1"),
    (re.compile(r"<BLANKLINE>"), ""),
]


def matches(shown, printed):
    """White space does not count, a decimal may be off by one in its last digit, and `...` stands for anything."""
    real = _tokens(printed)
    reached = {0}
    for token in _tokens(shown):
        if not reached:
            return False
        if token == GAP:
            reached = set(range(min(reached), len(real) + 1))
        else:
            reached = {place + 1 for place in reached if place < len(real) and _same(token, real[place])}
    return len(real) in reached


def refreshed(shown, printed):
    """What to show for `printed`. Where `shown` has lines of `...`, about the same parts are left out again."""
    if shown is not None and matches(shown, printed):
        return shown
    lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
    excerpts = re.split(r"^ *\.\.\.\n", shown or "", flags=re.MULTILINE)
    if len(excerpts) > 1:
        lines = _excerpted(lines, [excerpt.splitlines() for excerpt in excerpts if excerpt.strip()])
    return "".join(line + "\n" for line in lines)


def _excerpted(lines, excerpts):
    kept = []
    done = 0
    for excerpt in excerpts:
        start = max(range(done, len(lines)), key=lambda at: _likeness(excerpt, lines[at:]), default=done)
        if start > done:
            kept.append(GAP)
        done = start + len(excerpt)
        kept += lines[start:done]
    return [*kept, GAP] if done < len(lines) else kept


def _likeness(excerpt, lines):
    pairs = zip(excerpt, lines, strict=False)
    return sum(difflib.SequenceMatcher(None, old.split(), new.split()).ratio() for old, new in pairs)


def _tokens(text):
    for pattern, replacement in SPELLINGS:
        text = pattern.sub(replacement, text)
    return TOKEN.findall(text)


def _same(shown, printed):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    if shown.lstrip("-").isdigit():
        return Decimal(shown) == Decimal(printed)
    # pandas drops trailing zeros, so the longer of the two shows how they were rounded.
    values = [Decimal(shown), Decimal(printed)]
    last_digit = Decimal(10) ** min(-2, *(value.as_tuple().exponent for value in values))
    allowed = max(last_digit, RELATIVE_TOLERANCE * abs(values[0]), ROUNDING_NOISE)
    return abs(values[0] - values[1]) <= allowed
