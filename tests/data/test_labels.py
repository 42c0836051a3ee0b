"""How clusters and groups are labelled does not change a result, or a warning says why it may."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import semsyntax as ss
from tests.advice.following import advice, check, sem

RANDOM = np.random.default_rng(0)
SCHOOL = np.arange(400) % 40
IS_SECOND_FILE = np.arange(400) >= 200
VALUES = RANDOM.normal(size=(400, 3)) + RANDOM.normal(size=(400, 1)) + RANDOM.normal(size=(40, 1))[SCHOOL]
DATA = pd.DataFrame(VALUES, columns=["x1", "x2", "x3"])
TWO_LEVELS = "level: 1; x1 ~ x2; level: 2; x1 ~ x2"


def stacked(first, second, numbers=SCHOOL):
    labels = [(second if late else first)(int(number)) for number, late in zip(numbers, IS_SECOND_FILE, strict=True)]
    return DATA.assign(unit=pd.Series(labels, dtype=object))


SAME = [(int, str), (float, str), (str, " {} ".format), ("é{}".format, "e\u0301{}".format), (str, lambda k: b"%d" % k)]


@pytest.mark.parametrize("model", ["x1 ~ x2", TWO_LEVELS])
@pytest.mark.parametrize("spellings", SAME)
def test_cluster_labels_that_read_the_same_are_one_cluster(model, spellings):
    found, right = (ss.sem(model, data, cluster="unit") for data in (stacked(*spellings), DATA.assign(unit=SCHOOL)))
    assert_frame_equal(found.parameter_estimates(), right.parameter_estimates())


@pytest.mark.parametrize("spellings", SAME)
def test_group_labels_that_read_the_same_are_one_group(spellings):
    data = stacked(*spellings, SCHOOL % 2)
    wanted = [spellings[1](0), spellings[1](1)]
    found = ss.cfa("f =~ x1 + x2 + x3", data, group="unit", group_label=wanted)
    right = ss.cfa("f =~ x1 + x2 + x3", DATA.assign(unit=SCHOOL % 2), group="unit")
    np.testing.assert_allclose(found.coef(), right.coef())
    np.testing.assert_allclose(found.predict(data[IS_SECOND_FILE])["f"], right.predict()["f"][IS_SECOND_FILE])


@pytest.mark.parametrize("form", [dict, pl.DataFrame, pa.table])
def test_long_identifiers_stay_apart_beside_a_missing_one(form):
    columns = DATA.assign(x1=DATA.x1.mask(DATA.index == 0)).to_dict("list")
    found = ss.sem("x1 ~ x2", form(columns | {"unit": [None, *(2**60 + SCHOOL[1:]).tolist()]}), cluster="unit")
    right = ss.sem("x1 ~ x2", DATA.assign(unit=SCHOOL)[1:], cluster="unit")
    assert_frame_equal(found.parameter_estimates(), right.parameter_estimates())


def clustered(data, model="x1 ~ x2", **options):
    return sem(model, data, cluster="unit", **options)


def grouped(data):
    return sem("x1 ~ x2", data, group="unit")


def numbered(data):
    return data.assign(unit=pd.factorize(data["unit"])[0])


def with_label(label, labels):
    return DATA.assign(unit=pd.Series(labels.tolist()).mask(DATA.index < 12, label))


CASES = stacked("s{}".format, "S{}".format)
ZEROS = stacked(int, "{:03}".format)
GROUP_CASES = stacked("g{}".format, "G{}".format, SCHOOL % 2)
LONG = 2 * 10**16 + SCHOOL * 3
BLANK = with_label(" ", SCHOOL.astype(str))
BLANK_GROUP = with_label("", (SCHOOL % 2).astype(str))
NAN = with_label("nan", SCHOOL.astype(str))
ADVICE = [
    advice("'s0' and 'S0'", clustered(CASES), clustered(CASES.assign(unit=CASES.unit.str.lower()))),
    advice("'s0' and 'S0', and they", clustered(CASES, TWO_LEVELS), clustered(numbered(CASES))),
    advice("0 and '000'", clustered(ZEROS), clustered(ZEROS.astype({"unit": int}))),
    advice("'g0' and 'G0'", grouped(GROUP_CASES), grouped(numbered(GROUP_CASES))),
    advice(
        "as floating-point numbers",
        clustered(DATA.assign(unit=LONG.astype(float))),
        clustered(DATA.assign(unit=LONG)),
        clustered(DATA.assign(unit=LONG.astype(str))),
    ),
    advice("such as 20000000 as", clustered(DATA.assign(unit=np.float32(2e7 + SCHOOL)))),
    advice("'unit' is missing in 12 of the cases", clustered(BLANK), clustered(BLANK[12:])),
    advice("'unit' is blank in 12 of the cases", grouped(BLANK_GROUP), grouped(BLANK_GROUP[12:])),
    advice("label 'nan' in column", clustered(NAN), clustered(NAN[12:]), clustered(NAN.replace("nan", "Nan province"))),
    advice("label '-99' in column", clustered(with_label(-99, SCHOOL)), clustered(with_label(-99, SCHOOL)[12:])),
]


@pytest.mark.parametrize(("words", "before", "ways"), ADVICE)
def test_advice_on_labels(words, before, ways):
    check(words, before, ways)


@pytest.mark.parametrize(
    "labels", [SCHOOL - 20, [f"1.{k}" for k in SCHOOL], SCHOOL / 10, [(k // 5, k % 5) for k in SCHOOL], SCHOOL**2 // 30]
)
def test_ordinary_cluster_labels_give_no_warning(labels):
    assert not ss.sem("x1 ~ x2", DATA.assign(unit=labels), cluster="unit").problems


def test_a_dominant_cluster_counts_as_few_clusters():
    with pytest.warns(ss.SemWarning, match="26 clusters, but .* about 1 of equal size"):
        ss.sem("x1 ~ x2", DATA.assign(unit=np.minimum(DATA.index, 25)), cluster="unit")
    # The weights sum to 390 in one cluster and to 10 in the other 39: 780² / (390² + 39·10²) = 3.9.
    weighted = DATA.assign(unit=SCHOOL, w=np.where(SCHOOL == 0, 39, 1))
    with pytest.warns(ss.SemWarning, match="40 clusters, but .* about 4 of equal size"):
        ss.sem("x1 ~ x2", weighted, cluster="unit", sampling_weights="w")
