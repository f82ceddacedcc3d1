"""Adaptive independence Metropolis, and when the default takes it."""

import numpy as np
import pytest
from scipy import special, stats

import relstan as rs
from relstan.inference.adaptive.student_mixture import StudentMixture

pytestmark = pytest.mark.filterwarnings("ignore:.*prior is (partly )?setting")

SHARES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
NONE_FAILED = {"t": [1000], "failed": [0], "n": [40]}


def few(**keywords):
    return rs.Model("t ~ 1", NONE_FAILED, family="weibull", failed="failed", count="n", **keywords)


def assert_follows(draws, values, masses, ess=1500):
    """The draws' quantiles must hold their shares of the masses, to within four errors."""
    below = [masses[values < point].sum() for point in np.quantile(draws, SHARES)]
    assert (np.abs(below - SHARES) < 4 * np.sqrt(SHARES * (1 - SHARES) / ess)).all()


def test_a_mixture_of_ts_has_scipys_density_and_its_fit_finds_the_parts():
    means, scales = (
        np.array([[0.0, 0], [8, 3]]),
        np.array([[[1, 0.8], [0.8, 1]], np.diag([4, 0.25])]),
    )
    mixture, rng = (
        StudentMixture(np.array([0.3, 0.7]), means, scales, 5.0),
        np.random.default_rng(1),
    )
    x = mixture.draw(20_000, rng)
    parts = [stats.multivariate_t(m, s, df=5).pdf(x) for m, s in zip(means, scales, strict=True)]
    assert mixture.log_density(x) == pytest.approx(np.log(0.3 * parts[0] + 0.7 * parts[1]))
    fitted = StudentMixture(np.full(2, 0.5), means + 1, np.array([np.eye(2)] * 2), 5.0)
    for _ in range(30):
        fitted = fitted.refitted(x, np.full(len(x), 1 / len(x)))
    assert fitted.weights == pytest.approx([0.3, 0.7], abs=0.015)
    assert fitted.means == pytest.approx(means, abs=0.08)
    assert fitted.scales == pytest.approx(scales, rel=0.08, abs=0.04)


def test_the_default_is_nuts_unless_the_posterior_is_bent_and_nuts_means_nuts(fluid_fit):
    assert fluid_fit.method == "nuts"
    assert few().fit(seed=1).method == "aim"
    for fit in (few().fit("nuts", seed=1), few().fit(seed=1, target_accept=0.95)):
        assert fit.method == "nuts" and fit.to_arviz().sample_stats["n_steps"].min() >= 1


def test_what_reads_the_statistics_of_a_default_fit_still_runs(tmp_path):
    fit = few().fit(seed=1, chains=3, draws=700)
    assert len(fit.draws) == 2100 and fit.summary()["Rhat"].max() < 1.01
    assert not fit.to_arviz().sample_stats["diverging"].any()
    fit.save(tmp_path / "fit.nc")
    assert rs.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert few().fit(seed=1, chains=3, draws=700).draws.equals(fit.draws)


def test_aim_refuses_batches():
    data = {"t": np.arange(1, 13), "lot": np.arange(12) % 4}
    with pytest.raises(rs.RelstanError, match="no effects of batches"):
        rs.Model("t ~ (1 | lot)", data, family="weibull").fit("aim")


@pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
@pytest.mark.parametrize("scales", [(600, 1000), (800, 800)])
def test_overlapping_weibulls_have_the_posterior_of_weighted_prior_draws(scales):
    """That includes the arm in which one component is empty, which is far from the mode."""
    rng, n = np.random.default_rng(2), 600_000
    t = np.repeat(scales, 15) * rng.weibull(3, 30)
    priors = {"Intercept": "normal(6.5, 1)", "shape": "lognormal(1, 0.4)"}
    fit = rs.Model("t ~ 1", {"t": t}, family="weibull", mixture=2, priors=priors).fit(seed=1)
    assert fit.method == "aim"
    first, log_scale = rng.random(n), rng.normal(6.5, 1, (2, n))
    weight, shape = np.array([first, 1 - first]), rng.lognormal(1, 0.4, (2, n))
    lives = stats.weibull_min(shape, scale=np.exp(log_scale))
    masses = special.softmax(sum(np.log((weight * lives.pdf(x)).sum(axis=0) + 1e-300) for x in t))
    assert 1 / np.square(masses).sum() > 3000
    draws = fit.draws
    assert_follows(draws[["weight[1]", "weight[2]"]].min(axis=1), weight.min(axis=0), masses, 1000)
    highest = draws[["Intercept[1]", "Intercept[2]"]].max(axis=1)
    assert_follows(highest, log_scale.max(axis=0), masses, 1000)


@pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
@pytest.mark.parametrize("option", ["threshold", "defective"])
def test_an_option_that_two_failures_cannot_fix_has_the_posterior_of_weighted_prior_draws(option):
    rng, n = np.random.default_rng(3), 1_000_000
    data = {"t": [300, 700, 1000], "failed": [1, 1, 0], "n": [1, 1, 10]}
    prior = {"threshold": "uniform(0, 300)", "defective": "beta(1, 1)"}[option]
    priors = {"Intercept": "normal(7, 2)", "shape": "lognormal(0, 1)", option: prior}
    keywords = {"failed": "failed", "count": "n", "priors": priors, option: True}
    fit = rs.Model("t ~ 1", data, family="weibull", **keywords).fit("aim", seed=1)
    values = {"Intercept": rng.normal(7, 2, n), "shape": rng.lognormal(0, 1, n)}
    values[option] = rng.random(n) * (300 if option == "threshold" else 1)
    life = stats.weibull_min(
        values["shape"], values.get("threshold", 0), np.exp(values["Intercept"])
    )
    share = values.get("defective", 1)
    with np.errstate(all="ignore"):
        density = share**2 * life.pdf(300) * life.pdf(700) * (1 - share * life.cdf(1000)) ** 10
    masses = np.nan_to_num(density) / np.nansum(density)
    for name, drawn in values.items():
        assert_follows(fit.draws[name], drawn, masses)


@pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
def test_a_varying_shape_with_no_failures_has_the_posterior_of_weighted_prior_draws():
    rng, n, x = np.random.default_rng(4), 400_000, np.arange(8) % 3 / 2 - 7 / 16
    priors = {
        "Intercept": "normal(4, 25)",
        "log_shape": "normal(0, 2.5)",
        "log_shape:x": "normal(0, 2.5)",
    }
    data = {"t": np.full(8, 50), "failed": np.zeros(8), "x": x}
    keywords = {"failed": "failed", "vary": {"shape": "x"}, "priors": priors}
    fit = rs.Model("t ~ 1", data, family="weibull", **keywords).fit(seed=1)
    level, log_shape, slope = rng.normal([4, 0, 0], [25, 2.5, 2.5], (n, 3)).T
    with np.errstate(over="ignore"):
        hazard = sum(np.exp(np.exp(log_shape + slope * v) * (np.log(50) - level)) for v in x)
    for name, drawn in {"Intercept": level, "log_shape": log_shape, "log_shape:x": slope}.items():
        assert_follows(fit.draws[name], drawn, special.softmax(-hazard), ess=2500)


def test_mass_that_the_first_proposal_never_reaches_is_found(tmp_path):
    (tmp_path / "slab.stan").write_text(
        """parameters { vector[3] x; }
        model { target += log_mix(0.1, normal_lpdf(x | 0, 5), normal_lpdf(x | 0, 0.05)); }"""
    )
    draws = rs.StanModel(tmp_path / "slab.stan").fit("aim", seed=1).draws
    is_far = np.linalg.norm(draws[["x[1]", "x[2]", "x[3]"]], axis=1) > 1
    assert is_far.mean() == pytest.approx(0.1 * stats.chi(3, scale=5).sf(1), abs=0.025)
