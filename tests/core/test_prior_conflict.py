"""Where the data outweigh a prior, the p-value is the prior's chance of a lower density."""

import re
import warnings

import numpy as np
import pytest
from scipy import special, stats

import relstan as rs

SCORES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
WAYS = [("auto", True), ("laplace", True), ("laplace", False), ("map", True)]


def p_value(log_scale, priors, method, jacobian):
    data = {"t": np.exp(log_scale + 0.3 * SCORES)}
    model = rs.Model("t ~ 1", data, family="lognormal", priors=priors, jacobian=jacobian)
    fit = model.fit(method, seed=1)
    assert not any("conflict" in note for note in fit.notes)
    return fit.goodness_of_fit().loc["prior", "p_value"]


def notes_of(data, priors, method="auto", **keywords):
    model = rs.Model("t ~ 1", data, family="weibull", priors=priors, **keywords)
    with warnings.catch_warnings(action="ignore", category=rs.RelstanWarning):
        fit = model.fit(method, seed=1)
    return fit, " ".join(fit.notes)


@pytest.mark.parametrize(("method", "jacobian"), WAYS)
@pytest.mark.parametrize(
    ("priors", "log_scale", "expected"),
    [
        ({"scale": "lognormal(3, 2)"}, 5, 2 * stats.norm.sf(1)),
        ({"Intercept": "cauchy(0, 1)"}, 8, 2 * stats.cauchy.sf(8)),
        ({"scale": "half_cauchy(25)"}, np.log(500), 1),
        ({"scale": "pareto(1, 2)"}, np.log(4), stats.pareto.sf(4, 2)),
    ],
    ids=["lognormal", "cauchy", "vague", "pareto"],
)
def test_a_sound_prior_of_any_shape(priors, log_scale, expected, method, jacobian):
    assert p_value(log_scale, priors, method, jacobian) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("prior", "method", "jacobian"),
    [(prior, *way) for prior in ("lognormal(3, 0.3)", "gamma(20, 1)") for way in WAYS]
    + [("uniform(10, 60)", "auto", True)],
)
def test_a_prior_far_from_the_data_is_doubted(prior, method, jacobian):
    data = {"t": np.exp(5 + 0.3 * SCORES[25::50])}
    given = {"priors": {"scale": prior}, "fixed": {"sigma": 0.3}, "jacobian": jacobian}
    model = rs.Model("t ~ 1", data, family="lognormal", **given)
    with pytest.warns(rs.RelstanWarning) as heard:
        model.fit(method, seed=1)
    assert any("conflict" in str(warning.message) for warning in heard)


def test_a_prior_with_no_peak_is_not_doubted_for_that():
    t = np.append(np.exp(0.3 * SCORES[25::50]), np.full(40, 10))
    given = {"failed": "failed", "defective": True, "priors": {"defective": "beta(0.5, 0.5)"}}
    model = rs.Model("t ~ 1", {"t": t, "failed": t < 10}, family="lognormal", **given)
    assert model.fit(seed=1).goodness_of_fit().loc["prior", "p_value"] > 0.5


WEIBULL = {"t": stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 2, scale=1000)}


@pytest.mark.parametrize("method", ["auto", "map"])
@pytest.mark.parametrize(
    "priors",
    [
        {"shape": "uniform(0, 100)"},
        {"scale": "uniform(0, 1e6)"},
        {"scale": "half_normal(1e6)"},
        {"shape": "exponential(0.001)"},
        {"shape": "gamma(0.001, 0.001)"},
        {"shape": "inv_gamma(0.001, 0.001)"},
        {"shape": "half_cauchy(25)", "scale": "half_cauchy(25)"},
        {"Intercept": "uniform(0, 1000)"},
    ],
    ids=str,
)
def test_a_vague_prior_is_not_doubted(priors, method):
    fit = rs.Model("t ~ 1", WEIBULL, family="weibull", priors=priors).fit(method, seed=1)
    assert not any("conflict" in note for note in fit.notes)
    assert fit.goodness_of_fit().loc["prior", "p_value"] > 0.5


@pytest.mark.parametrize("vague", ["uniform(0, 100)", "half_cauchy(25)", "gamma(0.001, 0.001)"])
@pytest.mark.parametrize("wrong", ["between(100, 200)", "exponential(0.05)", "uniform(0, 300)"])
def test_a_wrong_prior_is_named_without_the_vague_one_beside_it(wrong, vague):
    priors = {"scale": wrong, "shape": vague}
    with pytest.warns(rs.RelstanWarning) as heard:
        rs.Model("t ~ 1", WEIBULL, family="weibull", priors=priors).fit(seed=1)
    assert any("The prior (on scale) and the data conflict" in str(w.message) for w in heard)


