"""The command line. Whatever happens, a run ends in a line on standard error and an exit code."""

import argparse
import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import pandas as pd

from semsyntax import __version__
from semsyntax.api.exploring import Exploration, efa
from semsyntax.api.fit import Fit
from semsyntax.api.fitting import cfa, growth, lavaan, sem
from semsyntax.common.distributions import check_level
from semsyntax.common.errors import DataError, SemError, SemWarning, SpecificationError
from semsyntax.common.output import destination, save
from semsyntax.common.wording import fold, listing, suggestion
from semsyntax.data.files import read_data, read_model
from semsyntax.estimation.corrections.registry import TESTS
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.table import DATA, MODEL, OPTIONS, FitOptions
from semsyntax.models.exploratory.analysis import Analysis
from semsyntax.models.exploratory.parallel import parallel_analysis
from semsyntax.reports.formats.characters import encodable, visible
from semsyntax.reports.formats.html import as_page
from semsyntax.reports.records import as_csv, as_json
from semsyntax.reports.reported_fit import check_cutoff
from semsyntax.reports.sections.parameters import Columns
from semsyntax.reports.summary import Summary

# The flags. Those of a fit are the options of `sem`, and are checked where those are.


FORMATS = ("text", "json", "csv", "html", "markdown", "latex")
_FUNCTIONS = {"cfa": cfa, "sem": sem, "growth": growth, "lavaan": lavaan}
_EXAMPLES = """\
examples:
  semsyntax fit model.txt scores.csv
  semsyntax fit model.txt scores.csv --estimator MLM --standardized --rsquare
  semsyntax fit model.txt survey.sav --missing fiml --estimator MLR -o report.html
  semsyntax fit model.txt scores.csv --group school --group-equal loadings intercepts
  semsyntax fit model.txt items.xlsx --ordered --missing-codes -99 --format json
  semsyntax fit model.txt scores.csv --se bootstrap --bootstrap 2000 --seed 1 --ci
  semsyntax efa items.csv --nfactors 1 2 3 4 --ordered
  semsyntax efa items.csv --nfactors parallel --rotation oblimin -o loadings.tex

exit status:
  0 done   1 error   2 wrong usage   3 not converged or not identified   130 interrupted
"""
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
_TAKES: dict[str, dict[str, Any]] = {
    "switch": _SWITCH,
    "word": {"metavar": "NAME"},
    "words": {**_LIST, "metavar": "NAME"},
    "words or none": {**_LIST, "nargs": "*", "metavar": "NAME"},
    "number": {"type": int, "metavar": "N"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"semsyntax: error: {message}\nRun 'semsyntax fit --help' for the options and examples.\n")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(prog="semsyntax", description="Structural equation models in lavaan's syntax.", **style)
    parser.add_argument("--version", action="version", version=f"semsyntax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="fit a model to a data file",
        usage="semsyntax fit MODEL_FILE DATA_FILE [options]",
        description="Fit a model and print its summary. Put the options after the two files.",
        **style,
    )
    fit.add_argument("model_file", metavar="MODEL_FILE", help="the model, in lavaan's syntax")
    fit.add_argument(
        "--function", type=str.lower, choices=_FUNCTIONS, default="sem", help="whose defaults to use (default sem)"
    )
    efa = commands.add_parser(
        "efa",
        help="explore the factors of a data file",
        usage="semsyntax efa DATA_FILE [options]",
        description="Run an exploratory factor analysis and print its summary. Put the options after the file.",
        **style,
    )
    efa.set_defaults(model_file="")
    efa.add_argument(
        "--nfactors", **_LIST, metavar="N", help="one or several numbers of factors (default 1), or 'parallel'"
    )
    efa.add_argument("--ov-names", **_LIST, metavar="COLUMN", help="the items (default: all columns)")
    for command in (fit, efa):
        command.add_argument(
            "data_file", metavar="DATA_FILE", help="CSV or other text, Excel, SPSS, Stata, SAS, Parquet"
        )
        for add_flags in (_output_flags, _option_flags, _file_flags):
            add_flags(command)
    # `--std_lv` and lavaan's `--std.lv` are `--std-lv`.
    words = [re.sub(r"^--[\w.-]+", lambda flag: re.sub(r"[_.]", "-", flag[0]), word) for word in argv]
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        flags = re.findall(r"--[a-z-]+", commands.choices[arguments.command].format_help())
        hint = suggestion(unknown[0].partition("=")[0], flags) if unknown[0].startswith("-") else ""
        parser.error(f"unknown argument '{unknown[0]}'.{hint}")
    if re.fullmatch(r"-?[\d.]+", arguments.missing or ""):
        parser.error(f"--missing names a method. For a code in the file, use --missing-codes {arguments.missing}.")
    return arguments


def _output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="write to this file instead of standard output")
    add(
        "--format",
        type=str.lower,
        choices=FORMATS,
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)}; by default that of the output file's extension, or text",
    )
    add("--standardized", action="store_true", help="add the standardized estimates")
    add("--rsquare", action="store_true", help="add R-square")
    add("--ci", action="store_true", help="add confidence intervals")
    add("--level", type=float, default=0.95, help="their level (default 0.95)")
    add("--cutoff", type=float, default=0.3, help="exploratory loadings below this are blank (default 0.3)")
    add("--fit-measures", **_SWITCH, default=True, help="show CFI, RMSEA and the like in the summary")


