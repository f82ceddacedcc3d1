"""Checks of fit, with a quick run of the simulation in benchmarks/."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import relstan as rs
from benchmarks.goodness import RIGHT, WRONG, doubted
from relstan.models.lifetime.checks import goodness

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")


def fitted(t, end, method="mle", **keywords):
    data = {"t": np.minimum(t, end), "failed": t < end}
    return rs.Model("t ~ 1", data, family="weibull", failed="failed", **keywords).fit(
        method, seed=1
    )


def few_ever_fail(n):
    rng = np.random.default_rng(0)
    return np.where(rng.random(n) < 0.3, 100 * rng.weibull(3, n), np.inf)


def test_the_statistic_is_the_likelihood_ratio_by_quadrature():
    lower, upper = np.array([0, 1, 2, 2.5, 3, 4, 6, 7]), np.array([2, 1, 2, 5, 3, 4, np.inf, 9])
    entry, count = np.array([0, 0, 1, 0, 2, 0, 3, 0]), np.array([1, 4, 1, 2, 1, 1, 5, 2])
    data = {"t": lower, "upper": upper, "entry": entry, "n": count}
    fit = rs.Model("t ~ 1", data, family="exponential", upper="upper", entry="entry", count="n")
    fit = fit.fit("mle")
    scale = np.exp(fit.summary().loc["Intercept", "Mode"])
    knots = scale * goodness._Residuals.of(fit._run, np.arange(8), count).age_knots(4)

    def log_likelihood(factors):
        def hazard(t):
            return np.interp(t, knots, factors) / scale

        def survival(t):
            return 0 if t == np.inf else np.exp(-integrate.quad(hazard, 0, t, points=knots)[0])

        chances = [
            (hazard(a) * survival(a) if a == b else survival(a) - survival(b)) / survival(e)
            for a, b, e in zip(lower, upper, entry, strict=True)
        ]
        return count @ np.log(chances)

    ones = np.ones(len(knots))
    best = optimize.minimize(lambda f: -log_likelihood(f), ones, bounds=[(1e-6, None)] * len(ones))
    expected = 2 * (-best.fun - log_likelihood(ones))
    assert fit.goodness_of_fit().loc["family", "statistic"] == pytest.approx(expected, rel=1e-3)


def test_sound_fits_seldom_get_a_doubt():
    names = [
        "censored",
        "million",
        "late_entry",
        "regression",
        "two_designs",
        "with_prior",
        "chart",
    ]
    shares = [doubted(RIGHT[name], 20, seed)["any"] for seed, name in enumerate(names)]
    assert np.mean(shares) <= stats.binom.isf(0.001, 140, 0.05) / 140


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("million_wrong", "family"),
        ("most_never_fail", "family"),
        ("curved_trend", "trend in x"),
        ("unequal_shapes", "spread across design"),
        ("unequal_shares", "defective across design"),
        ("interaction", "x with z"),
        ("hopeful_prior", "prior"),
        ("one_shot", "ages at failure"),
        ("late_reports", "late reports"),
        ("better_shipments", "shipments alike"),
        ("odd_system", "odd systems"),
        ("unlike_systems", "spread across systems"),
        ("flat_unit", "odd units"),
        ("bent_paths", "straight paths"),
    ],
)
def test_wrong_models_are_doubted(name, check):
    assert doubted(WRONG[name], 6)[check] >= 0.5


@pytest.mark.parametrize("method", ["mle", "laplace", "nuts", "sir", "quadrature"])
def test_a_gross_misfit_is_noted_after_any_method_and_after_loading(method, tmp_path):
    fit = fitted(few_ever_fail(400), 1200, method)
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load(tmp_path / "fit.nc")
    assert "does not describe" in fit.notes[-1] and loaded.notes == fit.notes
    assert "Doubt: The fitted weibull" in str(fit)
    pd.testing.assert_frame_equal(loaded.goodness_of_fit(), fit.goodness_of_fit())


def test_the_report_leads_with_a_gross_misfit(tmp_path):
    page = fitted(few_ever_fail(400), 1200).report(tmp_path / "page.html").read_text("utf-8")
    assert page.index("does not describe") < page.index("B-lives")
    assert "No check found" not in page


def test_among_many_rows_a_slight_misfit_names_the_right_family():
    slight = fitted(np.random.default_rng(0).gamma(2, 100, 15_000), 1200)
    assert "family='gamma'" in slight.notes[-1]


def test_nothing_to_test_gives_no_p_value():
    assert fitted(np.arange(1.0, 20), 2.5, "nuts").goodness_of_fit().isna().all(axis=None)
    data = {"t": [0, 1, 2], "upper": [1, 2, np.inf], "n": [100, 300, 600]}
    saturated = rs.Model("t ~ 1", data, family="weibull", upper="upper", count="n")
    for method in ("mle", "nuts"):
        assert saturated.fit(method, seed=1).goodness_of_fit().isna().all(axis=None)


def test_each_mode_is_checked():
    rng = np.random.default_rng(1)
    ends = np.array([few_ever_fail(400), 900 * rng.weibull(2, 400)])
    data = {"t": ends.min(axis=0), "mode": np.array(["flaw", "wear"])[ends.argmin(axis=0)]}
    fit = rs.ModesModel("t ~ 1", data, mode="mode", family="weibull").fit(seed=1)
    p = fit.goodness_of_fit()["p_value"]
    assert p["flaw", "family"] < 1e-6 and p["wear", "family"] > 0.001
    assert [note[:4] for note in fit.notes if "does not describe" in note] == ["flaw"]