@pytest.mark.parametrize(("end", "runs_to_the_bound"), [(350, True), (550, False), (700, False)])
def test_flat_priors_are_warned_of_where_the_answer_runs_to_their_bound(end, runs_to_the_bound):
    data = {"t": np.minimum(WEIBULL["t"], end), "failed": WEIBULL["t"] < end}
    priors = {"scale": "uniform(0, 1e6)", "shape": "uniform(0, 100)"}
    fit, said = notes_of(data, priors, failed="failed")
    assert (fit.life().quantile(0.632).summary()["Median"].item() > 1e4) == runs_to_the_bound
    assert ("The width of the prior on scale" in said) == bool(said) == runs_to_the_bound


@pytest.mark.parametrize("wide", [{"Intercept": "normal(0, 1000)"}, {"scale": "lognormal(0, 100)"}])
def test_a_wide_normal_is_not_named_beside_the_wrong_prior(wide):
    assert "The prior (on shape) and" in notes_of(WEIBULL, {"shape": "between(8, 12)"} | wide)[1]


@pytest.mark.parametrize("method", ["auto", "laplace"])
@pytest.mark.parametrize("failures", [0, 3, 10])
@pytest.mark.parametrize("target", ["scale", "rate", "shape"])
def test_a_gamma_of_tiny_shape_is_not_doubted_after_few_failures(target, failures, method):
    end = WEIBULL["t"][failures] - 1
    data = {"t": np.minimum(WEIBULL["t"], end), "failed": WEIBULL["t"] < end}
    said = notes_of(data, {target: "gamma(0.001, 0.001)"}, method, failed="failed")[1]
    assert "conflict" not in said


def test_a_gamma_of_tiny_shape_is_doubted_where_its_rate_cuts_the_scale_short():
    said = notes_of({"t": 1000 * WEIBULL["t"]}, {"scale": "gamma(0.001, 0.001)"})[1]
    assert "The prior (on scale) and the data conflict" in said


@pytest.mark.parametrize("method", ["auto", "laplace"])
def test_a_threshold_prior_is_tested_against_the_first_failure(method):
    data = {"t": 500 + WEIBULL["t"]}
    first = data["t"].min()
    fit, said = notes_of(data, {"threshold": "normal(1000, 100)"}, method, threshold=True)
    assert "The prior (on threshold) and the data conflict" in said
    expected = 2 * stats.norm.cdf(first, 1000, 100)
    assert fit.goodness_of_fit().loc["prior", "p_value"] == pytest.approx(expected, rel=0.05)
    for sound in ("normal(650, 100)", "uniform(0, 1e6)", "exponential(0.0001)"):
        assert "conflict" not in notes_of(data, {"threshold": sound}, method, threshold=True)[1]


@pytest.mark.parametrize(("n", "top"), [(6, 1e12), (8, 1e17), (15, 1e34)])
def test_a_very_wide_uniform_has_both_modes_of_a_grid_and_is_named(n, top):
    t = stats.weibull_min.ppf((np.arange(n) + 0.5) / n, 2, scale=1000)
    fit, said = notes_of({"t": t}, {"scale": f"uniform(0, {top})"})
    log_scale = np.linspace(2, np.log(top), 6001)[:, None]
    log_shape = np.linspace(-8, 3, 500)
    with np.errstate(all="ignore"):
        life = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
        heights = sum(map(life.logpdf, t)) + log_scale + stats.norm.logpdf(log_shape, 0, 2.5)
    far = special.softmax(heights)[log_scale[:, 0] > 12].sum()
    assert 0.05 < far < 0.95
    error = np.sqrt(far * (1 - far) / 1000)
    assert (fit.draws["Intercept"] > 12).mean() == pytest.approx(far, abs=4 * error)
    assert "The width of the prior on scale is setting the answer" in said


def test_a_wide_uniform_that_the_data_rule_out_is_not_named():
    assert not notes_of(WEIBULL, {"scale": "uniform(0, 1e9)"})[1]


def test_a_doubt_quotes_the_median_of_the_fit_and_not_a_lesser_mode():
    data = {"t": [36, 48, 141, 144], "failed": [1, 1, 1, 0], "n": [1, 1, 1, 27]}
    fit, said = notes_of(data, {"B10": "uniform(0, 1e7)"}, failed="failed", count="n")
    quoted = float(re.search(r"B10 then moves from (\S+) to", said)[1])
    assert quoted == pytest.approx(np.median(fit.life().quantile(0.1).draws), rel=0.3)


def test_a_posterior_that_passes_the_range_of_floats_is_warned_of():
    """The rate is gamma(0.001, 30,000), so half of it lies below exp(-700)."""
    data = {"t": [1000], "failed": [0], "n": [30]}
    given = {"failed": "failed", "count": "n", "fixed": {"shape": 1}}
    assert "beyond what a float" in notes_of(data, {"rate": "gamma(0.001, 0.001)"}, **given)[1]
    assert "float" not in notes_of(data, {"rate": "gamma(0.5, 0.001)"}, **given)[1]
