"""A two-level fit as a population keeps its treatments binary."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss


@pytest.mark.parametrize("model", ["level: 1; y ~ t; level: 2; y ~ w", "level: 1; y ~ rv('s')*t; level: 2; y + s ~ w"])
def test_treatments_of_cases_and_of_clusters(model):
    generator = np.random.default_rng(0)
    cluster = generator.permutation(np.arange(600) % 60)
    w = (cluster < 15) * 1.0
    t = (generator.random(600) < 0.2) * 1.0
    intercepts, slopes = generator.normal(size=(2, 60))[:, cluster]
    y = intercepts + 0.5 * w + (0.5 + slopes) * t + generator.normal(size=600)
    fit = ss.sem(model, pd.DataFrame({"cluster": cluster, "w": w, "t": t, "y": y}), cluster="cluster")
    drawn = ss.simulate(fit, 20_000, seed=1)
    assert set(drawn.t) == set(drawn.w) == {0, 1}
    assert (drawn.t.mean(), drawn.w.mean()) == pytest.approx((t.mean(), 0.25), abs=0.025)
    again = ss.sem(model, drawn, cluster="cluster").parameter_estimates()
    assert ((again.est - fit.parameter_estimates().est) / again.se).abs().max() < 3.5


def test_a_study_estimates_the_moments_of_an_incomplete_covariate_as_a_fit_does():
    population = "level: 1; y ~ 0.4*x + 0.3*z; level: 2; y ~ 0.5*x; y ~~ 0.3*y; x ~~ 0.4*x"
    model = "level: 1; y ~ x + z; level: 2; y ~ x"
    design = {"missing_rate": {"z": 0.3}, "cluster_size": 8, "seed": 1}
    fit = ss.sem(model, ss.simulate(population, 400, **design), cluster="cluster", missing="ml_x")
    study = ss.monte_carlo(population, model, 400, missing="ml_x", replications=2, n_jobs=1, **design)
    keys = ["lhs", "op", "rhs", "level"]
    assert (
        study.parameters[keys].to_numpy().tolist() == fit.parameter_estimates().query("free")[keys].to_numpy().tolist()
    )
    assert study.parameters.query("lhs == rhs == 'z'")["true"].tolist() == pytest.approx([1.0], abs=1e-4)
