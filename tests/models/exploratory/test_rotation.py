"""The rotation of a matrix, against finite differences, a grid of angles and known structures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.models.exploratory.criteria import ROTATIONS, register_rotation
from semsyntax.models.exploratory.rotation import aligned, arranged, rotate, rotate_like
from semsyntax.models.exploratory.rotation_settings import read_arguments, rotation_settings

PATTERN = np.kron(np.eye(3), np.ones((4, 1)))
CORRELATIONS = np.array([[1, 0.3, 0.2], [0.3, 1, 0.4], [0.2, 0.4, 1]])
TARGETS = {"target": {"target": PATTERN}, "target_strict": {"target": 0.7 * PATTERN}, "pst": {"target": 0.7 * PATTERN}}
VARIANTS = [
    *((method.name, TARGETS.get(method.name, {})) for method in ROTATIONS),
    ("geomin", {"orthogonal": True, "row_weights": "kaiser"}),
    ("oblimin", {"oblimin_gamma": -0.5, "row_weights": "cureton-mulaik"}),
    ("promax", {"promax_kappa": 3, "row_weights": "none"}),
    ("target", {"target": PATTERN, "orthogonal": True}),
]


def unrotated(noise=0.08, seed=0):
    generator = np.random.default_rng(seed)
    loadings = PATTERN * generator.uniform(0.5, 0.8, (12, 1)) + noise * generator.normal(size=PATTERN.shape)
    turn = np.linalg.qr(generator.normal(size=(3, 3)))[0]
    return loadings, loadings @ np.linalg.cholesky(CORRELATIONS) @ turn


def settings_of(name, shape=(12, 3), **arguments):
    variables, factors = [f"x{i}" for i in range(shape[0])], [f"f{j}" for j in range(shape[1])]
    return rotation_settings(ROTATIONS[name], read_arguments(arguments), variables, factors)


def rotated(name, loadings, **arguments):
    return rotate(settings_of(name, loadings.shape, **arguments), loadings)


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(ROTATIONS, "_plugins", dict(ROTATIONS._plugins))


@pytest.mark.parametrize(("name", "arguments"), VARIANTS)
def test_gradient_and_jacobian_equal_finite_differences(name, arguments):
    _, loadings = unrotated()
    direction, step = np.random.default_rng(1).normal(size=loadings.shape), 1e-7
    rotation = rotated(name, loadings, rstarts=4, **arguments)
    stack = np.array([loadings, loadings + step * direction, loadings - step * direction])
    values, gradients = rotation.settings.complexity(stack)
    assert (gradients[0] * direction).sum() == pytest.approx((values[1] - values[2]) / (2 * step), abs=1e-6)

    ahead, behind = (rotated(name, moved, rstarts=4, **arguments).matrix for moved in stack[1:])
    assert np.tensordot(rotation.jacobian(), direction) == pytest.approx((ahead - behind) / (2 * step), abs=1e-6)
    correlations = np.linalg.inv(rotation.matrix.T @ rotation.matrix)
    assert correlations.diagonal() == pytest.approx(1)
    assert np.allclose(correlations, np.eye(3)) == rotation.settings.orthogonal


@pytest.mark.parametrize(("name", "arguments"), [("quartimin", {}), ("target", {"target": PATTERN})])
def test_a_perfect_cluster_structure_is_recovered(name, arguments):
    truth, loadings = unrotated(noise=0)
    matrix = rotated(name, loadings, **arguments).matrix
    assert loadings @ matrix == pytest.approx(truth, abs=1e-10)
    assert np.linalg.inv(matrix.T @ matrix) == pytest.approx(CORRELATIONS)


@pytest.mark.parametrize("seed", range(3))
def test_no_pair_of_angles_beats_the_best_start(seed):
    loadings = np.random.default_rng(seed).uniform(-0.6, 0.6, (8, 2))
    first, second = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, np.pi, 150)] * 2))
    first, second = first[second - first > 0.1], second[second - first > 0.1]
    axes = np.array([[np.cos(first), np.sin(first)], [np.cos(second), np.sin(second)]]).transpose(2, 0, 1)
    candidates = loadings @ np.linalg.inv(axes[second - first < 3])
    on_grid = np.sqrt((candidates**2 + 0.001).prod(axis=2)).sum(axis=1).min()
    assert on_grid - 0.02 < rotated("geomin", loadings).search.value <= on_grid


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["geomin", "varimax", "promax", "none"]))
def test_the_result_does_not_depend_on_how_the_loadings_were_turned(seed, name):
    _, loadings = unrotated(noise=0.2, seed=seed)
    turned = loadings @ np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    first, second = (each @ rotated(name, each, rstarts=5).matrix for each in (loadings, turned))
    assert first == pytest.approx(second, abs=1e-7)


def test_a_target_with_many_factors_needs_no_lucky_start():
    generator = np.random.default_rng(0)
    truth = np.kron(np.eye(8), np.full((3, 1), 0.7))[:, generator.permutation(8)]
    loadings = truth @ np.linalg.qr(generator.normal(size=(8, 8)))[0]
    matrix = rotated("target", loadings, target=truth, rstarts=0, orthogonal=True).matrix
    assert loadings @ matrix == pytest.approx(truth, abs=1e-9)


def test_a_strict_target_keeps_its_signs_and_a_frame_goes_by_its_names():
    truth, loadings = unrotated(noise=0)
    wanted = truth * [1, -1, 1]
    frame = pd.DataFrame(wanted, [f"x{i}" for i in range(12)], ["f0", "f1", "f2"]).iloc[::-1, ::-1]
    assert loadings @ rotated("target_strict", loadings, target=frame).matrix == pytest.approx(wanted, abs=1e-9)


def test_order_and_signs():
    truth, _ = unrotated()
    mixed = truth[:, [2, 0, 1]] * [1, -1, -1]
    assert mixed @ arranged(mixed, np.eye(3), "index", reflect=True) == pytest.approx(truth)
    assert mixed @ arranged(mixed, np.eye(3), "index", reflect=True, kept=1) == pytest.approx(truth[:, [2, 0, 1]])
    assert mixed @ aligned(mixed, truth) == pytest.approx(truth)
    sums = ((mixed @ arranged(mixed, np.eye(3), "sumofsquares", reflect=False)) ** 2).sum(axis=0)
    assert (np.diff(sums) < 0).all()


@pytest.mark.parametrize(("name", "arguments"), VARIANTS[::4])
def test_draws_come_back_in_the_order_and_signs_of_the_reference(name, arguments):
    _, loadings = unrotated()
    reference = rotated(name, loadings, **arguments)
    draws = loadings @ np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3, 3)))[0]
    for found in draws @ rotate_like(reference, draws):
        assert found == pytest.approx(loadings @ reference.matrix, abs=1e-6)


def test_collapsed_factors_have_not_converged():
    rotation = rotated("oblimin", unrotated()[1], oblimin_gamma=2, rstarts=3, max_iter=200)
    assert not rotation.search.converged
    assert np.isnan(rotation.jacobian()).all()


def test_a_plugin_equals_the_built_in_criterion(registry):
    def quartimin(loadings):
        others = loadings**2 @ (1 - np.eye(loadings.shape[1]))
        return (loadings**2 * others).sum(), 4 * loadings * others

    register_rotation("mine", quartimin)
    mine, built_in = (rotated(name, unrotated()[1], rstarts=3) for name in ("mine", "quartimin"))
    assert mine.matrix == pytest.approx(built_in.matrix)
    assert mine.jacobian() == pytest.approx(built_in.jacobian(), abs=1e-7)


@pytest.mark.parametrize(
    ("criterion", "message"),
    [
        (lambda loadings: ((loadings**4).sum(), loadings**3), "not that of its value"),
        (lambda loadings: (loadings.sum(), np.ones_like(loadings)), "order or the signs"),
        (lambda loadings: loadings.sum(), "must return its value"),
    ],
)
def test_a_faulty_plugin_is_refused(registry, criterion, message):
    register_rotation("faulty", criterion)
    with pytest.raises(EstimationError, match=message):
        settings_of("faulty")


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("geomin", {"epsilon": 0.1}, "Did you mean 'geomin_epsilon'"),
        ("geomin", {"geomin_epsilon": 0}, "at least"),
        ("geomin", {"rstarts": 10**6}, "past the limit"),
        ("geomin", {"target": PATTERN}, "Add rotation='target'"),
        ("oblimin", {"geomin_epsilon": 0.5}, "no effect"),
        ("varimax", {"orthogonal": False}, "always orthogonal"),
        ("target", {}, "needs rotation_args"),
        ("target", {"target": PATTERN.T}, "must have 12 rows"),
        ("target", {"target": np.ones((12, 3))}, "too few zeros"),
        ("target", {"target": PATTERN[:, [0, 1, 1]]}, "cannot tell them apart"),
        ("bigeomin", {"shape": (12, 2)}, "general factor"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(SpecificationError, match=message):
        settings_of(name, **arguments)
