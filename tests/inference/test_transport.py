"""Posteriors with few failures, against grids and closed forms from SciPy."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from reference import FAMILIES, ROOT, scipy_life
from scipy import integrate, special, stats

import relstan as rs
from relstan.engines.functions import functions_of
from relstan.inference.launch import launch
from relstan.inference.result import Options
from relstan.stancode.families import load_family

pytestmark = pytest.mark.filterwarnings("ignore:.*prior is (partly )?setting")

GOMPERTZ = ROOT / "tests/fixtures/gompertz.stan"
COLUMNS = {"failed": "failed", "count": "count", "entry": "entry"}


def table(failures, survivors, entry=0.0):
    rows = [(t, 1, 1) for t in failures] + [(1000, 0, survivors)]
    return pd.DataFrame(rows, columns=["t", "failed", "count"]).assign(entry=entry)


def grid_posterior(family, data, intercept, log_shape):
    """Return the posterior's masses under normal(7, 3) and lognormal(0, 1), and its evidence."""
    scale, shape = np.exp(intercept)[:, None], np.exp(log_shape)
    life = (
        stats.gompertz(shape, scale=scale)
        if family == GOMPERTZ
        else scipy_life(family, scale, shape=shape, sigma=shape)
    )
    height = stats.norm(7, 3).logpdf(intercept)[:, None] + stats.norm.logpdf(log_shape)
    with np.errstate(all="ignore"):
        for t, failed, count, entry in data.itertuples(index=False):
            height = height + count * (
                (life.logpdf if failed else life.logsf)(t) - life.logsf(entry)
            )
    height[~(height < np.inf)] = -np.inf
    cell = np.log(np.diff(intercept)[0] * np.diff(log_shape)[0])
    return special.softmax(height), special.logsumexp(height) + cell


@pytest.mark.parametrize(
    ("family", "data"),
    [
        ("weibull", table([], 40)),
        ("weibull", table([620, 850, 990], 150, entry=500)),
        ("gamma", table([400], 25)),
        ("exp_power", table([150, 700], 60)),
        ("lognormal", table([900], 3000)),
        (GOMPERTZ, table([905, 950, 980], 30, entry=900)),
    ],
)
def test_nuts_and_quadrature_have_the_tails_and_evidence_of_a_grid(family, data):
    name = load_family(family).parameter_names[0]
    priors = {"Intercept": "normal(7, 3)", name: "lognormal(0, 1)"}
    model = rs.Model("t ~ 1", data, family=family, priors=priors, **COLUMNS)
    axes = np.linspace(-4, 23, 901), np.linspace(-6, 5, 367)
    masses, evidence = grid_posterior(family, data, *axes)
    for method, slack in [("nuts", 1), ("quadrature", 0.25)]:
        fit = model.fit(method, seed=1)
        for row, axis, marginal in zip(
            ["Intercept", f"log_{name}"], axes, [masses.sum(1), masses.sum(0)], strict=True
        ):
            points = np.interp([0.025, 0.5, 0.975], marginal.cumsum() - marginal / 2, axis)
            below = (fit.draws[row].to_numpy()[:, None] < points).mean(axis=0)
            assert (
                np.abs(below - [0.025, 0.5, 0.975]) < slack * np.array([0.014, 0.04, 0.014])
            ).all()
        assert fit.log_evidence() == pytest.approx(evidence, abs=0.03 * slack)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma", "exp_power"])
@pytest.mark.parametrize("failures", [(0, 0, 0), (0, 0, 2), (0, 1, 3)])
def test_with_a_covariate_nuts_is_silent_and_agrees_with_quadrature(family, failures):
    rng = np.random.default_rng(4)
    data = pd.concat(
        table(rng.uniform(200, 1000, n), 15).assign(x=x) for x, n in enumerate(failures)
    )
    model = rs.Model("t ~ x", data, family=family, **COLUMNS)
    comparison = model.compare_methods(["nuts", "quadrature"], seed=1)
    assert [note for note in comparison.notes if "setting" not in note] == []
    assert (comparison.summary().xs("quadrature", level="method")["distance"] == 0).all()


