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
        ({"scale": "half_cauchy(25)"}, np.log(500), 2 * stats.halfcauchy.sf(20)),
        ({"scale": "pareto(1, 1)"}, np.log(20), stats.pareto.sf(20, 1)),
    ],
    ids=["lognormal", "cauchy", "half_cauchy", "pareto"],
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
