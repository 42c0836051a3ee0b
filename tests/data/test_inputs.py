"""Data as users have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import HOLZINGER, HOLZINGER_CHISQ, LIKERT, SURVEY, chisq, holzinger, quietly

ITEMS = [f"x{k}" for k in range(1, 10)]
ANSWERS = ["never", "rarely", "sometimes", "often", "always"]


def with_value(name, value, rows=(7,), data=None):
    data = holzinger() if data is None else data
    data[name] = data[name].astype(object if isinstance(value, str) else float)
    data.loc[list(rows), name] = value
    return data


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(dict.fromkeys(ITEMS, "float32")),
        lambda d: d.assign(x2=(d.x2 * 4).astype("int8"), x3=(d.x3 * 8).astype("uint8")),
        lambda d: d.astype({"x2": str, "x3": object, "x5": "category"}),
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.set_index(["school", "id"]),
        lambda d: d.assign(x2=d.x2 * 1e6, x5=d.x5 * 1e-4, x7=d.x7 + 1e9),
        lambda d: d[ITEMS].copy(),
    ],
)
@pytest.mark.parametrize("options", [{}, {"estimator": "MLR", "meanstructure": True}, {"missing": "ml"}])
def test_the_same_fit_and_an_unchanged_frame(change, options):
    data = change(holzinger())
    before = data.copy(deep=True)
    fit = ss.cfa(HOLZINGER, data, **options)
    assert chisq(fit) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)
    assert fit.parameter_estimates().z.count() >= 21
    pd.testing.assert_frame_equal(data, before)


def test_other_kinds_of_table():
    columns = {name: holzinger()[name].to_numpy() for name in ITEMS}
    for data in (pl.DataFrame(columns), pl.DataFrame(columns).lazy(), columns):
        assert chisq(ss.cfa(HOLZINGER, data)) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)


def test_boolean_columns_are_zeros_and_ones():
    data, model = holzinger(), f"{HOLZINGER}\nvisual ~ sex"
    for kind in (bool, "boolean"):
        assert chisq(ss.sem(model, data.assign(sex=(data.sex == 2).astype(kind)))) == pytest.approx(
            chisq(ss.sem(model, data))
        )


@pytest.mark.parametrize("largest_copy", [0, 2**23])
def test_later_edits_of_the_frame_do_not_reach_the_fit(largest_copy, monkeypatch):
    options = {"group": "school", "group_equal": ["loadings", "intercepts"]}
    expected = ss.cfa(HOLZINGER, holzinger(), **options).tests()
    monkeypatch.setattr("semsyntax.data.columns._LARGEST_COPY", largest_copy)
    monkeypatch.setattr("semsyntax.common.limits.CHUNK_ELEMENTS", 500)
    data = holzinger()
    fit = ss.cfa(HOLZINGER, data, **options)
    data.loc[:, "x1"] = 0.0
    pd.testing.assert_frame_equal(fit.tests(), expected)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (with_value("x2", "n/a"), "'x2' holds the text 'n/a' in row 7"),
        (with_value("x2", np.inf), r"'x2' holds an infinite value \(inf\) in row 7"),
        (with_value("x2", -np.inf, data=with_value("x2", np.nan, [1])), "'x2' holds an infinite value"),
        (holzinger().rename(columns={"id": "x2"}), "2 columns named 'x2'"),
        (holzinger().assign(x2=0.1), "x2 is constant"),
        (holzinger().assign(x2=np.nan), "'x2' has no values"),
        (holzinger().assign(x2=pd.Timestamp(0)), "'x2' holds datetime"),
        (holzinger().assign(x9=lambda d: d.x1 + d.x2 + d.x3), "x1, x2, x3 and x9 are linearly dependent"),
        (holzinger().assign(x9=lambda d: d.x9 * 1e100), "x9 are too large or too small"),
        (holzinger()[:8], "usable cases: 8 for 9 variables"),
        (holzinger()[:0], "no cases"),
        (holzinger()[ITEMS].to_numpy(), "pd.DataFrame"),
        ("holzinger.csv", "read_data"),
        (None, "no data"),
    ],
)
@pytest.mark.parametrize("missing", ["listwise", "ml"])
def test_errors_name_the_column_and_the_value(data, words, missing):
    with pytest.raises(ss.DataError, match=words):
        ss.cfa(HOLZINGER, data, missing=missing)


def test_a_column_that_is_constant_in_one_group():
    with pytest.raises(ss.DataError, match="x2 is constant in group 'Pasteur'"):
        ss.cfa(HOLZINGER, with_value("x2", 3.0, range(156)), group="school")


@pytest.mark.parametrize("code", [-99, -9, 999, -9999])
def test_a_missing_value_code_is_used_as_it_is_with_a_warning(code):
    with pytest.warns(ss.SemWarning) as caught:
        fit = ss.cfa(HOLZINGER, with_value("x2", code, range(15)))
    assert any(f"'x2' holds {code} in 15 of its cases" in str(warning.message) for warning in caught)
    assert fit.fit_measures("ntotal").iloc[0] == 301


def test_a_real_value_of_99_is_no_code():
    data = holzinger()
    ss.cfa(HOLZINGER, data.assign(x2=np.round(data.x2 / data.x2.max() * 99)))


def test_warnings_point_at_the_caller():
    with pytest.warns(ss.SemWarning, match=r"dropped 40 of 301 cases \(13%\).*x2.*FIML") as caught:
        ss.cfa(HOLZINGER, with_value("x2", np.nan, range(40)))
    assert caught[0].filename == __file__


def test_the_account_of_dropped_rows():
    data = with_value("x2", np.nan, range(5)).assign(w=1.0)
    data.loc[[3, 10], "school"], data.loc[20, "w"] = None, 0.0
    sample = ss.cfa(HOLZINGER, data, group="school", sampling_weights="w")._fitted.sample
    assert sample.dropped == {"no group label": 2, "missing values (listwise deletion)": 4, "zero weight": 1}
    assert sample.n == pytest.approx(294)


class TestIncomplete:
    def test_a_pair_never_observed_together(self):
        data = with_value("x5", np.nan, range(150, 301), with_value("x1", np.nan, range(150)))
        with pytest.warns(ss.SemWarning, match="never observed together: x1 with x5"):
            fit = ss.cfa(HOLZINGER, data, missing="ml", estimator="MLR")
        assert fit.converged
        assert fit.fit_measures("chisq_scaled", "cfi_robust").notna().all()

    def test_no_saturated_maximum_leaves_the_estimates(self):
        data = with_value("x1", np.nan, range(6, 301))
        with pytest.warns(ss.SemWarning, match="no maximum for the saturated model"):
            fit = ss.cfa(HOLZINGER.replace("x1 + x2 + x3", "x3 + x2 + a*x1 + x9\nx1 ~~ 0.5*x1"), data, missing="ml")
        assert fit.converged
        assert np.isnan(chisq(fit))

    def test_rows_with_missing_covariates(self):
        data, model = with_value("age", np.nan, range(30), load("survey.csv")), f"{SURVEY}\nf1 ~ age"
        with pytest.warns(ss.SemWarning, match="30 cases were dropped.*ml_x"):
            assert ss.sem(model, data, missing="ml").fit_measures("ntotal").iloc[0] == 870
        assert ss.sem(model, data, missing="ml_x").fit_measures("ntotal").iloc[0] == 900

    def test_patterns_and_coverage(self):
        data = pd.DataFrame({"a": [1, np.nan, 3, 4], "b": [1, 2, np.nan, 4], "c": 0})
        patterns = ss.missing_patterns(data, ["a", "b"])
        assert patterns.index.tolist() == [2, 1, 1]
        assert patterns.to_numpy().tolist() == [[True, True], [False, True], [True, False]]
        assert ss.coverage(data).loc["a"].tolist() == [0.75, 0.5, 0.75]


class TestDesign:
    @pytest.mark.parametrize(
        ("name", "value", "words"),
        [
            ("weight", -1, "'weight' is negative"),
            ("weight", np.nan, "'weight' is missing"),
            ("school", np.nan, "label"),
        ],
    )
    def test_faulty_weights_and_clusters(self, name, value, words):
        with pytest.raises(ss.DataError, match=f"{words}.*row 7"):
            ss.cfa(
                SURVEY, with_value(name, value, data=load("survey.csv")), sampling_weights="weight", cluster="school"
            )

    def test_too_few_clusters(self):
        with pytest.warns(ss.SemWarning, match="only 3 clusters"):
            ss.cfa(SURVEY, load("survey.csv"), cluster="site")
        with pytest.raises(ss.DataError, match="only 1 cluster in group 'north'"):
            ss.cfa(SURVEY, load("survey.csv"), cluster="site", group="site")


class TestOrdinal:
    def worded(self):
        data = load("likert.csv")
        return data.assign(**{f"q{k}": np.array(ANSWERS)[data[f"q{k}"] - 1] for k in range(1, 9)})

    @pytest.mark.parametrize("ordered", [True, None])
    def test_text_without_an_order(self, ordered):
        with pytest.raises(ss.DataError, match=r"q1.*pd.Categorical.*ordered=True"):
            ss.cfa(LIKERT, self.worded(), ordered=ordered)

    def test_an_ordered_categorical_just_works(self):
        data = self.worded().astype({f"q{k}": pd.CategoricalDtype(ANSWERS, ordered=True) for k in range(1, 9)})
        assert chisq(ss.cfa(LIKERT, data)) == pytest.approx(6.5436, abs=1e-3)
        as_numbers = ss.cfa(LIKERT, data, ordered=False)
        assert chisq(as_numbers) == pytest.approx(chisq(ss.cfa(LIKERT, load("likert.csv"))))

    def test_a_category_that_is_empty_in_one_group(self):
        data = load("likert.csv")
        data.loc[(data.cohort == "old") & (data.q3 == 5), "q3"] = 4
        with pytest.raises(ss.DataError, match="in group 'old' is in category 5 of q3"):
            ss.cfa(LIKERT, data, ordered=True, group="cohort")

    def test_a_category_that_only_dropped_rows_have_is_none(self):
        data = load("likert.csv").astype({"q2": float})
        data.loc[0, ["q1", "q2"]] = 6, np.nan
        assert chisq(ss.cfa(LIKERT, data, ordered=True)) == pytest.approx(chisq(ss.cfa(LIKERT, data[1:], ordered=True)))

    def test_trouble_with_the_correlations_names_the_variables(self):
        data = load("likert.csv")
        data["q2"] = data.q1.where(data.index > 3, 3)
        with pytest.warns(ss.SemWarning) as caught:
            ss.cfa(LIKERT, data, ordered=True)
        assert any("near ±1: q1 with q2" in str(warning.message) for warning in caught)

    def test_a_missing_value_code_among_the_categories(self):
        with pytest.warns(ss.SemWarning, match="'q2' holds -99"):
            ss.cfa(LIKERT, with_value("q2", -99, range(20), load("likert.csv")), ordered=True)


class TestSummaryStatistics:
    def fit(self, change=lambda cov: cov, **options):
        return ss.cfa(HOLZINGER, **{"sample_cov": change(holzinger()[ITEMS].cov()), "sample_nobs": 301} | options)

    @pytest.mark.parametrize(
        "change",
        [lambda c: c.iloc[::-1], lambda c: c.reset_index(drop=True), lambda c: c.where(np.tri(9, dtype=bool))],
    )
    def test_forms_of_the_matrix(self, change):
        assert chisq(self.fit(change)) == pytest.approx(HOLZINGER_CHISQ, abs=1e-3)

    @pytest.mark.parametrize(
        ("change", "options", "words"),
        [
            (lambda c: c.to_numpy(), {}, "must be a DataFrame"),
            (lambda c: c.iloc[:5], {}, "must be square"),
            (lambda c: c + np.triu(np.ones((9, 9)), 8), {}, "not symmetric: x1 with x9"),
            (lambda c: c + 3 * (np.eye(9, k=8) + np.eye(9, k=-8)), {}, "not positive definite.*x1 and x9"),
            (lambda c: c, {"sample_nobs": None}, "needs sample_nobs"),
            (lambda c: c, {"sample_nobs": 5}, "5 for 9 variables"),
            (lambda c: c, {"meanstructure": True}, "needs sample_mean"),
            (lambda c: c, {"sample_mean": {"x1": 1.0}}, "one finite value for x2"),
            (lambda c: {"a": c, "b": c}, {}, "sample_nobs must be a dict"),
        ],
    )
    def test_errors(self, change, options, words):
        with pytest.raises(ss.DataError, match=words), quietly():
            self.fit(change, **options)


@pytest.mark.parametrize("missing", ["two_stage", "robust_two_stage"])
def test_two_stage_needs_every_pair(missing):
    data = with_value("x5", np.nan, range(150, 301), with_value("x1", np.nan, range(150)))
    with pytest.raises(ss.DataError, match=r"never observed together: x1 with x5.*missing='ml'"):
        ss.cfa(HOLZINGER, data, missing=missing)


@pytest.mark.parametrize("change", [lambda cov: cov, lambda cov: cov.reset_index(), lambda cov: cov.round(2)])
def test_a_covariance_matrix_in_the_place_of_the_data(change):
    with pytest.raises(ss.DataError, match="sample_cov"):
        ss.cfa("f =~ x1 + x2 + x3 + x4", change(holzinger()[ITEMS].cov()))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: pd.DataFrame(d[ITEMS].to_numpy()), {}, "names are not text"),
        (lambda d: d.set_index("school"), {"group": "school"}, "reset_index"),
        (lambda d: d.assign(school=[[s] for s in d.school]), {"group": "school"}, "'school' holds lists"),
        (lambda d: d.assign(school=[[s] for s in d.school]), {"cluster": "school"}, "'school' holds lists"),
        (lambda d: d.assign(school="A"), {"group": "school", "group_equal": "loadings"}, "the only one is 'A'"),
    ],
)
def test_misplaced_names_and_labels(change, options, words):
    with pytest.raises(ss.SemError, match=words):
        ss.cfa(HOLZINGER, change(holzinger()), **options)


def test_nominal_codes_used_as_numbers_draw_a_warning():
    data = holzinger().astype({"ageyr": "category", "sex": "category"})
    with pytest.warns(ss.SemWarning, match=r"'ageyr' is a Categorical without order.*get_dummies"):
        ss.sem("x1 ~ ageyr", data)
    assert not ss.sem("x1 ~ sex", data).problems


def test_ordered_text_enters_a_product_as_its_ranks():
    data = holzinger()
    ranks = data.assign(level=pd.qcut(data.x3, 5, labels=False) + 1)
    words = data.assign(level=pd.qcut(data.x3, 5, labels=ANSWERS))
    tables = [ss.sem("x1 ~ x2 + level + x2:level", frame).parameter_estimates() for frame in (ranks, words)]
    pd.testing.assert_frame_equal(*tables)