def _option_flags(parser: argparse.ArgumentParser) -> None:
    """One for each entry of the table of options."""
    topics = dict.fromkeys(option.topic for option in OPTIONS.values() if option.takes != "nothing")
    groups = {topic: parser.add_argument_group(topic) for topic in topics}
    for name, option in OPTIONS.items():
        if option.takes != "nothing":
            text = option.description.replace("`", "").replace("%", "%%")
            groups[option.topic].add_argument(f"--{name.replace('_', '-')}", **_TAKES[option.takes], help=text)
    groups[MODEL].add_argument(
        "--rotation-args", **_LIST, metavar="NAME=VALUE", help="The rotation's settings, such as orthogonal=true."
    )
    groups[DATA].add_argument(
        "--categories", **_LIST, metavar="RESPONSE", help="The order of responses given as text, lowest first."
    )


def _file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the files (rarely needed)").add_argument
    add("--missing-codes", **_LIST, metavar="CODE", help="such as -99 or a value label, or age=999 for one column")
    add("--names", **_LIST, metavar="NAME", help="column names, for a file that has none")
    add("--header", type=int, metavar="LINE", help="the line that holds the names, from 1; 0 for none")
    add("--separator", metavar="CHARACTER", help="between fields; also comma, semicolon, tab or space")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--sheet", metavar="NAME", help="of an Excel workbook")
    add("--labels", **_SWITCH, default=True, help="use SPSS and Stata value labels instead of the codes")
    add("--encoding", metavar="NAME", help="of the data file, such as cp1251")
    add("--model-encoding", metavar="NAME", help="of the model file")


# From the flags to a model, a DataFrame and the options of the fit.


_READING = ("names", "header", "separator", "decimal", "encoding", "sheet", "labels")
_DATA_FLAGS = {name: f"--{name}" for name in _READING} | {"missing": "--missing-codes"}


def fit_options(arguments: Namespace) -> dict[str, Any]:
    """Checked here, so that a misspelt value does not wait for a large file to be read."""
    options = {name: value for name, value in vars(arguments).items() if name in FitOptions.__annotations__}
    for name in ("group_equal", "test", "ordered", "aux"):
        if options[name] is not None:
            options[name] = split_words(options[name])
    if options["rotation_args"] is not None:
        options["rotation_args"] = dict(map(_setting, options["rotation_args"]))
    if options["ordered"] == []:
        options["ordered"] = True
    tests = read_options(options).get("test", ())
    resampled = fold(options["se"]) in ("bootstrap", "boot") or any(TESTS[name].resamples for name in tests)
    if options["bootstrap"] and not resampled:
        raise SpecificationError(
            "--bootstrap only sets the number of draws. Add --se bootstrap or --test bollen_stine."
        )
    return options


def _setting(word: str) -> tuple[str, Any]:
    """The value is JSON, such as a number, `true` or a matrix; or else a word."""
    name, sign, value = word.partition("=")
    if not sign:
        raise SpecificationError(f"--rotation-args takes NAME=VALUE, such as orthogonal=true, not '{word}'.")
    key = name.replace("-", "_")
    for read in (json.loads, float):
        with suppress(ValueError, RecursionError):
            return key, read(value.lower())
    return key, value


