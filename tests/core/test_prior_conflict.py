"""Where the data outweigh a prior, the p-value is the prior's chance of a lower density."""

import numpy as np
import pytest
from scipy import stats

import relstan as rs

SCORES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
WAYS = [("auto", True), ("laplace", True), ("laplace", False), ("map", True)]


def p_value(log_scale, priors, method, jacobian):
    data = {"t": np.exp(log_scale + 0.3 * SCORES)}
    model = rs.Model("t ~ 1", data, family="lognormal", priors=priors, jacobian=jacobian)
    fit = model.fit(method, seed=1)
    assert not any("conflict" in note for note in fit.notes)
    return fit.goodness_of_fit().loc["prior", "p_value"]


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
def test_flat_priors_are_doubted_where_the_answer_runs_to_their_bound(end, runs_to_the_bound):
    data = {"t": np.minimum(WEIBULL["t"], end), "failed": WEIBULL["t"] < end}
    priors = {"scale": "uniform(0, 1e6)", "shape": "uniform(0, 100)"}
    fit = rs.Model("t ~ 1", data, family="weibull", failed="failed", priors=priors).fit(seed=1)
    assert (fit.life().quantile(0.632).summary()["Median"].item() > 1e4) == runs_to_the_bound
    assert any("conflict" in note for note in fit.notes) == runs_to_the_bound