def test_quadrature_that_runs_out_of_nodes_does_not_blame_proper_priors(monkeypatch):
    monkeypatch.setattr("relstan.inference.quadrature._MOST_NODES", 20)
    with pytest.raises(rs.RelstanError, match="too irregular for quadrature"):
        rs.Model("t ~ 1", {"t": [3, 5, 8, 13]}, family="weibull").fit("quadrature")


def test_quadrature_is_exact_for_a_conjugate_rate_and_for_any_stan_program(tmp_path):
    data = table([300, 800], 10)
    model = rs.Model(
        "t ~ 1", data, family="exponential", priors={"rate": "gamma(2, 5000)"}, **COLUMNS
    )
    fit, rate = model.fit("quadrature", seed=1), stats.gamma(4, scale=1 / 16100)
    assert fit.summary().loc["Intercept", "LB"] == pytest.approx(-np.log(rate.ppf(0.975)), abs=2e-3)
    assert fit.log_evidence() == pytest.approx(np.log(6 * 5000**2 / 16100**4), abs=1e-4)
    assert abs(fit.draws["Intercept"].autocorr()) < 0.04
    (tmp_path / "funnel.stan").write_text(
        "parameters { real v; real x; } model { v ~ normal(0, 2); x ~ normal(0, exp(v / 2)); }"
    )
    found = rs.StanModel(tmp_path / "funnel.stan").fit("quadrature", seed=1).summary()
    assert found.loc["v", "UB"] == pytest.approx(2 * 1.96, abs=0.02)
    with pytest.raises(rs.RelstanError, match="up to 3 estimates, and this model has 4"):
        rs.Model("t ~ x", data.assign(x=[1, 2, 4]), family="log_burr", **COLUMNS).fit("quadrature")


def test_the_warp_is_a_bijection_far_beyond_its_tables_and_stan_mirrors_it():
    data = pd.concat([table([], 9).assign(x=x) for x in (1, 2, 4)])
    problem = rs.Model("t ~ x", data, family="weibull", **COLUMNS)._problem
    target = launch(problem.target("nuts", 1), Options()).target
    z = np.random.default_rng(0).standard_t(2, (50, 3))
    points, log_jacobian = target.transport.forward(z)
    assert target.transport.inverse(points) == pytest.approx(z, abs=1e-5)
    moved = np.stack(
        [target.transport.forward(z + 1e-6 * unit)[0] - points for unit in np.eye(3)], -1
    )
    assert np.linalg.slogdet(moved / 1e-6)[1] == pytest.approx(log_jacobian, abs=0.01)
    assert [target.program.value(point) for point in z / 3] == pytest.approx(target.values(z / 3))


@pytest.mark.parametrize("family", [*FAMILIES[2:], "weibull", GOMPERTZ])
def test_a_priors_b_life_is_found_wherever_the_default_prior_reaches(family):
    loaded, rng = load_family(family), np.random.default_rng(1)
    theta = np.exp([p.prior.arguments[1] * rng.uniform(-3, 3, 200) for p in loaded.parameters])
    functions = functions_of(loaded.source)
    for p in (1e-4, 0.1, 0.9):
        reached = functions.curve(
            "failure", functions.log_quantile(np.log(p), theta, 16)[None], theta
        )
        assert reached[0] == pytest.approx(np.log(p), abs=1e-5)


@pytest.mark.parametrize("first", [990, 999.99999])
@pytest.mark.parametrize(
    ("family", "fixed", "k"), [("exponential", None, 1), ("weibull", {"shape": 3}, 3)]
)
@pytest.mark.filterwarnings("ignore:The density is far from normal")
def test_close_times_have_their_closed_form_maximum(first, family, fixed, k):
    fit = rs.Model("t ~ 1", table([first], 19), family=family, fixed=fixed, **COLUMNS).fit("mle")
    exact = np.log(first**k + 19 * 1000**k) / k
    assert fit.summary().loc["Intercept", "Mode"] == pytest.approx(exact, abs=1e-4)


