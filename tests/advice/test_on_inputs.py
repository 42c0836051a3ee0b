"""Advice about archives, damaged files and the values in a column: following it gives the result that was meant."""

import gzip
import io
import tarfile
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ONE, PUPILS, advice, check, ordinal, sem, then

PLAIN = b"a,b\n1,2\n3,4\n"


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, PLAIN)
    return buffer.getvalue()


def tarred():
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("empty.csv"))
    return buffer.getvalue()


FILES = [
    ("not of one table. Unpack it first", zipped("a.csv", "b.csv"), {}, PLAIN, {}),
    ("another compressed file. Unpack it first", gzip.compress(zipped("a.csv")), {}, zipped("a.csv"), {}),
    ("an archive. Unpack it first", tarred(), {}, PLAIN, {}),
    ("Save it again, or export it as CSV", gzip.compress(PLAIN)[:-9], {}, gzip.compress(PLAIN), {}),
    ("Export it as one of these", bytes(range(1, 32)) * 9, {}, PLAIN, {}),
    ("Usual ones are 'utf-8'", PLAIN, {"encoding": "unicode-8"}, PLAIN, {"encoding": "utf-8"}),
    ("or pass header=1 if that line holds them", b"1,2\n1,2\n3,4\n", {}, b"1,2\n1,2\n3,4\n", {"header": 1}),
    ("so it needs names=", PLAIN[4:], {"header": 0}, PLAIN[4:], {"header": 0, "names": "a b"}),
    ("or 'tab' or 'space'", PLAIN, {"separator": "blanks"}, PLAIN.replace(b",", b" "), {"separator": "space"}),
]


@pytest.mark.parametrize("case", FILES, ids=lambda case: case[0])
def test_advice_on_a_file(case, tmp_path):
    words, content, options, corrected_content, corrected_options = case
    (tmp_path / "wrong").write_bytes(content)
    (tmp_path / "corrected").write_bytes(corrected_content)
    corrected = partial(ss.read_data, tmp_path / "corrected", **corrected_options)
    check(words, partial(ss.read_data, tmp_path / "wrong", **options), [corrected])
    assert corrected().to_numpy().tolist() == [[1, 2], [3, 4]]


def test_json_is_loaded_by_pandas(tmp_path):
    PUPILS.to_json(tmp_path / "data")
    loaded = sem(data=pd.read_json(tmp_path / "data"))
    check("Load it with pandas.read_json", partial(ss.read_data, tmp_path / "data"), [loaded])


def test_a_missing_value_code_in_a_labelled_dummy(tmp_path):
    data = PUPILS[["x1"]].assign(t=np.where(PUPILS.index < 5, 9.0, PUPILS.index % 2))
    labels = {"t": {0: "no", 1: "yes", 9: "refused"}}
    pyreadstat.write_sav(data, str(tmp_path / "data"), variable_value_labels=labels, variable_measure={"t": "ordinal"})
    ways = [sem("x1 ~ t", ss.read_data(tmp_path / "data", missing=code)) for code in (9, "refused")]
    check("name them in missing=", partial(ss.read_data, tmp_path / "data"), ways)


def with_cell(data, name, value):
    return data.assign(**{name: data[name].astype(object).mask(data.index == 3, value)})


def coerced(data, name):
    return data.assign(**{name: pd.to_numeric(data[name], errors="coerce")})


def in_order(data, name):
    return data.assign(**{name: pd.Categorical(data[name], categories=["low", "mid", "high"], ordered=True)})


STRAY = with_cell(PUPILS, "x1", "refused")
STRAY_ANSWER = with_cell(ANSWERS, "q1", "refused")
WORDS = PUPILS.assign(x9=pd.qcut(PUPILS.x9, 3, labels=["low", "mid", "high"]).astype(str))
MANY = ANSWERS.assign(q1=ANSWERS.q1 * 4 + ANSWERS.index % 4)
WEIGHTED = PUPILS.assign(w=np.where(PUPILS.index < 2, -1.0, 1.0))
SUMMARY = ss.datasets.wheaton()
FIRST, SECOND = SUMMARY.cov.columns[:2]
ADVICE = [
    advice("If it marks a missing value", sem(data=STRAY), sem(data=coerced(STRAY, "x1"))),
    advice("whatever is no number as missing", ordinal(data=STRAY_ANSWER), ordinal(data=coerced(STRAY_ANSWER, "q1"))),
    advice(
        "give their order",
        sem("x1 ~ x9", WORDS),
        sem("x1 ~ x9", in_order(WORDS, "x9")),
        sem(ONE, in_order(WORDS, "x9")),
        sem("x1 ~ x9_low + x9_mid", pd.get_dummies(WORDS, columns=["x9"])),
    ),
    advice(
        "For ordinal responses, give their order",
        partial(ss.mardia, WORDS[["x1", "x9"]]),
        partial(ss.mardia, in_order(WORDS, "x9")[["x1", "x9"]]),
        partial(ss.skewness_kurtosis, in_order(WORDS, "x9")[["x1", "x9"]]),
        then(sem(ONE, in_order(WORDS, "x9"), ordered=False), "predict", in_order(WORDS, "x9")),
    ),
    advice("Give the order", sem(ONE, WORDS, ordered="x9"), sem(ONE, in_order(WORDS, "x9"), ordered="x9")),
    advice(
        "Replace it, with NaN",
        ordinal(data=with_cell(ANSWERS, "q1", np.inf)),
        ordinal(data=with_cell(ANSWERS, "q1", np.nan)),
    ),
    advice("or merge categories", ordinal(data=MANY), ordinal(data=MANY.assign(q1=MANY.q1 // 4))),
    advice(
        "a weight of 0 or more",
        sem(data=WEIGHTED, sampling_weights="w"),
        sem(data=WEIGHTED.assign(w=WEIGHTED.w.clip(0)), sampling_weights="w"),
        sem(data=WEIGHTED[2:], sampling_weights="w"),
    ),
    advice(
        "sample_cov=data.cov, sample_nobs=data.nobs",
        sem(f"{FIRST} ~ {SECOND}", SUMMARY),
        sem(f"{FIRST} ~ {SECOND}", None, sample_cov=SUMMARY.cov, sample_nobs=SUMMARY.nobs),
    ),
    advice("is draws=", then(sem(), "bollen_stine", 20), then(sem(seed=1), "bollen_stine", draws=200)),
]


@pytest.mark.parametrize(("words", "before", "ways"), ADVICE)
def test_advice_on_values(words, before, ways):
    check(words, before, ways)
