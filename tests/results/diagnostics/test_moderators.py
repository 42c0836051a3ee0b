"""Simple slopes and effects of every sort of moderator, against definitions, recoded fits and invariances."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import row

COLUMNS = ["est", "se"]
MEDIATION = "m ~ x + z + x:z; y ~ m + x"
FACTOR = "F =~ f1 + f2 + f3; "


def one_level(n=300, seed=1):
    rng = np.random.default_rng(seed)
    x, v, d = rng.normal(size=n), rng.normal(size=n), rng.random(n) < 0.3
    z = 0.3 * x + rng.normal(size=n)
    m = 0.5 * x + 0.2 * z + 0.4 * x * z + 0.3 * d * x + rng.normal(size=n)
    y = 0.6 * m + 0.2 * x + rng.normal(size=n)
    items = {f"f{k}": z + rng.normal(0, 0.6, n) for k in (1, 2, 3)}
    columns = {"x": 2 * x + 1, "z": 3 * z + 5, "v": v + 2, "d": 3.0 * d, "m": m, "y": y, "u": 1 * (m > 0.3)}
    return pd.DataFrame({**columns, **items, "g": np.arange(n) % 2})


def two_levels(count=50, size=8, seed=1):
    rng = np.random.default_rng(seed)
    c = np.repeat(np.arange(count), size)
    w, v, x = rng.normal(size=count), rng.normal(size=count), rng.normal(size=len(c))
    slope = 0.4 + 0.3 * w + rng.normal(0, 0.4, count)
    m = (0.3 * w + rng.normal(0, 0.6, count))[c] + slope[c] * x + rng.normal(size=len(c))
    y = 0.5 * m + rng.normal(0, 0.6, count)[c] + rng.normal(size=len(c))
    z = 2 + w[c] + rng.normal(size=len(c))
    columns = {"c": c, "w": 1 + w[c], "v": 2 + v[c], "x": 1 + x, "z": z, "m": m, "y": y}
    return pd.DataFrame({**columns, "d": rng.integers(0, 2, len(c)), "t": 1 * (w > 0)[c]})


DATA = one_level()
CLASSES = two_levels()


def defined(fit):
    return fit.parameter_estimates().query("op == ':='")[COLUMNS].to_numpy()


def slopes(fit, *names, **options):
    return fit.simple_slopes(*names, **options).table[COLUMNS].to_numpy()


def effect(fit, lhs, rhs, kind, **options):
    table = fit.effects(**options)
    return row(table[table.effect == kind], lhs, "~", rhs)[COLUMNS].to_numpy(float)


def same(expected, rel=1e-5):
    return pytest.approx(expected, rel=rel, abs=1e-7, nan_ok=True)


def test_a_latent_moderators_mean_and_variance_are_estimates():
    data = DATA.assign(x=DATA.x + 20)
    model = FACTOR + "m ~ a*x + F + c*F:x; F ~ k*x; F ~~ r*F"
    mean = f"k*{data.x.mean()}"
    sd = f"sqrt(k^2*{data.x.var(ddof=0)} + r)"
    fit = ss.sem(f"{model}; low := a + c*({mean} - {sd}); mid := a + c*{mean}; high := a + c*({mean} + {sd})", data)
    assert slopes(fit, "x", "F") == same(defined(fit))
    assert effect(fit, "m", "x", "direct") == same(defined(fit)[1])
    centred = ss.sem(model, DATA.assign(x=DATA.x - DATA.x.mean()))
    assert slopes(fit, "x", "F") == same(slopes(centred, "x", "F"), 1e-3)
    for standardized in (False, True):
        tables = [each.effects(standardized=standardized)[COLUMNS].to_numpy() for each in (fit, centred)]
        assert tables[0] == same(tables[1], 1e-3)


def test_a_latent_moderator_that_is_held_at_its_mean_has_no_origin():
    model = FACTOR + "m ~ x + v + F + x:v + F:x; F ~ x + v"
    near, far = (slopes(ss.sem(model, DATA.assign(v=DATA.v + k)), "x", "v") for k in (0, 10))
    assert far == same(near, 1e-3)


@pytest.mark.parametrize("options", [{"std_ov": True}, {"correlation": True}, {"std_ov": True, "group": "g"}])
def test_standardized_variables_give_the_same_slopes_in_other_units(options):
    group = options.get("group")
    raw = ss.sem(MEDIATION, DATA, fixed_x=False, group=group)
    fit = ss.sem(MEDIATION, DATA, fixed_x=False, **options)
    sd = DATA.groupby(DATA.g if group else 0 * DATA.g).std()
    ratio = np.repeat((sd.x / sd.m).to_numpy(), 3)
    assert slopes(fit)[:, 0] == same(slopes(raw)[:, 0] * ratio, 1e-3)
    if "std_ov" in options:
        assert slopes(fit)[:, 1] == same(slopes(raw)[:, 1] * ratio)
    standard = [each.effects(standardized=True)[COLUMNS].to_numpy() for each in (fit, raw)]
    assert standard[0] == same(standard[1], 1e-3)


def test_a_correlation_structure_gives_slopes_whatever_the_origins():
    options = {"fixed_x": False, "correlation": True}
    near, far = (slopes(ss.sem(MEDIATION, DATA.assign(z=DATA.z + k), **options)) for k in (0, 10))
    assert far == same(near, 1e-3)


@pytest.mark.parametrize("options", [{}, {"std_ov": True}])
def test_a_dummy_moderates_a_probit_slope(options):
    model = "u ~ x + d + x:d"
    table = ss.sem(model, DATA, ordered="u", **options).simple_slopes().table
    assert len(table) == 2
    for z, value in zip(table.z, (0, 3), strict=True):
        recoded = ss.sem(model, DATA.assign(d=DATA.d - value), ordered="u").parameter_estimates()
        assert z == same(row(recoded, "u", "~", "x").z, 1e-4)


def test_an_ordinal_part_moderates_by_its_categories_and_has_no_slope():
    with pytest.warns(ss.SemWarning, match="x:u is modelled as uncorrelated"):
        fit = ss.sem("u ~ v; y ~ x + u + x:u", DATA.assign(u=2 + 3 * DATA.u), ordered="u")
    assert fit.simple_slopes("x").table["at"].tolist() == [2, 5]
    for refused in (lambda: fit.simple_slopes("u"), fit.effects):
        with pytest.raises(ss.EstimationError, match="latent response"):
            refused()


def test_calendar_years_lose_no_digits():
    years = DATA.assign(x=DATA.x + 2000, z=DATA.z + 2000)
    near, far = (ss.sem("m ~ x + z + x:z", data).simple_slopes() for data in (DATA, years))
    assert far.table[COLUMNS].to_numpy() == same(near.table[COLUMNS].to_numpy(), 1e-3)
    assert far.region[["lower", "upper"]].to_numpy() - 2000 == same(near.region[["lower", "upper"]].to_numpy(), 1e-2)


@pytest.mark.parametrize("options", [{}, {"std_ov": True, "fixed_x": False}])
def test_a_moderated_path_is_a_product(options):
    product = ss.sem("m ~ x + z + x:z", DATA)
    fit = ss.sem("m ~ b*x + z; b :~ b0 + b1*data(z)", DATA, **options)
    if options:
        # data() reads the column as it was given.
        assert fit.simple_slopes().table.z.tolist() == same(product.simple_slopes().table.z.tolist(), 1e-4)
        return
    for names in (("x", "z"), ("z", "x")):
        assert slopes(fit, *names) == same(slopes(product, *names), 1e-4)
    assert fit.simple_slopes().region.upper.tolist() == same(product.simple_slopes().region.upper.tolist(), 1e-4)
    assert effect(fit, "m", "z", "total") == same(effect(product, "m", "z", "total"), 1e-4)


def test_a_path_may_be_any_function_of_columns_outside_the_model():
    data = DATA.assign(weight=1 + DATA.v**2)
    held = np.average(data.v, weights=data.weight)
    model = f"m ~ b*x; b :~ b0*exp(b1*data(z)) + b2*data(v); at_4 := b0*exp(4*b1) + b2*{held}"
    fit = ss.sem(model, data, sampling_weights="weight")
    assert slopes(fit, "x", "z", at=4) == same(defined(fit))
    mean = np.average(data.z, weights=data.weight)
    sd = np.sqrt(np.average((data.z - mean) ** 2, weights=data.weight))
    result = fit.simple_slopes("x", "z")
    assert result.table["at"].tolist() == same([mean - sd, mean, mean + sd])
    end = result.region.lower.iloc[-1]
    assert fit.simple_slopes("x", "z", at=end).table.pvalue.item() == same(0.05)
    b0, b1 = (fit.parameter_estimates().set_index("label").est[name] for name in ("b0", "b1"))
    assert slopes(fit, "z", "x", at=2)[0, 0] == same(2 * b0 * b1 * np.exp(b1 * mean))


def test_a_written_product_is_chosen_before_a_moderated_path():
    fit = ss.sem("m ~ b*x + z + x:z; b :~ b0 + b1*data(d)", DATA)
    assert fit.simple_slopes().moderator == "z"
    assert fit.simple_slopes(moderator="d").table["at"].tolist() == [0, 3]


@pytest.mark.parametrize(
    "model",
    [
        "level: 1; m ~ rv('s')*x; level: 2; m ~ k*w + v; s ~ a*1 + b*w + e*v; m ~~ s",
        "level: 1; m ~ a*x + b*x:w + e*x:v; level: 2; m ~ k*w + v",
    ],
)
def test_slopes_across_levels(model):
    data = CLASSES.iloc[20:]
    clusters = data.groupby("c").mean()
    high = clusters.w.mean() + clusters.w.std(ddof=0)
    fit = ss.sem(f"{model}; of_x := a + b*{high} + e*{clusters.v.mean()}; of_w := k + 2*b", data, cluster="c")
    assert slopes(fit, "x", "w")[2] == same(defined(fit)[0])
    assert slopes(fit, "w", "x", at=2)[0] == same(defined(fit)[1])

    pytest.importorskip("matplotlib")
    (line,) = fit.plot_interaction("x", "w", at=high).axes[0].lines
    table = fit.parameter_estimates()
    between = table[(table.level == 2) & (table.lhs == "m") & (table.op != "~~")].set_index("rhs").est
    intercept = between[""] + between["w"] * high + between["v"] * clusters.v.mean()
    assert line.get_ydata() == same(intercept + defined(fit)[0, 0] * line.get_xdata())


def test_the_between_part_of_a_variable_moderates_as_a_latent_variable():
    model = "level: 1; m ~ rv('s')*x; z ~~ z; level: 2; m ~ z; s ~ a*1 + b*z; z ~ k*1; z ~~ r*z; m ~~ s"
    fit = ss.sem(model + "; high := a + b*(k + sqrt(r))", CLASSES, cluster="c")
    assert slopes(fit, "x", "z")[2] == same(defined(fit)[0])


def test_dummies_at_either_level_have_two_slopes():
    within = ss.sem("level: 1; m ~ x + d + x:d; level: 2; m ~~ m", CLASSES, cluster="c")
    between = ss.sem("level: 1; m ~ rv('s')*x; level: 2; m + s ~ t; m ~~ s", CLASSES, cluster="c")
    for fit in (within, between):
        assert fit.simple_slopes().table["at"].tolist() == [0, 1]


def test_a_product_holds_the_whole_of_a_variable_at_both_levels():
    fit = ss.sem("level: 1; m ~ a*x + z + b*x:z; level: 2; m ~ z; at_3 := a + 3*b", CLASSES, cluster="c")
    assert fit.simple_slopes().table["at"].tolist() == same(CLASSES.z.mean() + CLASSES.z.std(ddof=0) * np.r_[-1:2])
    assert slopes(fit, at=3) == same(defined(fit))


def test_effects_across_levels_do_not_depend_on_the_origins():
    model = "level: 1; m ~ x + x:w; y ~ m; level: 2; m ~ w; y ~ m + w"
    fit = ss.sem(model, CLASSES, cluster="c")
    centred = ss.sem(model, CLASSES.assign(x=CLASSES.x - CLASSES.x.mean(), w=CLASSES.w - CLASSES.w.mean()), cluster="c")
    paths = centred.parameter_estimates().query("op == '~'").set_index(["lhs", "rhs", "level"]).est
    assert effect(fit, "y", "x", "total")[0] == same(paths["m", "x", 1] * paths["y", "m", 1], 1e-4)
    for outcome in "my":
        assert effect(fit, outcome, "w", "total") == same(effect(centred, outcome, "w", "total"), 1e-4)
    with pytest.raises(ss.EstimationError, match="Leave out standardized="):
        fit.effects(standardized=True)


def test_effects_are_those_of_the_centred_model():
    centred = DATA - DATA.mean()
    centred["xz"] = centred.x * centred.z
    right = ss.sem(MEDIATION.replace(":", ""), centred)
    fit = ss.sem(MEDIATION, DATA)
    assert fit.effects()[COLUMNS].to_numpy() == same(right.effects()[COLUMNS].to_numpy())
    assert effect(fit, "y", "x", "indirect", standardized=True) == same(
        effect(right, "y", "x", "indirect", standardized=True)
    )
    ratio = centred.x.std(ddof=0) * centred.z.std(ddof=0) / centred.xz.std(ddof=0)
    of_column = effect(right, "m", "xz", "total", standardized=True)
    assert effect(fit, "m", "x:z", "total", standardized=True) == same(ratio * of_column)


def test_effects_include_the_error_of_a_random_moderators_mean():
    labelled = ss.sem("m ~ a*x + z + c*x:z; y ~ b*m + x; z ~ k*1; indirect := (a + c*k)*b", DATA)
    for fit in (labelled, ss.sem(MEDIATION, DATA, fixed_x=False)):
        assert effect(fit, "y", "x", "indirect") == same(defined(labelled)[0])


def test_effects_with_a_mediator_in_a_product_do_not_depend_on_the_mean_structure():
    model = "m ~ x; y ~ m + x + v + m:v"
    with pytest.warns(ss.SemWarning, match="uncorrelated"):
        without, with_means = (ss.sem(model, DATA, meanstructure=means).effects() for means in (False, True))
    assert without[COLUMNS].to_numpy() == same(with_means[COLUMNS].to_numpy())


def test_effects_without_standard_errors_or_without_means():
    table = ss.sem(MEDIATION, DATA, se="none").effects()
    assert table.est.tolist() == same(ss.sem(MEDIATION, DATA).effects().est.tolist())
    assert table.se.isna().all()

    data = DATA.assign(**{"x:z": DATA.x * DATA.z})
    summary = {"sample_cov": data.cov(), "sample_nobs": len(data)}
    with pytest.raises(ss.SpecificationError, match="Pass sample_mean="):
        ss.sem(MEDIATION, **summary).effects()
    assert ss.sem(MEDIATION, **summary, sample_mean=data.mean()).effects().est.tolist() == same(table.est.tolist())


def test_a_column_that_is_only_named_like_a_product_has_plain_effects():
    fit = ss.sem("m ~ a:b; y ~ m", DATA.assign(**{"a:b": DATA.x}))
    for standardized in (False, True):
        right = ss.sem("m ~ x; y ~ m", DATA).effects(standardized=standardized)
        assert fit.effects(standardized=standardized)[COLUMNS].to_numpy() == same(right[COLUMNS].to_numpy())


@pytest.mark.parametrize("model", ["m ~ x + z + v + x:z", FACTOR + "m ~ F + z + x + F:z; F ~ z + x"])
@pytest.mark.parametrize("labels", ["z ~~ r*z", "z ~ k*1", "z ~~ r*z; z ~ k*1; x ~~ s*x"])
def test_labelling_a_moderators_moments_changes_nothing(model, labels):
    data = DATA.assign(z=DATA.z + 2 * DATA.v + 3 * np.random.default_rng(2).normal(size=len(DATA)))
    plain, labelled = ss.sem(model, data), ss.sem(f"{model}; {labels}", data)
    paths = [fit.parameter_estimates().query("op == '~'")[COLUMNS].to_numpy() for fit in (plain, labelled)]
    assert paths[1] == same(paths[0], 1e-3)
    assert row(labelled.parameter_estimates(), "z", "~~", "z").se == same(data.z.var(ddof=0) * np.sqrt(2 / 300), 1e-3)
    assert labelled.r_squared().r2.tolist() == pytest.approx(plain.r_squared().r2.tolist(), abs=0.005)


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        ("m ~ b*x + z + v; b :~ b0 + b1*data(z)", DATA.assign(v=DATA.v + DATA.z), {}),
        ("level: 1; m ~ rv('s')*x; level: 2; m + s ~ z + v; m ~~ s", None, {"cluster": "c"}),
        ("level: 1; m ~ x + x:z; level: 2; m ~ z + v", None, {"cluster": "c"}),
    ],
)
def test_labelling_any_other_moderators_moments_changes_nothing(model, data, options):
    data = CLASSES.assign(z=CLASSES.w, v=CLASSES.v + CLASSES.w) if data is None else data
    plain, labelled = (ss.sem(text, data, **options) for text in (model, model + "; z ~~ r*z; z ~ k*1"))
    assert slopes(labelled, "x", "z") == same(slopes(plain, "x", "z"), 1e-3)
    random = ss.sem(model, data, fixed_x=False, **options)
    assert labelled.r_squared().r2.tolist() == same(random.r_squared().r2.tolist(), 1e-3)


@pytest.mark.parametrize("options", [{"ordered": "u"}, {"fixed_x": True}])
def test_the_labelled_moments_of_a_fixed_moderator_are_those_of_the_sample(options):
    model = "u ~ a*x + z + c*x:z"
    labelled = ss.sem(model + "; z ~~ r*z; z ~ k*1; high := a + c*(k + sqrt(r))", DATA, **options)
    assert defined(labelled)[0] == same(slopes(ss.sem(model, DATA, **options))[2])


def test_a_product_at_both_levels_has_a_slope_and_effects_at_each():
    data = CLASSES.assign(x=CLASSES.x + CLASSES.v)
    model = "level: 1; m ~ a*x + z + b*x:z; level: 2; m ~ k*x + z + e*x:z; within := a + 3*b; between := k + 3*e"
    fit = ss.sem(model, data, cluster="c")
    assert slopes(fit, at=3) == same(defined(fit))
    direct = fit.effects().query("rhs == 'x' and effect == 'direct'")
    assert direct.est.tolist() == same(slopes(fit, at=data.z.mean())[:, 0].tolist(), 1e-4)
    assert len(fit.effects(standardized=True)) == 18


def line_of(fit, *names, at, panel=0):
    pytest.importorskip("matplotlib")
    (line,) = fit.plot_interaction(*names, at=at).axes[panel].lines
    return line.get_xdata(), line.get_ydata()


def test_standardized_lines_are_the_raw_ones_in_other_units():
    mean, sd = DATA.mean(), DATA.std()
    x, y = line_of(ss.sem(MEDIATION, DATA, fixed_x=False, std_ov=True), at=1)
    raw_x, raw_y = line_of(ss.sem(MEDIATION, DATA, fixed_x=False), at=mean.z + sd.z)
    assert mean.x + sd.x * x == same(raw_x)
    assert mean.m + sd.m * y == same(raw_y, 1e-4)


def test_the_lines_hold_a_mediator_with_a_random_slope_at_its_mean():
    model = "level: 1; m ~ rv('s')*x; y ~ b*m + a*d + z + c*d:z; level: 2; m ~ k*1; s ~ e*1; m ~~ s; y ~ i*1"
    fit = ss.sem(
        model + f"; height := i + b*e*{CLASSES.x.mean()}", CLASSES.assign(z=CLASSES.z - CLASSES.w), cluster="c"
    )
    _, y = line_of(fit, "d", "z", at=0)
    assert y[0] == same(defined(fit)[0, 0])


def test_the_lines_of_a_product_at_both_levels_pass_through_the_means():
    data = CLASSES.assign(x=CLASSES.x + CLASSES.v)
    fit = ss.sem("level: 1; m ~ x + z + b*x:z; level: 2; m ~ z + x + x:z", data, cluster="c")
    x, y = line_of(fit, at=data.z.mean())
    b = fit.parameter_estimates().set_index("label").est["b"]
    assert np.interp(data.x.mean(), x, y) == same(data.m.mean() - b * data[["x", "z"]].cov(ddof=0).x.z, 1e-4)
