"""One run: whatever happens, it ends in a line on standard error and an exit status, never in a traceback."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from semsyntax.cli.arguments import parse_arguments
from semsyntax.cli.inputs import data_frame, fit_options, model_text
from semsyntax.cli.output import output_for
from semsyntax.common.errors import SemError, SemWarning
from semsyntax.front.fitting import cfa, growth, lavaan, sem
from semsyntax.reports.formats.characters import encodable, visible

_FUNCTIONS = {"cfa": cfa, "sem": sem, "growth": growth, "lavaan": lavaan}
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
        output = output_for(arguments)
        options = fit_options(arguments)
        if arguments.command == "efa":
            from semsyntax.cli.exploring import explore

            fits = explore(arguments, options, output, partial(_say, "note"))
        else:
            fits = [_FUNCTIONS[arguments.function](model_text(arguments), data_frame(arguments), **options)]
            output.write(fits[0])
    return 0 if all(fit.converged and fit.identified for fit in fits) else _UNUSABLE_FIT


def _say(kind: str, message: str) -> None:
    """A syntax error keeps its further lines, which show the place."""
    if sys.stderr is not None:
        lines = (encodable(visible(line), sys.stderr.encoding or "utf-8") for line in message.split("\n"))
        with contextlib.suppress(OSError):
            print(f"semsyntax: {kind}: " + "\n".join(lines), file=sys.stderr)


def _discard_output() -> None:
    """Python would try to flush it once more at exit, and complain."""
    with contextlib.suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