def test_a_flat_prior_is_refused_only_where_there_is_no_posterior():
    levels = pd.concat([table([200, 500, 700, 900], 5).assign(g="a"), table([], 9).assign(g="b")])
    late = table([620, 700, 850, 930], 190, entry=500)
    batches = pd.DataFrame({"t": [1, 2, 3, 5, 8, 13.0], "b": list("aabbcc")})
    for formula, data, keywords in [
        (
            "t ~ 1",
            levels,
            {"vary": {"shape": "g"}, "priors": {"log_shape:g[T.b]": "flat"}, **COLUMNS},
        ),
        ("t ~ 1", late, {"priors": {"Intercept": "flat", "log_shape": "flat"}, **COLUMNS}),
        ("t ~ 1 + (1 | b)", batches, {"priors": {"log_sd(b)": "flat"}}),
    ]:
        with pytest.raises(rs.RelstanError, match="flat prior"):
            rs.Model(formula, data, family="weibull", **keywords).fit()
    priors = {"Intercept": "flat", "log_sigma": "flat"}
    fit = rs.Model("t ~ 1", batches, family="lognormal", priors=priors).fit(
        "quadrature", seed=1, draws=50_000
    )
    student = stats.t(5, np.log(batches.t).mean(), stats.sem(np.log(batches.t)))
    assert fit.summary().loc["Intercept", "UB"] == pytest.approx(student.ppf(0.975), abs=0.01)


def test_the_prior_warning_covers_a_level_of_vary_and_the_spread_of_batches():
    levels = pd.concat(
        [table([200, 500, 700, 900], 5).assign(g="a"), table([800], 9).assign(g="b")]
    )
    with pytest.warns(
        rs.RelstanWarning, match="one unit failed where g = b, so the prior is setting"
    ):
        rs.Model("t ~ 1", levels, family="weibull", vary={"shape": "g"}, **COLUMNS).fit(seed=1)
    rng = np.random.default_rng(3)
    for n_batches, is_named in [(2, True), (15, False)]:
        batch = np.arange(12 * n_batches) // 12
        data = {
            "t": np.exp(0.6 * rng.normal(size=15))[batch] * rng.weibull(3, len(batch)),
            "b": batch,
        }
        with warnings.catch_warnings(action="ignore"):
            fit = rs.Model("t ~ 1 + (1 | b)", data, family="weibull").fit(seed=1, warmup=300)
        assert any("little about sd(b)" in note for note in fit.notes) == is_named


@pytest.mark.parametrize("copied", ["*", "functions", "program", "edited program"])
def test_includes_copied_from_the_first_release_still_work(copied, tmp_path):
    (tmp_path / "include").mkdir()
    for file in (ROOT / "tests/fixtures/released/include").glob(f"{copied.split()[-1]}.stan"):
        text = file.read_text().replace(
            "model {", "model { target += -estimates[1];" if "edited" in copied else "model {"
        )
        (tmp_path / "include" / file.name).write_text(text)
    family = shutil.copy(ROOT / "stan/exponential.stan", tmp_path / "mine.stan")
    model = rs.Model(
        "t ~ 1", table([300], 10), family=family, priors={"rate": "gamma(2, 5000)"}, **COLUMNS
    )
    rate = stats.gamma(4 if "edited" in copied else 3, scale=1 / 15300)
    mean = integrate.quad(lambda p: -np.log(rate.ppf(p)), 0, 1)[0]
    assert model.fit(seed=1).summary().loc["Intercept", "Mean"] == pytest.approx(mean, abs=0.05)
    assert model._problem.family.is_current != ("edited" in copied)
