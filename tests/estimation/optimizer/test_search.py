"""The search ends at the lowest optimum, says what else it found, and leaves healthy fits alone."""

import numpy as np
import pytest
from scipy.optimize import minimize

import semsyntax as ss
from semsyntax.estimation.optimizer import search
from semsyntax.estimation.optimizer.start import start_values
from tests import hard_samples as hard
from tests.examples import chisq, quietly


def fitted(case, **options):
    with quietly():
        return case.fit(**options)


def tried(fit):
    return fit._fitted.starts.tried


def estimates(fit):
    found = fit.parameter_estimates()
    return found.set_index(found.lhs + found.op + found.rhs).est


def textbook_lowest(data):
    """The lowest chi-square of `misplaced_item`, from the dense formula and a start at each side of f."""
    sample = np.corrcoef(data.to_numpy().T)

    def statistic(x):
        loadings = np.array([[*x[:3], 0, 0], [0, 0, 0, *x[3:5]]]).T
        sigma = loadings @ [[1, x[5]], [x[5], 1]] @ loadings.T + np.diag(x[6:])
        if np.linalg.eigvalsh(sigma)[0] <= 0:
            return 1e6
        ratio = np.linalg.solve(sigma, sample)
        return len(data) * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 5)

    sides = ([0.9, 0.8, 0.3], [0.4, 0.3, 0.8])
    return min(minimize(statistic, [*side, 0.8, 0.8, 0.6, *[0.5] * 5]).fun for side in sides)


@pytest.mark.parametrize("seed", [5, 15, 18])
def test_an_item_on_the_wrong_factor(seed):
    case = hard.misplaced_item(seed)
    assert chisq(fitted(case)) == pytest.approx(textbook_lowest(case.data), abs=1e-3)


def test_the_other_optima_are_named():
    case = hard.misplaced_item(5)
    fit = fitted(case)
    single = fitted(case, rstarts=0)
    assert tried(single) == 1
    assert chisq(single) > chisq(fit) + 1
    assert f"{chisq(fit):.3f} and {chisq(single):.3f}" in " ".join(fit.problems)
    line = next(line for line in str(fit.summary()).splitlines() if "Starts tried" in line)
    assert line.split()[-1] == str(tried(fit))


def test_rstarts_overrides_the_rule():
    assert tried(fitted(hard.misplaced_item(5), rstarts=7)) == 8
    assert tried(fitted(true_model(3, 3, 300), rstarts=7)) == 8


def test_the_search_is_seeded_and_leaves_the_callers_random_state():
    before = np.random.get_state()  # noqa: NPY002
    first, second = (fitted(hard.too_few_factors(1)) for _ in range(2))
    assert tried(first) > 1
    assert estimates(first).tolist() == estimates(second).tolist()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_no_loading_changes_sign_on_the_way_to_nonlinear_constraints():
    case = hard.cross_lagged(4)
    for wave in ("a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4"):
        case.model = case.model.replace(f"NA*{wave}", f"NA*{wave} + start(.2)*{wave}")
    fit = fitted(case, rstarts=0)
    assert chisq(fit) < 16.25
    assert (estimates(fit).filter(like="=~") > 0).all()


def test_factors_are_turned_against_each_other_where_their_paths_are_equal():
    """The benchmark's random starts reach 21.230, with a negative autoregression."""
    fit = fitted(hard.cross_lagged(1059))
    assert chisq(fit) == pytest.approx(21.230, abs=1e-3)
    assert "A single start ends at 26.894" in " ".join(fit.problems)


def test_random_starts_give_equal_paths_every_pattern_of_signs():
    solution = fitted(hard.cross_lagged(0), rstarts=0)._fitted
    labels = np.array([parameter.label for parameter in solution.table.parameters])
    patterns = set()
    for seed in range(2, 10, 2):
        start = start_values(solution.model, solution.samples, seed=seed)
        patterns.add((*np.sign(start[labels == "p"]), *np.sign(start[labels == "s"])))
    assert patterns == {(p, p, p, s, s, s) for p in (1, -1) for s in (1, -1)}


