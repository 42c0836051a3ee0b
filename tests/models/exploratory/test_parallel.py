"""Parallel analysis, against numpy's eigenvalues and data with a known number of factors."""

import warnings

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.models.exploratory.parallel import normal_correlations, parallel_analysis
from tests.benchmarks.parallel_analysis import SKEWED, responses

ITEMS = [f"x{number}" for number in range(1, 10)]


@pytest.fixture(scope="module")
def tests():
    return ss.datasets.holzinger_swineford()[ITEMS]


def test_the_eigenvalues_are_those_of_the_correlations(tests):
    found = parallel_analysis(tests)
    assert found.nfactors == 3
    assert found.table["observed"].to_numpy() == pytest.approx(np.linalg.eigvalsh(tests.corr())[::-1])
    assert found.table["mean"].sum() == pytest.approx(9)
    assert "suggests 3 factors" in str(found)


def test_reduced_and_pairwise_matrices(tests):
    gappy = tests.mask(np.random.default_rng(0).random(tests.shape) < 0.2)
    reduced = gappy.corr().to_numpy(copy=True)
    np.fill_diagonal(reduced, 1 - 1 / np.linalg.inv(reduced).diagonal())
    found = parallel_analysis(gappy, missing="pairwise", method="factors", draws=20)
    assert found.table["observed"].to_numpy() == pytest.approx(np.linalg.eigvalsh(reduced)[::-1])


def test_a_matrix_gets_the_thresholds_of_shuffled_rows(tests):
    from_matrix = parallel_analysis(sample_cov=tests.cov(), sample_nobs=301, draws=500)
    assert from_matrix.table.to_numpy() == pytest.approx(parallel_analysis(tests, draws=500).table.to_numpy(), abs=0.02)


def test_noise_has_a_factor_in_about_one_sample_of_twenty():
    generator = np.random.default_rng(0)
    samples = (pd.DataFrame(generator.exponential(size=(60, 4))).add_prefix("x") for _ in range(100))
    counts = [parallel_analysis(sample, draws=39, seed=seed).nfactors for seed, sample in enumerate(samples)]
    assert 1 <= np.count_nonzero(counts) <= 14


def test_ordinal_items_get_polychoric_correlations(tests):
    answers = (tests > tests.quantile(0.6)).astype(int) + (tests > tests.quantile(0.3))
    found = parallel_analysis(answers, ordered=True, draws=20)
    assert found.table["observed"].to_numpy() == pytest.approx(np.linalg.eigvalsh(ss.polychoric(answers))[::-1])
    assert found.nfactors == 3


def test_the_scree_plot_draws_the_table(tests):
    pytest.importorskip("matplotlib")
    found = parallel_analysis(tests, draws=20)
    observed, kept, threshold = found.plot().axes[0].lines
    assert list(observed.get_ydata()) == list(found.table["observed"])
    assert list(threshold.get_ydata()) == list(found.table["threshold"])
    assert len(kept.get_xdata()) == 3


@pytest.mark.parametrize(
    ("column", "flaw"), [(np.arange(301), "identifier"), ("a", "holds text"), (1.0, "is constant"), (np.nan, "empty")]
)
def test_a_column_that_is_no_item_is_named(tests, column, flaw):
    with pytest.raises(ss.DataError, match=f"'extra' .*{flaw}.*ov_names"):
        parallel_analysis(tests.assign(extra=column))


def test_skewed_likert_items_have_no_factor_of_difficulty():
    items = responses(0, 500, 1, 12, 0.7, SKEWED)
    assert parallel_analysis(items, draws=20, ordered=False).nfactors == 2
    for data in (items, items / 4):
        found = parallel_analysis(data, draws=20)
        assert found.nfactors == 1
        assert "polychoric" in str(found)


def test_a_few_cases_do_not_make_an_item_ordinal(tests):
    assert "Pearson" in str(parallel_analysis(tests.head(10), draws=20))


@pytest.mark.parametrize(
    ("design", "correlations"),
    [((500, 2, 8, 0.8, (1.0,)), ss.polychoric), ((150, 3, 6, 0.7, (), 0.4), pd.DataFrame.corr)],
)
def test_an_indefinite_matrix_takes_communalities_from_the_scores(design, correlations):
    items = responses(1, *design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)
        reduced = correlations(items).to_numpy(copy=True)
        found = parallel_analysis(items, method="factors", draws=20)
    assert np.linalg.eigvalsh(reduced)[0] < 0
    np.fill_diagonal(reduced, 1 - 1 / np.linalg.inv(items.fillna(items.mean()).corr()).diagonal())
    assert found.table["observed"].to_numpy() == pytest.approx(np.linalg.eigvalsh(reduced)[::-1])
    assert found.nfactors == design[1]


def test_incomplete_cases_are_kept(tests):
    incomplete = tests.mask(np.random.default_rng(1).random(tests.shape) < 0.12)
    assert parallel_analysis(incomplete, draws=50).nfactors == 3


def test_chance_eigenvalues_of_a_reduced_matrix(tests):
    options = {"method": "factors", "draws": 300}
    from_matrix = parallel_analysis(sample_cov=tests.cov(), sample_nobs=301, **options)
    assert from_matrix.table.to_numpy() == pytest.approx(parallel_analysis(tests, **options).table.to_numpy(), abs=0.03)
    # Of independent items, each of the 9 squared multiple correlations has the mean 8/300.
    assert from_matrix.table["mean"].sum() == pytest.approx(9 * 8 / 300, rel=0.06)


def test_chance_correlations_have_the_variance_of_a_sample_of_that_size():
    generator = np.random.default_rng(0)
    squares = [normal_correlations(6, 4, generator)[np.triu_indices(4, 1)] ** 2 for _ in range(2000)]
    assert np.mean(squares) == pytest.approx(1 / 5, abs=0.008)


def test_a_negative_eigenvalue_is_no_factor():
    found = parallel_analysis(responses(0, 100, 1, 2, 0.99, ()), method="factors", quantile=0.05, draws=50)
    assert found.table.threshold[2] < found.table.observed[2] < 0
    assert found.nfactors == 1


def test_nearly_singular_pairwise_correlations_give_way_to_imputed_ones():
    samples = (responses(seed, 150, 3, 6, 0.7, (), 0.3) for seed in range(100))
    items = next(sample for sample in samples if 0 < np.linalg.eigvalsh(sample.corr())[0] < 0.03)
    unique = 1 / np.linalg.inv(items.fillna(items.mean()).corr()).diagonal()
    assert parallel_analysis(items, method="factors", draws=20).table.observed.sum() == pytest.approx(
        (1 - unique).sum()
    )
