import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from semsyntax.common.errors import DataError, SemWarning
from semsyntax.data.files import read_data

OFTEN = {1: "never", 2: "sometimes", 3: "always"}


@pytest.fixture
def spss(tmp_path):
    def save(columns, labels, level, **options):
        pyreadstat.write_sav(
            pd.DataFrame(columns, dtype=float),
            str(tmp_path / "data.sav"),
            variable_value_labels=dict.fromkeys(columns, labels),
            variable_measure=dict.fromkeys(columns, level),
            **options,
        )
        return tmp_path / "data.sav"

    return save


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_sav,
        lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
        lambda frame, path: frame.to_stata(path, write_index=False, version=114),
        lambda frame, path: frame.to_stata(path, write_index=False, version=118),
        lambda frame, path: frame.to_parquet(path),
    ],
    ids=["sav", "zsav", "old dta", "dta", "parquet"],
)
def test_each_format_gives_the_clean_table_under_any_extension(tmp_path, holzinger, write):
    write(holzinger, str(tmp_path / "data.csv"))
    assert_frame_equal(read_data(tmp_path / "data.csv"), holzinger, check_exact=True)


def test_stata_extended_missing_values(holzinger):
    frame = read_data(Path(__file__).parent / "data" / "haven.dta", labels="school")
    np.testing.assert_array_equal(frame["x1"], holzinger["x1"].head(12).mask(lambda x: x.index.isin([1, 2])))
    assert set(frame["school"]) == {"Pasteur"}


def test_ordinal_labels_follow_the_codes_and_declared_missing_values_go(spss):
    ranges = {"q": [{"lo": 97, "hi": 99}, -9]}
    path = spss({"q": [3, 1, 98, 2, -9]}, OFTEN | {-9: "refused"}, "ordinal", missing_ranges=ranges)
    expected = pd.Categorical(["always", "never", None, "sometimes", None], OFTEN.values(), ordered=True)
    assert_frame_equal(read_data(path), pd.DataFrame({"q": expected}))
    np.testing.assert_array_equal(read_data(path, labels=False)["q"], [3, 1, np.nan, 2, np.nan])


def test_unlabelled_codes_and_shared_labels_stay_apart(spss):
    path = spss({"q": [1, 2, 3, 4, 10]}, {1: "low", 2: "-", 3: "-", 10: "high"}, "ordinal")
    assert list(read_data(path)["q"].cat.categories) == ["low", "- (2)", "- (3)", "4", "high"]


def test_an_undeclared_code_is_pointed_out_but_not_recoded(spss):
    path = spss({"q": [1, 2, 3, -99]}, OFTEN | {-99: "refused"}, "ordinal")
    with pytest.warns(SemWarning, match=r"-99 in q \('refused'\)"):
        assert read_data(path)["q"].notna().all()
    assert list(read_data(path, missing=-99)["q"].cat.categories) == list(OFTEN.values())


@pytest.mark.parametrize(
    ("columns", "labels", "level"),
    [
        ({"q": [1, 2, 3]}, OFTEN, "scale"),
        ({"q": [1, 2, 3]}, OFTEN, "unknown"),
        ({"q": [1, 2.5, 3]}, OFTEN, "ordinal"),
        ({"q": [1, 2, 3]}, {99: "refused"}, "ordinal"),
        ({"q": [0, 1, 1]}, {0: "control", 1: "treated"}, "nominal"),
        ({"q": [1, 2, 3], "r": [1, 2, 3], "s": [1, 2, 3]}, OFTEN, "nominal"),
    ],
)
def test_variables_that_keep_their_codes(spss, columns, labels, level):
    assert read_data(spss(columns, labels, level)).to_dict("list") == columns


def test_nominal_labels(spss):
    sites = {1: "Oslo", 2: "Bern", 3: "Rome"}
    site = read_data(spss({"site": [2, 1, 3]}, sites, "nominal"))["site"]
    assert site.tolist() == ["Bern", "Oslo", "Rome"] and not site.cat.ordered
    path = spss({"site": [2, 1, 1]}, sites, "nominal")
    assert read_data(path, labels=["site"])["site"].tolist() == ["Bern", "Oslo", "Oslo"]
    with pytest.raises(DataError, match="Did you mean 'site'"):
        read_data(path, labels="Site")


def test_parquet_keeps_its_types_and_takes_codes(tmp_path):
    rating = pd.Categorical(["b", "a", "skip"], ["b", "a", "skip"], ordered=True)
    pd.DataFrame({"q": rating, "x": np.float32([1, -9.9, 2])}).to_parquet(tmp_path / "data")
    frame = read_data(tmp_path / "data", missing=["skip", -9.9])
    assert list(frame["q"].cat.categories) == ["b", "a"] and frame["q"].cat.ordered
    assert frame["x"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("write", [pyreadstat.write_por, pyreadstat.write_xport, pyreadstat.write_sav])
def test_portable_and_transport_files_also_in_a_zip(tmp_path, write):
    table = pd.DataFrame({"X": [1.5, np.nan, 0.0], "N": [1, 2, 3], "G": ["a", "b", "a"]})
    write(table, str(tmp_path / "data"))
    with zipfile.ZipFile(tmp_path / "packed", "w") as archive:
        archive.write(tmp_path / "data", "data")
    assert_frame_equal(read_data(tmp_path / "data"), table)
    assert_frame_equal(read_data(tmp_path / "packed"), table)


def test_a_sas_data_set(holzinger):
    frame = read_data(Path(__file__).parent / "data" / "haven.sas7bdat")
    assert_frame_equal(frame, holzinger.head(12)[["id", "school", "x1"]], check_exact=True)


@pytest.mark.parametrize("missing", ["refused", ["Refused", -99], {"q": "refused"}])
@pytest.mark.parametrize(("level", "labels"), [("ordinal", True), ("ordinal", False), ("scale", True)])
def test_missing_finds_a_value_label(spss, missing, level, labels):
    path = spss({"q": [1, 2, 4, 3]}, OFTEN | {4: "refused"}, level)
    column = read_data(path, missing=missing, labels=labels)["q"]
    assert column.isna().tolist() == [False, False, True, False]


def test_a_number_in_missing_is_a_code_and_no_label(spss):
    path = spss({"q": [1, 2, 3]}, {1: "0", 2: "1", 3: "2"}, "scale")
    assert read_data(path, missing=1)["q"].isna().tolist() == [True, False, False]


def test_an_impossible_date_does_not_hide_the_other_columns(spss):
    path = spss({"x": [1, 2], "when": [999_999_999_999, 13e9]}, {}, "scale", variable_format={"when": "DATE11"})
    with pytest.warns(SemWarning, match="dates and times stay the numbers"):
        assert read_data(path)["x"].tolist() == [1, 2]


@pytest.mark.parametrize("encoding", ["latin-1", "mac_roman", "cp1252", "utf_8_sig"])
def test_pythons_names_of_encodings(tmp_path, encoding):
    pyreadstat.write_sav(pd.DataFrame({"g": ["ö"]}), str(tmp_path / "data"))
    assert read_data(tmp_path / "data", encoding=encoding)["g"].tolist() == ["ö".encode().decode(encoding)]
