"""The public names and their arguments are a promise. `public_names.txt` may grow, but no line may leave it."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import semsyntax as ss
from semsyntax.estimation.options.table import FitOptions
from semsyntax.simulation.options import POPULATION_OPTIONS

HERE = Path(__file__).parent
RESULT_CLASSES = (
    "Fit Summary Diagram TestResult Invariance RobustTransform BollenStine Calibration MonteCarlo DrawCounts "
    "Exploration ParallelAnalysis"
)
BUILT_BY_USERS = "Huber StudentT CaseWeights CustomLeastSquares TestResult Needs NormalWeight DiagonalWeight FullWeight"


def arguments(name, function):
    """A line for each argument: with its place, if it may be given by position. Options have lines of their own."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    if inspect.isfunction(function):
        written = inspect.getargs(function.__code__).args
        parameters = [p for p in parameters if p.name in written or p.kind is not p.KEYWORD_ONLY]
    for place, p in enumerate(parameters):
        yield f"{name}({p.name})" + (f" at {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else "")


def public_surface():
    yield from (f"option {name}" for name in FitOptions.__annotations__)
    yield from (f"population option {name}" for name in POPULATION_OPTIONS)
    for prefix, module in (("", ss), ("datasets.", ss.datasets), ("plugins.", ss.plugins)):
        for name in module.__all__:
            value = getattr(module, name)
            yield prefix + name
            if inspect.isfunction(value) or name in BUILT_BY_USERS.split():
                yield from arguments(prefix + name, value)
            if name in RESULT_CLASSES.split():
                fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
                for member in sorted({m for m in [*dir(value), *fields] if not m.startswith("_")}):
                    yield f"{name}.{member}"
                    if inspect.isroutine(method := getattr(value, member, None)):
                        yield from arguments(f"{name}.{member}", method)


def test_the_public_surface_is_the_listed_one():
    assert set(public_surface()) == set((HERE / "public_names.txt").read_text().splitlines())


def test_the_package_shows_its_names_and_no_others():
    assert set(dir(ss)) == {*ss.__all__, "__version__"}
    with pytest.raises(AttributeError, match="no attribute 'semopy'"):
        _ = ss.semopy


def test_a_fit_and_its_summary_load_no_heavy_library():
    code = (
        "import sys, scipy.linalg, semsyntax as ss\n"
        # An old scipy.linalg loads scipy.sparse itself.
        "unavoidable = set(sys.modules)\n"
        "str(ss.cfa('f =~ x1 + x2 + x3 + x4', ss.datasets.holzinger_swineford(), estimator='MLM').summary())\n"
        "heavy = {'scipy.stats', 'scipy.optimize', 'scipy.sparse', 'matplotlib', 'joblib', 'tqdm', 'lark'}\n"
        "ours = {'semsyntax.plots', 'semsyntax.results.diagnostics', 'semsyntax.models.ordinal'}\n"
        "print(*(heavy | ours) & set(sys.modules) - unavoidable)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
