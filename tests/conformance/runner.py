"""Run a recorded case, and list the figures that differ from the record."""

import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import semsyntax as ss

FOLDER = Path(__file__).parent
COUNTS = {"npar", "ntotal", "baseline_df"}
LOG_LIKELIHOODS = {"logl", "unrestricted_logl", "aic", "bic", "bic2"}


def tolerance(query, key, column, row):
    """How far a figure may lie from lavaan's, whose own optimizer stops near 1e-5."""
    size, name = abs(row[column]), key if query == "fit_measures" else column
    if name in COUNTS:
        return 1e-9
    if name in LOG_LIKELIHOODS:
        return 2e-3
    if name in ("est", "est_std"):
        return 5e-3 * row["se"] + 1e-6 if row.get("se") else 5e-4 * max(size, 1)
    if name == "se":
        return 1e-3 * size + 1e-6
    if "pvalue" in name:
        return 1e-2 * size + 1e-6
    if name in ("chisq", "baseline_chisq"):
        return 1e-5 * size + 1e-3
    if query == "fit_measures":
        return 3e-4 * size + 5e-5
    return 1e-3 * size + 1e-3


def load(name):
    return pd.read_csv(FOLDER / "data" / name)


def read_cases(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def square(matrix):
    return pd.DataFrame(matrix["values"], matrix["names"], matrix["names"])


def run(case):
    options = dict(case["options"])
    if "sample_cov" in options:
        given = options["sample_cov"]
        options["sample_cov"] = square(given) if "values" in given else {g: square(m) for g, m in given.items()}
    for name in {"sample_mean", "sample_kurtosis"} & set(options):
        given = options[name]
        grouped = isinstance(next(iter(given.values())), dict)
        options[name] = {g: pd.Series(v) for g, v in given.items()} if grouped else pd.Series(given)
    data = load(case["data"]) if case["data"] else None
    if case["call"] == "efa":
        return ss.efa(data, **options)
    return getattr(ss, case["call"])(case["model"], data, **options)


def row_key(row):
    if "variable" in row:
        key = row["variable"]
    else:
        lhs, rhs = sorted([row["lhs"], row["rhs"]]) if row["op"] == "~~" else (row["lhs"], row["rhs"])
        key = f"{lhs} {row['op']}" if row["op"] in (":=", "~1") else f"{lhs} {row['op']} {rhs}"
    if pd.notna(row.get("level")):
        key += f" #{int(row['level'])}"
    return key if pd.isna(row.get("group")) else f"{key} @{row['group']}"


def answer(fit, case, query, args):
    """The product's answer to one query, as {row key: {column: value}}."""
    if query == "compare":
        other = args["against"]
        other = run(case | other | {"options": case["options"] | other.get("options", {})})
        return {"last": ss.compare(other, fit, **{k: v for k, v in args.items() if k != "against"}).iloc[-1].to_dict()}
    if query == "mardia":
        return ss.mardia(load(case["data"])[args["columns"]]).to_dict("index")
    result = fit.tests(*args["names"]) if query == "tests" else getattr(fit, query)(**args)
    if query in ("wald_test", "score_test"):
        return {"test": {"stat": result.stat, "df": result.df, "pvalue": result.pvalue}}
    if query == "fit_measures":
        return {name: {"value": value} for name, value in result.items()}
    if query in ("tests", "residuals", "predict"):
        return {str(key): row for key, row in result.to_dict("index").items()}
    return {row_key(row): row for row in result.to_dict("records")}


class Difference(NamedTuple):
    figure: str
    """Such as `fit_measures[cfi].value`, or `compare(satorra_2000)[last].pvalue`."""
    got: float | None
    expected: float
    allowed: float

    def __str__(self):
        return f"{self.figure}: got {self.got}, expected {self.expected} ± {self.allowed:.2g}"


def query_name(entry):
    """The query, with the arguments that tell it from others of its kind."""
    args = entry["args"] or {}
    words = [args[name] for name in ("method", "type") if args.get(name)]
    words += [name for name in ("add", "robust") if args.get(name)]
    return f"{entry['query']}({', '.join(words)})" if words else entry["query"]


def differences(fit, case):
    for expected in case["expect"]:
        if "rows" not in expected:
            continue
        query = expected["query"]
        found = answer(fit, case, query, expected["args"] or {})
        for key, values in expected["rows"].items():
            wanted = {c: v for c, v in zip(expected["columns"], values, strict=True) if v is not None}
            for column, value in wanted.items():
                got = found.get(key, {}).get(column)
                allowed = expected.get("tolerance") or tolerance(query, key, column, wanted)
                if column == "se":
                    allowed += expected.get("relative", 0) * value
                if got is None or pd.isna(got) or abs(got - value) > allowed:
                    yield Difference(f"{query_name(expected)}[{key}].{column}", got, value, allowed)


def faults(case):
    return [str(difference) for difference in differences(run(case), case)]
