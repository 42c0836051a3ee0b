"""What is read from a statistical program's file is what was written."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import semsyntax as ss


def scores(count, width=3):
    random = np.random.default_rng(0)
    values = random.normal(size=(count, width)) + random.normal(size=(count, 1))
    return pd.DataFrame(values, columns=[f"x{k + 1}" for k in range(width)])


@pytest.fixture(params=[5, 8])
def transport(request, tmp_path):
    def content(frame, **options):
        pyreadstat.write_xport(frame, str(tmp_path / "written"), file_format_version=request.param, **options)
        return (tmp_path / "written").read_bytes()

    return content


@pytest.fixture
def read(tmp_path):
    def frame(content, **options):
        (tmp_path / "data").write_bytes(content)
        return ss.read_data(tmp_path / "data", **options)

    return frame


def test_each_data_set_of_a_transport_file_is_read_alone(transport, read):
    first, second = scores(101), scores(3, 2)
    library = transport(first, table_name="FIRST") + transport(second, table_name="SECOND")[240:]
    with pytest.warns(ss.SemWarning, match="'FIRST' was read, but the file also holds 'SECOND'. Choose with sheet="):
        assert_frame_equal(read(library), first)
    assert_frame_equal(read(library, sheet="first"), first)
    assert_frame_equal(read(library, sheet="SECOND"), second)
    with pytest.raises(ss.DataError, match="Did you mean 'SECOND'"):
        read(library, sheet="SECUND")


@pytest.mark.parametrize("padding", [b"\0", b"\x1a", b" "])
@pytest.mark.parametrize(("count", "width", "length"), [(101, 3, 500), (100, 3, 112), (7, 12, 333), (5, 1, 7)])
def test_padding_of_a_transport_file_is_no_case(transport, read, padding, count, width, length):
    assert_frame_equal(read(transport(scores(count, width)) + padding * length), scores(count, width))


@pytest.mark.parametrize("count", [100, 101])
def test_last_cases_of_zeros_are_kept(transport, read, count):
    data = scores(count)
    data.iloc[-25:] = 0.0
    assert_frame_equal(read(transport(data)), data)


def test_zeros_that_may_be_cases_or_padding_are_pointed_out(transport, read):
    with pytest.warns(ss.SemWarning, match="up to 10 cases whose values are all 0. They were left out"):
        assert len(read(transport(scores(100)) + bytes(300))) == 100


@pytest.mark.parametrize("lost", [5, 80, 2500, 3000])
def test_a_transport_file_that_is_cut_off_is_an_error(transport, read, lost):
    with pytest.raises(ss.DataError, match="cut off"):
        read(transport(scores(100))[:-lost])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport, pyreadstat.write_por])
def test_durations_are_seconds_and_dates_stay_dates(tmp_path, write):
    seconds = [-60.0, 3_600.0, 90_000.5, np.nan]
    formats = {"T": "TIME8", "D": "DATE9" if write is pyreadstat.write_xport else "DATE11"}
    write(pd.DataFrame({"T": seconds, "D": 86_400.0}), str(tmp_path / "data"), variable_format=formats)
    data = ss.read_data(tmp_path / "data")
    np.testing.assert_array_equal(data["T"], seconds)
    assert data["D"][0].year > 1500


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("categories", [[1, 2, 3], [0.5, 1.5, 2.5], [False, True], ["low", "mid", "high"]])
def test_parquet_keeps_categories_of_any_type(tmp_path, categories, ordered):
    data = pd.DataFrame({"q": pd.Categorical([*categories[::-1], None], categories, ordered=ordered)})
    data.to_parquet(tmp_path / "data")
    column = ss.read_data(tmp_path / "data")["q"]
    assert (column.cat.categories.tolist(), column.cat.ordered) == (categories, ordered)
    assert column.cat.codes.tolist() == data["q"].cat.codes.tolist()


def test_parquet_keeps_an_ordered_dictionary_that_pandas_did_not_write(tmp_path):
    column = pa.DictionaryArray.from_arrays([2, 0, 1], [1, 2, 3], ordered=True)
    pq.write_table(pa.table({"q": column}), tmp_path / "data")
    assert ss.read_data(tmp_path / "data")["q"].cat.ordered


@pytest.mark.parametrize("absent", [None, -99])
def test_parquet_keeps_long_identifiers_beside_a_missing_one(tmp_path, absent):
    pl.DataFrame({"id": [2**60, 2**60 + 1, absent]}).write_parquet(tmp_path / "data")
    assert ss.read_data(tmp_path / "data", missing=-99)["id"].dropna().tolist() == [2**60, 2**60 + 1]


@pytest.mark.parametrize("is_workbook", [False, True])
def test_a_changed_digit_fails_the_checksum(tmp_path, read, is_workbook):
    data = pd.DataFrame({"x": np.arange(50) + 0.5, "y": np.arange(50) + 771_000})
    members = {"a.csv": data.to_csv(index=False)}
    if is_workbook:
        data.to_excel(tmp_path / "a.xlsx", index=False)
        with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
            members = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_STORED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    content = (tmp_path / "packed").read_bytes()
    assert_frame_equal(read(content), data)
    with pytest.raises(ss.DataError, match="damaged"):
        read(content.replace(b"771007", b"971007"))


def trial(codes):
    random = np.random.default_rng(1)
    data = scores(200).assign(t=random.choice(codes, 200).astype(float))
    return data.assign(y=data.x1 * (1 + 0.3 * data.t) + random.normal(size=200))


@pytest.mark.parametrize("codes", [[0, 1], [1, 2], [-1, 1], [0, 1, 2], [1, 2, 3], [1, 2, 5, 10]])
def test_a_labelled_covariate_enters_as_its_codes(tmp_path, codes):
    data = trial(codes)
    labels = {"t": dict(zip(codes, "dcba", strict=False))}
    pyreadstat.write_sav(data, str(tmp_path / "data"), variable_value_labels=labels, variable_measure={"t": "ordinal"})
    labelled = ss.read_data(tmp_path / "data")
    # The codes stay with the column through the usual preparation of data.
    labelled = pickle.loads(pickle.dumps(labelled.merge(data[["y"]].assign(other=1))))
    assert labelled["t"].cat.ordered
    found, right = (ss.sem("y ~ 1 + t + x1 + t:x1", frame) for frame in (labelled, data))
    assert_frame_equal(found.parameter_estimates(), right.parameter_estimates())
    found, right = (ss.sem("f =~ x1 + x2 + x3; f ~ t", frame) for frame in (labelled, data))
    some = data["t"] != codes[0]
    assert_frame_equal(found.predict(labelled[some]), right.predict(data[some]))


def test_two_ordered_labels_without_codes_are_a_dummy(tmp_path):
    data = trial([0, 1]).astype({"t": int})
    data.to_stata(tmp_path / "data", write_index=False, value_labels={"t": {0: "treated", 1: "control"}})
    found, right = (ss.sem("y ~ 1 + t + x1 + t:x1", frame) for frame in (pd.read_stata(tmp_path / "data"), data))
    assert_frame_equal(found.parameter_estimates(), right.parameter_estimates())


@pytest.mark.parametrize("describe", [ss.mardia, ss.skewness_kurtosis])
def test_ordered_text_is_described_by_its_ranks(describe):
    words = scores(200).apply(lambda column: pd.cut(column, 3, labels=["low", "mid", "high"]))
    assert_frame_equal(describe(words), describe(words.apply(lambda column: column.cat.codes + 1)))
