"""The flags. Those of a fit are the options of `sem`, and are checked where those are."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from semsyntax import __version__
from semsyntax.common.wording import suggestion
from semsyntax.options.table import DATA, MODEL, OPTIONS

FORMATS = ("text", "json", "csv", "html", "markdown", "latex")
_FUNCTIONS = ("cfa", "sem", "growth", "lavaan")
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
    arguments, unknown = parser.parse_known_args([_with_hyphens(word) for word in argv])
    if unknown:
        flags = re.findall(r"--[a-z-]+", commands.choices[arguments.command].format_help())
        hint = suggestion(unknown[0].partition("=")[0], flags) if unknown[0].startswith("-") else ""
        parser.error(f"unknown argument '{unknown[0]}'.{hint}")
    if re.fullmatch(r"-?[\d.]+", arguments.missing or ""):
        parser.error(f"--missing names a method. For a code in the file, use --missing-codes {arguments.missing}.")
    return arguments


def _with_hyphens(word: str) -> str:
    """`--std_lv` and lavaan's `--std.lv` are `--std-lv`."""
    return re.sub(r"^--[\w.-]+", lambda flag: re.sub(r"[_.]", "-", flag[0]), word)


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
    """One for each row of the table of options."""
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
        "--categories", **_LIST, metavar="ANSWER", help="The order of answers given as text, lowest first."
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
