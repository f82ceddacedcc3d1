"""An edited plain program answers under the edit, as closed forms do, or it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relstan as rs

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")

SCALE = "link_log_scale(X * beta)"
DENSITY = "log_density(log_u[failed], theta) - log_scale[failed]"
SURVIVAL = "log_survival(log_u[survived], theta)"
LINDLEY = """// @scale none
// @parameter beta: positive, prior gamma(1, 0.1)
functions {
  #include include/functions.stan
  vector log_survival(vector log_u, vector theta) {
    return log1p(theta[1] * exp(log_u) / (1 + theta[1])) - theta[1] * exp(log_u);
  }
  vector log_density(vector log_u, vector theta) {
    return 2 * log(theta[1]) - log1p(theta[1]) + log1p_exp(log_u) - theta[1] * exp(log_u);
  }
  vector log_failure(vector log_u, vector theta) { return log1m_exp(log_survival(log_u, theta)); }
}
#include include/program.stan
"""


@pytest.fixture
def edit(tmp_path):
    def fit(model, changes=None, method="laplace", data=None, draws=100, **keywords):
        code = model.stan_code()
        for old, new in (changes or {}).items():
            assert old in code
            code = code.replace(old, new)
        (tmp_path / "edited.stan").write_text(code)
        edited = rs.StanModel(
            tmp_path / "edited.stan", model.stan_data() | (data or {}), like=model
        )
        return edited.fit(method, seed=1, draws=draws, **keywords)

    return fit


def lives(formula="t ~ x", family="weibull", **keywords):
    rng = np.random.default_rng(2)
    x, lot = np.tile([0.0, 1, 2], 30), np.repeat(list("abcdef"), 15)
    t = 2 * np.exp(-0.4 * x + np.repeat(rng.normal(0, 0.5, 6), 15)) * rng.weibull(2, 90)
    data = pd.DataFrame({"t": t.clip(max=2.5), "failed": t < 2.5, "x": x, "lot": lot})
    return rs.Model(formula, data, family=family, failed="failed", **keywords)


def two_kinds(**keywords):
    rng = np.random.default_rng(1)
    t = np.where(rng.random(120) < 0.3, 40 * rng.weibull(1.5, 120), 1000 * rng.weibull(4, 120))
    data = {"t": t.clip(max=1200), "failed": t < 1200, "x": np.arange(120) % 2}
    return rs.Model("t ~ x", data, family="weibull", failed="failed", mixture=2, **keywords)


def assert_draws(quantity, exact):
    assert quantity.draws.ravel() == pytest.approx(np.asarray(exact), rel=1e-6)


def weibull(t, shape, log_scale):
    return stats.weibull_min(shape, scale=np.exp(log_scale)).sf(t)


@pytest.mark.parametrize("keywords", [{}, {"defective": True}, {"vary": {"shape": "x"}}], ids=str)
def test_a_mixture_answers_from_its_components(edit, keywords):
    fit = edit(two_kinds(**keywords), {"weight_1 ~ uniform(0, 1)": "weight_1 ~ beta(30, 30)"})
    d, is_varied = fit.draws, "vary" in keywords
    shapes = [
        np.exp(d[level] + d["beta_shape[2]"]) if is_varied else d[name]
        for name, level in [("shape", "beta_shape[1]"), ("shape_2", "beta_shape_2")]
    ]
    first = weibull(60, shapes[0], d["beta[1]"] + d["beta[2]"])
    second = weibull(60, shapes[1], d["Intercept_2"] + d["beta[2]"])
    failed = 1 - d["weight_1"] * first - (1 - d["weight_1"]) * second
    assert_draws(fit.life({"x": 1}).reliability(60), 1 - d.get("defective", 1) * failed)
    members = fit.membership()
    assert members.loc[members["lower"] < 50, "component[1]"].min() > 0.99


@pytest.mark.cmdstan
def test_a_mixtures_program_runs_on_cmdstan(edit):
    model = two_kinds()
    fits = (
        edit(model, {}, "nuts", draws=500, engine="cmdstan"),
        model.fit(seed=1, engine="embedded"),
    )
    theirs, ours = (fit.life({"x": 1}).reliability([30, 800]).draws for fit in fits)
    assert (np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) < 0.2 * ours.std(axis=0)).all()


def test_a_family_with_no_scale_answers(edit, tmp_path):
    (tmp_path / "lindley.stan").write_text(LINDLEY)
    for vary in ({}, {"beta": "x"}):
        fit = edit(lives("t ~ 1", tmp_path / "lindley.stan", vary=vary))
        d = fit.draws
        rate = np.exp(d["beta_beta[1]"] + 3 * d["beta_beta[2]"]) if vary else d["beta_"]
        exact = (1 + 2 * rate / (1 + rate)) * np.exp(-2 * rate)
        assert_draws(fit.life({"x": 3} if vary else None).reliability(2), exact)


def test_a_fixed_coefficient_stays_fixed(edit):
    fit = edit(lives(fixed={"x": -0.5}))
    exact = weibull(1, fit.draws["shape"], fit.draws["beta[1]"] - 1.5)
    assert_draws(fit.life({"x": 3}).reliability(1), exact)


def proportional(what, baseline, eta):
    """Return the edit, as a statistician would write it."""
    log_r, log_s = f"({eta})[failed]", "log_survival(log_u[failed], theta)"
    if what == "hazard":
        failed = f"{DENSITY} + {log_r} + expm1({log_r}) .* {log_s}"
        survived = f"exp({eta})[survived] .* {SURVIVAL}"
    else:
        failed = f"{DENSITY} + {log_r} - 2 * log1p(expm1({log_r}) .* (1 - exp({log_s})))"
        survived = f"-log1p(exp({eta})[survived] .* expm1(-{SURVIVAL}))"
    return {SCALE: f"rep_vector({baseline}, N)", DENSITY: failed, SURVIVAL: survived}


@pytest.mark.parametrize(
    ("family", "what", "is_whole"),
    [
        ("weibull", "hazard", True),
        ("weibull", "hazard", False),
        ("lognormal", "hazard", True),
        ("lognormal", "hazard", False),
        ("weibull", "odds", False),
    ],
)
def test_proportional_hazards_and_odds_answer_as_such(edit, tmp_path, family, what, is_whole):
    parts = ("0", "X * beta") if is_whole else ("beta[1]", "X * beta - beta[1]")
    fit = edit(lives(family=family), proportional(what, *parts))
    d = fit.draws
    ratio, log_scale = (
        np.exp(d["beta[1]"] * is_whole + 3 * d["beta[2]"]),
        d["beta[1]"] * (not is_whole),
    )
    if family == "weibull":
        baseline = weibull(0.7, d["shape"], log_scale)
    else:
        baseline = stats.lognorm.sf(0.7, d["sigma"], scale=np.exp(log_scale))
    exact = baseline**ratio if what == "hazard" else 1 / (1 + ratio * (1 / baseline - 1))
    assert_draws(fit.life({"x": 3}).reliability(0.7), exact)
    with pytest.raises(rs.RelstanError, match="from_ages= cannot be used where an edit"):
        fit.life({"x": [0, 2]}, from_ages=[0, 1])
    if family == "lognormal" and not is_whole:
        page = fit.report(tmp_path / "report.html", {"x": 1}).read_text(encoding="utf-8")
        assert "multiply the hazard" in page
        with pytest.raises(rs.RelstanError, match="terms that act on the scale"):
            fit.goodness_of_fit()


def test_a_weibull_frailty_keeps_its_batches(edit):
    predictor = "X * beta + batch_effect[batch]"
    changes = {f"link_log_scale({predictor})": f"-({predictor}) / shape"}
    changes |= {"vector<multiplier=batch_sd>": "vector"}
    fit = edit(lives("t ~ x + (1 | lot)"), changes, "nuts")
    d = fit.draws
    hazard = np.exp(d["beta[1]"] + d["beta[2]"]) * 0.7 ** d["shape"]
    exact = np.exp(-hazard * np.exp(d["batch_effect[2]"]))
    assert_draws(fit.life({"x": 1, "lot": "b"}).reliability(0.7), exact)
    # A wide spread makes the integrand a step, which a fixed rule cannot follow.
    spread, log_hazard = d["batch_sd"].to_numpy(), np.log(hazard.to_numpy())
    over_all, _ = integrate.quad_vec(
        lambda z: stats.norm.pdf(z) * np.exp(-np.exp(np.minimum(z * spread + log_hazard, 9))), -9, 9
    )
    found = fit.life({"x": 1}, all_batches=True).reliability(0.7).draws.ravel()
    assert found == pytest.approx(over_all, abs=1e-6)


def test_hazards_that_are_proportional_only_for_failures_are_refused(edit):
    changes = proportional("hazard", "beta[1]", "X * beta - beta[1]") | {SURVIVAL: SURVIVAL}
    with pytest.raises(rs.RelstanError, match="has a new term"):
        edit(lives(family="lognormal"), changes).life({"x": 1})


def test_a_warranty_forecasts_under_the_edit(edit):
    months = pd.period_range("2024-01", periods=7, freq="M").strftime("%Y-%m")
    rows = [(months[i], 1000, months[j], 4 * (j - i)) for i in range(6) for j in range(i + 1, 7)]
    chart = pd.DataFrame(rows, columns=["ship period", "shipped", "return period", "returns"])
    model = rs.WarrantyModel(chart, family="weibull", ages="interval", cumulative=False)
    fit = edit(model, {"shape ~ lognormal(0, 2.5)": "shape ~ lognormal(0, 0.01)"}, "map")
    mode, ages = fit.summary()["Mode"], np.arange(6, 0, -1)
    left = 1000 - chart.groupby("ship period")["returns"].sum().to_numpy()
    now, then = (weibull(t, mode["shape"], mode["beta[1]"]) for t in (ages, ages + 3))
    assert mode["shape"] < 1.1
    assert fit.returns(3).total.summary()["Mode"].item() == pytest.approx(left @ (1 - then / now))


def repairs(**keywords):
    ages = 30 * np.random.default_rng(1).exponential(size=(6, 9)).cumsum(axis=1) ** 0.6
    data = {"t": ages.ravel(), "system": np.repeat(list("abcdef"), 9), "x": np.repeat([0, 1], 27)}
    return rs.RepairModel("t ~ x", data, id="system", **keywords)


def test_repairs_answer_under_a_proportional_rate(edit):
    fit = edit(repairs(), {SCALE: "-X * beta / shape"})
    d = fit.draws
    assert_draws(fit.repairs(50, {"x": 1}), np.exp(d["beta[1]"] + d["beta[2]"]) * 50 ** d["shape"])


def test_imperfect_repairs_answer_unless_the_virtual_age_is_edited(edit):
    model = repairs(imperfect=True)
    fits = edit(model, {}, "nuts", draws=200), model.fit(seed=1, draws=200)
    theirs, ours = (fit.repairs(80, {"x": 1}).draws for fit in fits)
    assert theirs.mean() == pytest.approx(ours.mean(), abs=0.3 * ours.std())
    other = edit(model, {"factor * restored;": "square(factor) * restored;"}, "nuts")
    with pytest.raises(rs.RelstanError, match="cannot answer"):
        other.repairs(80, {"x": 1})


def paths(formula="wear ~ t", **keywords):
    rng, hours, load = np.random.default_rng(1), np.arange(6.0), np.arange(8) % 2
    rates = np.exp(0.5 * load + rng.normal(0, 0.2, 8))[:, None]
    wear = rng.normal(3, 0.3, (8, 1)) + rates * hours + rng.normal(0, 0.2, (8, 6))
    data = {"wear": wear.ravel(), "t": np.tile(hours, 8), "unit": np.repeat(np.arange(8), 6)}
    data["load"] = np.repeat(load, 6)
    return rs.DegradationModel(formula, data, id="unit", limit=20, rate="load", **keywords)


def test_degradation_answers_from_rates_that_are_not_centred(edit):
    changes = {
        "vector[J] log_rate;": "vector[J] z;",
        "vector[J] rate = exp(log_rate);": "vector[J] rate = exp(z * log_rate_sd"
        " + intercept_at_means + slope_1 * (X[ : , 2] - X_means[2]));",
        "log_rate ~ normal(X * beta, log_rate_sd);": "z ~ std_normal();",
    }
    fit = edit(paths(fixed={"sd(start)": 0}), changes, "nuts", chains=2)
    d = fit.draws
    median = (20 - d["start_mean"]) / np.exp(d["beta[1]"] + d["beta[2]"])
    assert_draws(fit.life({"load": 1}).quantile(0.5), median)
    assert_draws(fit.remaining_life(0), (20 - d["start[1]"]) / d["rate[1]"] - 5)


def test_degradation_on_another_scale_compares_as_the_model_does(edit):
    model = paths("log(wear) ~ t")
    ranked = rs.compare({"edited": edit(model, {}, "nuts"), "own": model.fit(seed=1, draws=200)})
    assert np.ptp(ranked["elpd_waic"]) < 4


@pytest.mark.parametrize(
    ("changes", "data", "method", "reason"),
    [
        ({"log_rate ~ normal(": "log_rate ~ student_t(3, "}, {}, "nuts", "those priors"),
        ({"start_score ~ std_normal()": "start_score ~ normal(0, 2)"}, {}, "nuts", "those priors"),
        ({}, {"X": np.ones((8, 2))}, "nuts", "those priors"),
        ({"rate .* x": "rate .* sqrt(x)"}, {}, "nuts", "not straight"),
        ({}, {}, "map", "joint mode"),
    ],
)
def test_a_degradation_edit_that_life_cannot_follow_is_refused(edit, changes, data, method, reason):
    fit = edit(paths(), changes, method, data, **{"chains": 2} if method == "nuts" else {})
    with pytest.raises(rs.RelstanError, match=reason):
        fit.life({"load": 1})