def test_a_weak_specific_factor_is_searched_although_its_first_end_looks_healthy():
    """The benchmark's random starts reach 43.853."""
    case = hard.bifactor(1054)
    assert not fitted(case, rstarts=0).problems
    assert chisq(fitted(case)) == pytest.approx(43.853, abs=1e-3)


def test_a_bifactor_model_with_clear_specific_factors_takes_one_start():
    rng = np.random.default_rng(0)
    loadings = np.c_[rng.uniform(0.4, 0.7, 12), hard.simple_structure(rng, 3, 4, 0.4, 0.6)]
    case = hard.bifactor(0)
    case.data = hard.numbered(hard.factor_rows(rng, loadings, np.eye(4), 500))
    assert tried(fitted(case)) == 1


def test_only_a_search_that_has_found_no_optimum_takes_a_last_round():
    assert tried(fitted(hard.multitrait_multimethod(1060))) > 200
    assert tried(fitted(hard.misplaced_item(5))) < 100
    assert tried(fitted(true_model(3, 3, 300), auto_fix_first=False)) < 100


def test_a_feedback_loop_does_not_slide_to_a_gain_of_one():
    assert chisq(fitted(hard.feedback_loop(23))) < 0.9


def test_a_loop_starts_from_instrumental_variables():
    """With one instrument for each equation, two-stage least squares is the ML estimate."""
    data = hard.feedback_loop(0).data
    with quietly():
        solution = ss.sem("y1 ~ y2 + x1; y2 ~ y1 + x2; y1 ~~ y2", data, rstarts=0)._fitted
    free = [parameter.free for parameter in solution.table.parameters]
    start = start_values(solution.model, solution.samples)
    np.testing.assert_allclose(start[free], solution.values[free], rtol=1e-6)
    assert start[0] == pytest.approx(np.linalg.solve(data.cov().loc[["x1", "x2"], ["y2", "x1"]], data.cov().y1[2:4])[0])


def test_free_time_scores_start_from_the_shape_of_the_curve():
    """The curve falls between its anchors and rises afterwards."""
    rng = np.random.default_rng(0)
    scores = np.array([0, 1, -2, -5, -7])
    x = rng.normal(size=(500, 2))
    slope = -0.3 + x @ [0.1, -0.1] + rng.normal(0, 0.2, 500)
    values = 5 + rng.normal(size=(500, 1)) + np.outer(slope, scores) + rng.normal(0, 0.5, (500, 5))
    case = hard.free_time_scores(0)
    case.data = hard.numbered(values).assign(x1=x[:, 0], x2=x[:, 1])
    fit = fitted(case, rstarts=0)
    assert fit.identified
    assert estimates(fit).filter(like="s=~").tolist() == pytest.approx(scores, rel=0.3)


def test_a_factor_of_negative_variance_wins_where_the_first_start_finds_no_optimum():
    """The benchmark's random starts reach 28.638."""
    assert fitted(hard.sparse_items(1001))._fitted.statistic == pytest.approx(28.638, abs=1e-3)


def test_a_faint_curve_is_searched_although_its_first_end_looks_healthy():
    """The benchmark's random starts reach 22.662."""
    case = hard.free_time_scores(1006)
    assert not fitted(case, rstarts=0).problems
    assert chisq(fitted(case)) == pytest.approx(22.662, abs=1e-3)


@pytest.mark.parametrize(("seed", "reached"), [(2, 15.505), (17, 11.353), (18, 10.093)])
def test_traits_and_methods(seed, reached):
    """The benchmark's random starts reach these. In sample 17 the first start ends higher, and looks healthy."""
    fit = fitted(hard.multitrait_multimethod(seed))
    assert fit.converged
    assert fit.identified
    assert chisq(fit) < reached