def data_frame(arguments: Namespace) -> pd.DataFrame:
    options = {name: getattr(arguments, name) for name in _READING}
    if arguments.names:
        options["names"] = arguments.names[0] if len(arguments.names) == 1 else split_words(arguments.names)
    with _naming_flags(_DATA_FLAGS):
        frame = read_data(arguments.data_file, missing=_codes(arguments.missing_codes or []), **options)
    return _with_order(frame, arguments.categories) if arguments.categories else frame


def split_words(words: list[str]) -> list[str]:
    return [part.strip() for word in words for part in word.split(",") if part.strip()]


def _codes(words: list[str]) -> list[str] | dict[str, list[str]] | None:
    by_column: dict[str, list[str]] = {}
    for word in words:
        column, _, code = word.rpartition("=")
        by_column.setdefault(column, []).append(code)
    if "" in by_column and len(by_column) > 1:
        raise SpecificationError("--missing-codes takes codes for all columns (-99) or by column (age=999), not both.")
    return by_column.get("") or by_column or None


def _with_order(frame: pd.DataFrame, words: list[str]) -> pd.DataFrame:
    """Each text column that holds only these categories, as an ordered Categorical."""
    categories = list(dict.fromkeys(split_words(words) if len(words) == 1 else words))
    ordered = []
    other_values = {}
    for name, column in frame.select_dtypes(exclude="number").items():
        known = column.isin(categories)
        if known.any() and (others := column[~known].dropna()).size:
            other_values[name] = others.iloc[0]
        elif known.any():
            ordered.append(name)
    if not ordered:
        detail = "".join(f" '{name}' also holds '{value}'." for name, value in list(other_values.items())[:1])
        raise DataError(f"No column holds only the --categories {listing(categories)}.{detail}")
    for name in ordered:
        frame[name] = pd.Categorical(frame[name].astype(object), categories, ordered=True)
    return frame


@contextmanager
def _naming_flags(flags: dict[str, str]) -> Iterator[None]:
    """The readers' messages name Python's options; here the remedy is a flag."""
    try:
        yield
    except SemError as error:
        option = rf"(?<![^\s(])({'|'.join(flags)})="
        raise type(error)(re.sub(option, lambda match: f"{flags[match[1]]}=", str(error))) from error


# A fit in the format that was asked for, to a file or to standard output.


_EXTENSIONS = {
    ".txt": "text",
    ".out": "text",
    ".log": "text",
    ".json": "json",
    ".csv": "csv",
    ".html": "html",
    ".htm": "html",
    ".md": "markdown",
    ".tex": "latex",
}


class Output:
    def __init__(self, arguments: Namespace) -> None:
        """The flags are checked here, before the fit, which may take long."""
        check_level(arguments.level)
        check_cutoff(arguments.cutoff)
        self.arguments = arguments
        self.format: str = arguments.format or "text"
        self.file = None
        if arguments.output in (None, "-"):
            if sys.stdout is None:
                raise SpecificationError("Standard output is closed. Name a file with --output.")
            return
        file = self.file = destination(arguments.output, None if arguments.format else list(_EXTENSIONS))
        for source in map(os.path.expanduser, (arguments.model_file, arguments.data_file)):
            if os.path.isfile(file) and os.path.exists(source) and file.samefile(source):
                raise SpecificationError(f"--output would overwrite the input '{source}'. Choose another name.")
        self.format = arguments.format or _EXTENSIONS.get(file.suffix.lower(), "text")

    def write(self, result: Fit | Exploration) -> None:
        text = self._rendered(result) if isinstance(result, Fit) else self._rendered_exploration(result)
        if self.file is not None:
            # Excel reads a CSV file as UTF-8 only after a byte-order mark.
            save(self.file, "\ufeff" * (self.format == "csv" and not text.isascii()) + text)
        elif self.format != "text" and hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode())
        else:
            sys.stdout.write(text)

    def _rendered(self, fit: Fit) -> str:
        given = self.arguments
        columns = Columns(("std_lv", "std_all") * given.standardized, level=given.level)
        if self.format == "json":
            return as_json(fit, columns, __version__)
        if self.format == "csv":
            return as_csv(fit, columns)
        if self.format == "html":
            return fit.report(level=given.level)
        flags = ("fit_measures", "standardized", "rsquare", "ci", "level", "cutoff")
        return self._as_text(fit.summary(**{flag: getattr(given, flag) for flag in flags}))

    def _rendered_exploration(self, exploration: Exploration) -> str:
        table = exploration.table.reset_index()
        if self.format == "csv":
            return table.to_csv(index=False, lineterminator="\n")
        if self.format == "json":
            fits = {count: json.loads(self._rendered(fit)) for count, fit in exploration.fits.items()}
            records = table.astype(object).where(table.notna(), None).to_dict("records")
            return json.dumps({"problems": exploration.problems, "table": records, "fits": fits}, indent=2) + "\n"
        summary = exploration.summary(cutoff=self.arguments.cutoff, level=self.arguments.level)
        if self.format == "html":
            return as_page(summary._document, "Exploratory factor analysis")
        return self._as_text(summary)

    def _as_text(self, summary: Summary) -> str:
        if self.format == "text":
            return (str(summary) if self.file is None else summary.to_text()) + "\n"
        return summary.to_markdown() if self.format == "markdown" else summary.to_latex(standalone=True)


