"""`semsyntax efa`."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from semsyntax.cli.inputs import data_frame, split_words
from semsyntax.cli.output import Output
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.front.exploring import efa
from semsyntax.front.fit import Fit
from semsyntax.kinds.exploratory.analysis import Analysis
from semsyntax.kinds.exploratory.parallel.analysis import parallel_analysis
from semsyntax.options.reading import read_options


def explore(arguments: Namespace, options: dict[str, Any], output: Output, say: Callable[[str], None]) -> list[Fit]:
    """Run the analysis and write it. `say` tells the user something that is no part of the output."""
    counts = _counts(split_words(arguments.nfactors or ["1"]))
    frame = data_frame(arguments)
    names = None if arguments.ov_names is None else split_words(arguments.ov_names)
    try:
        items = Analysis(frame, names, read_options(options)).items
    except DataError as error:
        raise DataError(str(error).replace("ov_names=[...], or pass only their columns", "--ov-names")) from error
    if not counts:
        counts = [_suggested(frame, items, options)]
        say(f"Parallel analysis suggests {counts[0]} factor{'s' * (counts[0] > 1)}.")
    if len(counts) == 1:
        fit: Fit = efa(frame, counts[0], ov_names=items, **options)
        output.write(fit)
        return [fit]
    exploration = efa(frame, counts, ov_names=items, **options)
    output.write_exploration(exploration)
    return list(exploration.fits.values())


def _counts(words: list[str]) -> list[int]:
    """None of them if parallel analysis is to choose."""
    if [word.lower() for word in words] == ["parallel"]:
        return []
    if not words or not all(word.isascii() and word.isdigit() and len(word) < 6 for word in words):
        raise SpecificationError(f"--nfactors takes numbers, such as 1 2 3, or 'parallel', not '{' '.join(words)}'.")
    return sorted(set(map(int, words)))


def _suggested(frame: pd.DataFrame, items: list[str], options: dict[str, Any]) -> int:
    keeps_incomplete = read_options(options).get("missing", "listwise") != "listwise"
    missing = "pairwise" if keeps_incomplete else "listwise"
    found = parallel_analysis(frame, ov_names=items, ordered=options["ordered"] or None, missing=missing)
    if not found.nfactors:
        raise DataError("Parallel analysis finds no factor: the items correlate no more than by chance.")
    return found.nfactors