@pytest.mark.parametrize("seed", [1, 3])
def test_a_heywood_case_under_theta_is_that_of_delta(seed):
    rng = np.random.default_rng(seed)
    loadings = np.kron(np.eye(3), [[0.6], [0.9], [0.7]])
    values = hard.numbered(hard.factor_rows(rng, loadings, hard.equally_correlated(3, 0.3), 100))
    data = ((values - values.mean()) / values.std() >= 0.6).astype(int)
    model = hard.sparse_items(0).model
    with quietly():
        delta, theta = (ss.cfa(model, data, ordered=True, parameterization=name) for name in ("delta", "theta"))
    assert theta.identified
    assert not theta.admissible
    assert "has a negative variance" in theta.problems[0]
    assert theta.problems[0] == delta.problems[0]
    measures = ["chisq", "chisq_scaled"]
    assert theta.fit_measures(*measures).tolist() == pytest.approx(delta.fit_measures(*measures).tolist(), abs=1e-5)
    paths = [fit.standardized_solution().query("op == '=~'")[["est_std", "se"]] for fit in (delta, theta)]
    np.testing.assert_allclose(*paths, atol=1e-4)


def true_model(factors, items, n, cuts=None):
    rng = np.random.default_rng(0)
    loadings = hard.simple_structure(rng, factors, items, 0.4, 0.8)
    values = hard.factor_rows(rng, loadings, hard.equally_correlated(factors, 0.3), n)
    model = "\n".join(hard.measured(f"f{k}", range(items * k, items * (k + 1))) for k in range(factors))
    data = hard.numbered(values if cuts is None else np.digitize(values, cuts))
    return hard.Hard(model, data, {"ordered": cuts is not None})


@pytest.mark.parametrize("shape", [(3, 3, 300), (6, 5, 100), (6, 10, 200), (3, 5, 200, [0.0])])
def test_a_true_model_takes_one_start_although_chance_makes_large_residuals(shape):
    assert tried(fitted(true_model(*shape))) == 1


def test_bootstrap_draws_try_no_random_starts(monkeypatch):
    rounds = []
    usual = search.StartPoints.random
    monkeypatch.setattr(search.StartPoints, "random", lambda self, seeds: rounds.append(seeds) or usual(self, seeds))
    fitted(hard.misplaced_item(5))
    of_the_fit = len(rounds)
    fit = fitted(hard.misplaced_item(5), se="bootstrap", bootstrap=20, seed=1)
    with quietly():
        assert fit.parameter_estimates().se.notna().any()
    assert len(rounds) == 2 * of_the_fit


def test_a_model_too_large_to_search_says_so(monkeypatch):
    monkeypatch.setattr(search, "_OPERATIONS", 0)
    monkeypatch.setattr(search, "_MOST_OPERATIONS", 0)
    case = hard.misplaced_item(5)
    unsearched = fitted(case)
    assert "rstarts=20" in " ".join(unsearched.problems)
    advised = fitted(case, rstarts=20)
    assert "rstarts=20" not in " ".join(advised.problems)
    assert chisq(advised) < chisq(unsearched) - 1


def test_a_wider_model_does_not_end_above_a_narrower_one():
    case = hard.misplaced_item(5)
    lowest = fitted(case)
    held = estimates(lowest)["f=~p2"]
    narrower = fitted(hard.Hard(case.model.replace("p2", f"{held + 0.01}*p2"), case.data))
    wider = fitted(case, rstarts=0)
    assert chisq(wider) > chisq(narrower)
    with quietly():
        comparison = ss.compare(wider, narrower)
    assert comparison.chisq.min() == pytest.approx(chisq(lowest), abs=1e-5)


def test_the_steps_of_invariance_are_searched():
    cases = [hard.misplaced_item(seed) for seed in (5, 15)]
    data = cases[0].data.assign(school=0).merge(cases[1].data.assign(school=1), how="outer")
    with quietly():
        steps = ss.invariance(cases[0].model, data, group="school").table
    assert steps.chisq.iloc[0] == pytest.approx(sum(chisq(fitted(case)) for case in cases), abs=1e-4)
    assert steps.chisq.is_monotonic_increasing


def test_the_shrinkage_of_gls_is_no_cause_for_doubt():
    model = "f =~ " + " + ".join(f"v{k}" for k in range(40))
    data = ss.simulate(model.replace("v", "0.7*v"), 250, seed=1)
    fit = ss.cfa(model, data, estimator="GLS")
    assert (fit.implied().cov / data.cov()).to_numpy().diagonal().mean() < 0.85
    assert fit._fitted.starts.tried == 1