# `semsyntax efa`.


def explore(arguments: Namespace, options: dict[str, Any], output: Output) -> list[Fit]:
    """Run the analysis and write it."""
    counts = _counts(split_words(arguments.nfactors or ["1"]))
    frame = data_frame(arguments)
    names = None if arguments.ov_names is None else split_words(arguments.ov_names)
    try:
        items = Analysis(frame, names, read_options(options)).items
    except DataError as error:
        raise DataError(str(error).replace("ov_names=[...], or pass only their columns", "--ov-names")) from error
    if not counts:
        keeps_missing = read_options(options).get("missing", "listwise") != "listwise"
        missing = "pairwise" if keeps_missing else "listwise"
        analysis = parallel_analysis(frame, ov_names=items, ordered=options["ordered"] or None, missing=missing)
        counts = [analysis.nfactors]
        if not counts[0]:
            raise DataError("Parallel analysis finds no factor: the items correlate no more than by chance.")
        _say("note", f"Parallel analysis suggests {counts[0]} factor{'s' * (counts[0] > 1)}.")
    result = efa(frame, counts[0] if len(counts) == 1 else counts, ov_names=items, **options)
    output.write(result)
    return [result] if isinstance(result, Fit) else list(result.fits.values())


def _counts(words: list[str]) -> list[int]:
    """None of them if parallel analysis is to choose."""
    if [word.lower() for word in words] == ["parallel"]:
        return []
    if not words or not all(word.isascii() and word.isdigit() and len(word) < 6 for word in words):
        raise SpecificationError(f"--nfactors takes numbers, such as 1 2 3, or 'parallel', not '{' '.join(words)}'.")
    return sorted(set(map(int, words)))


# One run: whatever happens, it ends in a line on standard error and an exit status, never in a traceback.


# The last two are what a shell reports for SIGINT and SIGPIPE.
_ERROR = 1
_UNUSABLE_FIT = 3
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except SemError as error:
        _say("error", str(error))
    except MemoryError:
        _say("error", "There is not enough memory for this model and these data.")
    except OSError as error:
        _discard_output()
        _say("error", f"Cannot read or write {error.filename or 'the output'}: {error.strerror or error}.")
    except Exception as error:
        _say("error", f"An unexpected {type(error).__name__}, which is a fault in semsyntax: {error}")
    return _ERROR


def _run(argv: Sequence[str]) -> int:
    try:
        arguments = parse_arguments(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with warnings.catch_warnings():
        warnings.simplefilter("default", SemWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        output = Output(arguments)
        options = fit_options(arguments)
        if arguments.command == "efa":
            fits = explore(arguments, options, output)
        else:
            with _naming_flags({"encoding": "--model-encoding"}):
                model = read_model(arguments.model_file, encoding=arguments.model_encoding)
            fits = [_FUNCTIONS[arguments.function](model, data_frame(arguments), **options)]
            output.write(fits[0])
    return 0 if all(fit.converged and fit.identified for fit in fits) else _UNUSABLE_FIT


def _say(severity: str, message: str) -> None:
    """A syntax error keeps its further lines, which show the place."""
    if sys.stderr is not None:
        lines = (encodable(visible(line), sys.stderr.encoding or "utf-8") for line in message.split("\n"))
        with suppress(OSError):
            print(f"semsyntax: {severity}: " + "\n".join(lines), file=sys.stderr)


def _discard_output() -> None:
    """Python would try to flush it once more at exit, and complain."""
    with suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
