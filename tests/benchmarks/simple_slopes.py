"""How often the 95% intervals of simple slopes and effects cover their true values.

python -m tests.benchmarks.simple_slopes [SAMPLES] [DESIGN ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import semsyntax as ss

STEPS = np.array([-1.0, 0.0, 1.0])


def covers(table, truth):
    return ((table.ci_lower <= truth) & (truth <= table.ci_upper)).to_numpy()


def total_effect(fit, lhs, rhs, **options):
    return fit.effects(**options).query(f"lhs == '{lhs}' and rhs == '{rhs}' and effect == 'total'")


def latent_moderator(rng, n=400):
    """The moderator has a weak marker, and depends on a covariate whose mean is 20."""
    x = rng.normal(size=n)
    x = (x - x.mean()) / x.std()
    z = 0.3 * x + rng.normal(size=n)
    y = 0.4 * x + 0.3 * z + 0.6 * x * z + rng.normal(0, 0.5, n)
    items = {f"z{k}": z + rng.normal(0, sd, n) for k, sd in enumerate([1.5, 0.5, 0.5])}
    fit = ss.sem("Z =~ z0 + z1 + z2; Z ~ x; y ~ x + Z + x:Z", pd.DataFrame({**items, "x": x + 20, "y": y}))
    slopes = covers(fit.simple_slopes("x", "Z").table, 0.4 + 0.6 * np.sqrt(1.09) * STEPS)
    return [*slopes, *covers(total_effect(fit, "y", "x"), 0.4 + 0.3 * 0.3)]


def mediation_data(rng, n=400):
    x, z = rng.normal(size=(2, n))
    m = 0.5 * x + 0.2 * z + 0.4 * x * z + rng.normal(size=n)
    return pd.DataFrame({"x": x + 2, "z": z + 5, "m": m, "y": 0.6 * m + rng.normal(size=n)})


def labelled_moments(rng):
    data = mediation_data(rng)
    fit = ss.sem("m ~ x + z + x:z; y ~ m + x; z ~~ v*z; z ~ k*1", data)
    table = fit.simple_slopes().table
    return [*covers(table, 0.5 + 0.4 * (table["at"] - 5)), *covers(total_effect(fit, "y", "x"), 0.3)]


def std_ov(rng):
    data = mediation_data(rng)
    fit = ss.sem("m ~ x + z + x:z; y ~ m + x", data, std_ov=True, fixed_x=False)
    table = fit.simple_slopes().table
    sd = data.std()
    slopes = covers(table, (0.5 + 0.4 * (data.z.mean() + sd.z * table["at"] - 5)) * sd.x / sd.m)
    return [*slopes, *covers(total_effect(fit, "y", "x", standardized=True), 0.3 / np.sqrt(1 + 0.36 * 1.45))]


def moderated_path(rng, n=400):
    x, z = rng.normal(size=(2, n))
    data = pd.DataFrame({"x": x, "z": z, "y": 0.5 * np.exp(0.4 * z) * x + rng.normal(size=n)})
    fit = ss.sem("y ~ b*x + z; b :~ b0*exp(b1*data(z))", data)
    table = fit.simple_slopes().table
    slopes = covers(table, 0.5 * np.exp(0.4 * table["at"]))
    return [*slopes, *covers(total_effect(fit, "y", "x"), 0.5 * np.exp(0.4 * z.mean()))]


def binary_outcome(rng, n=600):
    x, d = rng.normal(size=n), 1.0 * (rng.random(n) < 0.3)
    u = 1 * (0.3 * d + 0.3 * x + 0.4 * d * x + rng.normal(size=n) > 0.3)
    fit = ss.sem("u ~ x + d + x:d", pd.DataFrame({"x": x, "d": d, "u": u}), ordered="u")
    return covers(fit.simple_slopes().table, np.array([0.3, 0.7]))


def clustered_data(rng, slope_sd, count=100, size=10):
    c = np.repeat(np.arange(count), size)
    w, x = rng.normal(size=count), rng.normal(size=len(c))
    slope = 0.4 + 0.3 * w + rng.normal(0, slope_sd, count)
    y = (0.3 * w + rng.normal(0, 0.6, count))[c] + slope[c] * x + rng.normal(size=len(c))
    return pd.DataFrame({"c": c, "w": w[c], "x": x + 1, "y": y})


def random_slope(rng):
    fit = ss.sem("level: 1; y ~ rv('s')*x; level: 2; y + s ~ w; y ~~ s", clustered_data(rng, 0.3), cluster="c")
    table = fit.simple_slopes().table
    return covers(table, 0.4 + 0.3 * table["at"])


def cross_level_product(rng):
    data = clustered_data(rng, 0.0)
    fit = ss.sem("level: 1; y ~ x + x:w; level: 2; y ~ w", data, cluster="c")
    table = fit.simple_slopes().table
    return [*covers(table, 0.4 + 0.3 * table["at"]), *covers(total_effect(fit, "y", "w"), 0.3 * data.x.mean())]


DESIGNS = [
    labelled_moments,
    std_ov,
    binary_outcome,
    cross_level_product,
    moderated_path,
    random_slope,
    latent_moderator,
]


def main(samples="500", *names):
    warnings.simplefilter("ignore", ss.SemWarning)
    for design in DESIGNS:
        if not names or design.__name__ in names:
            rng = np.random.default_rng(1)
            rates = 100 * np.mean([design(rng) for _ in range(int(samples))], axis=0)
            print(design.__name__, *rates.round(1), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
