import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.data.cases import Cases
from semsyntax.inference.resampling.schemes import Bootstrap, Jackknife, Units, selected_cases


def cases(count, clusters=None, weights=None):
    return Cases(None, ("x",), np.arange(count, dtype=float)[:, None], np.arange(count), weights, clusters)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 8), min_size=2, max_size=40), st.integers(0, 1000))
def test_clusters_are_drawn_whole_and_renumbered(labels, seed):
    labels = np.array(labels)
    (drawn,) = next(Bootstrap(Units([cases(len(labels), labels)]), seed).selections([0]))
    assert len(set(drawn.clusters)) == len(set(labels))
    for cluster in set(drawn.clusters):
        rows = drawn.indices[drawn.clusters == cluster]
        assert rows.tolist() == np.flatnonzero(labels == labels[rows[0]]).tolist()


def test_a_cluster_that_spans_groups_is_drawn_in_both():
    shared, apart = np.arange(10), np.arange(10, 16)
    units = Units([cases(10, shared), cases(6, apart), cases(10, shared[::-1])])
    first, second, third = next(Bootstrap(units, 1).selections([0]))
    assert units.counts == [10, 6]
    assert len(second.indices) == 6
    assert first.indices.tolist() == (9 - third.indices).tolist()


def test_groups_keep_their_sizes_and_weights_their_mean():
    groups = [cases(30, weights=np.linspace(0.1, 1.9, 30)), cases(7, weights=np.ones(7))]
    drawn = selected_cases(groups, next(Bootstrap(Units(groups), 2).selections([4])))
    assert [len(group) for group in drawn] == [30, 7]
    assert np.isclose(sum(group.total for group in drawn), 37)


def test_a_draw_does_not_depend_on_those_before_it():
    scheme = Bootstrap(Units([cases(51)]), 9)
    together = [draw[0].indices.tolist() for draw in scheme.selections(range(6))]
    assert together[5] == next(scheme.selections([5]))[0].indices.tolist()
    assert len(set(map(tuple, together))) == 6


def test_the_jackknife_leaves_each_row_out_once():
    scheme = Jackknife(Units([cases(900), cases(25)]))
    left_out = [np.zeros(900), np.zeros(25)]
    for draw in scheme.selections(range(len(scheme.strata))):
        for counts, selection in zip(left_out, draw, strict=True):
            counts += ~np.isin(np.arange(len(counts)), selection.indices)
    assert len(scheme.strata) < 450
    assert all((counts == 1).all() for counts in left_out)
