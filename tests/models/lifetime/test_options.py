"""Thresholds, shares, mixtures, truncation, spells and offsets, against a likelihood from SciPy."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from reference import ROOT, scipy_life
from scipy import optimize, special, stats

import relstan as rs

OPTIONS = ["threshold", "defective", "dead_on_arrival", "mixture", "truncated_at", "id"]
OPTIONS += ["offset", "entry", "vary"]
REFUSED = {("threshold", "id"), ("truncated_at", "id")}
GOMPERTZ = ROOT / "tests/fixtures/gompertz.stan"


class Truth:
    """One model with any of the options, written out from its definition."""

    def __init__(self, options, family="weibull", parts=2):
        self.has, self.family = set(options).__contains__, family
        self.shape = {"lognormal": "sigma", GOMPERTZ: "eta"}.get(family, "shape")
        self.parts = parts if self.has("mixture") else 1
        self.values = {"x": -0.5, f"log_{self.shape}:g": 0.2 * self.has("vary")}
        for name, value in [("threshold", 30), ("defective", 0.7), ("dead_on_arrival", 0.1)]:
            self.values |= {name: value} if self.has(name) else {}
        weights = {1: [1], 2: [0.4, 0.6], 3: [0.3, 0.3, 0.4]}[self.parts]
        for i, weight in enumerate(weights):
            component = {
                "Intercept": 4 + 1.6 * i,
                self.shape: 0.4 if family == "lognormal" else 2.2 + i,
            }
            self.values |= {self.row(n, i): v for n, v in (component | {"weight": weight}).items()}

    def row(self, name, i):
        return name if self.parts == 1 else f"{name}[{i + 1}]"

    def curves(self, t, units, values):
        """Return F(t) and f(t). Where there are spells, x is 0 until the age of 40."""
        speed = np.exp(-values["x"] * units.x - self.has("offset") * units.o)
        age = np.maximum(t - values.get("threshold", 0), 0)
        exposure = age * speed
        if self.has("id"):
            early = np.exp(-self.has("offset") * units.o)
            exposure = np.minimum(t, 40) * early + np.maximum(t - 40, 0) * speed
            speed = np.where(t > 40, speed, early)
        cdf = pdf = 0
        for i in range(self.parts):
            shape = values[self.row(self.shape, i)] * np.exp(
                values.get(f"log_{self.shape}:g", 0) * units.g
            )
            scale, weight = (
                np.exp(values[self.row("Intercept", i)]),
                values.get(self.row("weight", i), 1),
            )
            life = (
                stats.gompertz(shape, scale=scale)
                if self.family == GOMPERTZ
                else scipy_life(self.family, scale, **{self.shape: shape})
            )
            with np.errstate(all="ignore"):
                cdf, pdf = (
                    cdf + weight * life.cdf(exposure),
                    pdf + weight * np.nan_to_num(life.pdf(exposure)) * speed,
                )
        dead, share = values.get("dead_on_arrival", 0), values.get("defective", 1)
        return dead + (1 - dead) * share * cdf, (1 - dead) * share * pdf

    def units(self, n=500, seed=0):
        rng, end = np.random.default_rng(seed), 150 * 5.0 ** (self.parts - 1)
        units = pd.DataFrame({"x": rng.integers(2, size=n), "g": rng.integers(2, size=n)})
        units["o"], kind = rng.uniform(-0.2, 0.2, n), rng.integers(5, size=n)
        chance, low, high = rng.random(n), np.zeros(n), np.full(n, 1e5)
        for _ in range(60):
            early = self.curves((low + high) / 2, units, self.values)[0] < chance
            low, high = (
                np.where(early, (low + high) / 2, low),
                np.where(early, high, (low + high) / 2),
            )
        t = np.where(high < 1e-9, 0, high)
        before, between = (kind == 0) & (t < 35), (kind == 1) & (t > 0) & (t > 40)
        units["lower"] = np.select([t > end, before, between], [end, 0, t // 10 * 10], t)
        units["upper"] = np.select([t > end, before, between], [np.inf, 35, t // 10 * 10 + 10], t)
        units["entry"] = np.where((kind == 2) & self.has("entry"), 38.0, 0)
        units["cutoff"] = np.where(
            np.isin(kind, [2, 3]) & self.has("truncated_at"), 0.8 * end, np.inf
        )
        units["n"] = rng.integers(1, 3, n)
        return units[(t >= units.entry) & (t <= units.cutoff)].reset_index(drop=True)

    def log_likelihood(self, units, values):
        def cdf(t):
            return np.where(np.isinf(t), 1, self.curves(np.minimum(t, 1e9), units, values)[0])

        chance = cdf(units.upper) - np.where(units.lower > 0, cdf(units.lower), 0)
        exact = (units.lower == units.upper) & (units.upper > 0)
        chance = np.where(exact, self.curves(units.lower, units, values)[1], chance)
        seen = cdf(units.cutoff) - np.where(units.entry > 0, cdf(units.entry), 0)
        with np.errstate(all="ignore"):
            return np.log(chance / seen) @ units.n

    def model(self, units):
        has, data = self.has, units
        keywords = {n: True for n in ("threshold", "defective", "dead_on_arrival") if has(n)}
        keywords |= {"truncated_at": "cutoff"} if has("truncated_at") else {}
        keywords |= {"vary": {self.shape: "g"}} if has("vary") else {}
        if has("id"):
            keywords["id"], stepped = "unit", (units.lower >= 40)
            first = units[stepped].assign(x=0, lower=40.0, upper=np.inf, cutoff=np.inf)
            last = units.assign(x=units.x * stepped, entry=np.where(stepped, 40, units.entry))
            data = (
                pd.concat([last, first])
                .rename_axis("unit")
                .reset_index()
                .sample(frac=1, random_state=1)
            )
        formula = "lower ~ x" + " + offset(o)" * has("offset")
        columns = {"upper": "upper", "entry": "entry", "count": "n"}
        with warnings.catch_warnings(
            action="ignore"
        ):  # of the columns that an option leaves unused
            return rs.Model(
                formula, data, family=self.family, mixture=self.parts, **columns, **keywords
            )


def assert_is_the_maximum(truth):
    units = truth.units()
    with warnings.catch_warnings(action="ignore"):
        fit = truth.model(units).fit("mle", seed=1)
        aic = rs.compare([fit])["log_likelihood"].item()
    found, run = fit.summary()["Mode"].to_dict(), fit._run
    height = truth.log_likelihood(units, found)
    rows = run.problem.observations()
    pointwise = rows.count @ run.problem.pointwise(rows.term, run.result.optimum.estimates[None])
    assert [fit.log_likelihood, aic, pointwise.item()] == pytest.approx([height] * 3, abs=1e-5)
    assert 0 <= height - truth.log_likelihood(units, truth.values) < 20
    if not truth.has("id"):
        at = units.head(3)
        reliability = fit.life(at).reliability(70).summary()["Mode"]
        assert list(reliability) == pytest.approx(list(1 - truth.curves(70, at, found)[0]))


@pytest.mark.parametrize("options", list(combinations(OPTIONS, 2)), ids="+".join)
def test_each_pair_of_options_has_scipys_likelihood_or_is_refused_by_name(options):
    truth = Truth(options)
    if options not in REFUSED:
        return assert_is_the_maximum(truth)
    with pytest.raises(rs.RelstanError) as refusal:
        truth.model(truth.units())
    assert all(f"{name}=" in str(refusal.value) for name in options)
    return None


@pytest.mark.parametrize("family", ["lognormal", "gamma", "exp_power", GOMPERTZ])
@pytest.mark.parametrize(
    "options", [("threshold", "defective", "dead_on_arrival", "entry"), ("mixture", "id")]
)
def test_other_families_take_the_options_together(family, options):
    if family == GOMPERTZ:  # its density does not start from 0, so a threshold has no maximum
        options = options[options[0] == "threshold" :]
    assert_is_the_maximum(Truth(options, family))


def test_three_components_are_found_in_order():
    assert_is_the_maximum(Truth(["mixture"], parts=3))


@pytest.mark.parametrize(
    "options", [["mixture"], ["threshold", "defective"], ["id", "dead_on_arrival"]]
)
@pytest.mark.filterwarnings("ignore:The failures may not have levelled")
def test_a_default_fit_covers_the_truth_and_is_saved_whole(options, tmp_path):
    truth = Truth(options)
    fit = truth.model(truth.units(250)).fit(seed=1)
    table = fit.summary(0.999)
    for row in table.index.intersection(list(truth.values)):
        assert table.loc[row, "LB"] < truth.values[row] < table.loc[row, "UB"], row
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.log_likelihood == pytest.approx(fit.log_likelihood)


def weak_population():
    """Thirty early failures among 4,000, which have not quite levelled off."""
    t = 40 * stats.weibull_min(0.5).ppf((np.arange(30) + 0.5) / 30.5)
    return pd.DataFrame({"t": [*t, 1400], "f": [1] * 30 + [0], "n": [1] * 30 + [3970]})


def test_the_ridge_out_to_a_share_of_one_is_covered_and_named():
    data = weak_population()
    intercept, shape, logit = np.ix_(
        np.linspace(1, 70, 500), np.linspace(-2.6, 0.3, 110), np.linspace(-6, 7, 220)
    )
    shape, log_t = np.exp(shape), np.log(data.t[:30]).to_numpy()
    w = shape * (log_t - intercept)
    height = (np.log(shape) + w - np.exp(w)).sum(axis=2, keepdims=True) + 30 * special.log_expit(
        logit
    )
    height = height + 3970 * np.log1p(
        special.expit(logit) * np.expm1(-np.exp(shape * (np.log(1400) - intercept)))
    )
    height += (
        stats.norm(7, 25).logpdf(intercept)
        + stats.norm(0, 2.5).logpdf(np.log(shape))
        + stats.logistic.logpdf(logit)
    )
    ridge = special.softmax(height)[..., logit.ravel() > special.logit(0.05)].sum()
    priors = {"Intercept": "normal(7, 25)"}
    model = rs.Model(
        "t ~ 1", data, family="weibull", failed="f", count="n", defective=True, priors=priors
    )
    # A chain visits the ridge in rare long stays, so 4,000 draws tell its mass only to 35%.
    for method, draws, slack in [("nuts", 25_000, 0.35), ("quadrature", None, 0.05)]:
        fit = model.fit(method, seed=1, draws=draws)
        assert (fit.draws["defective"] > 0.05).mean() == pytest.approx(ridge, rel=slack)
        assert "levelled off" in fit.notes[0]


def test_tied_first_failures_leave_a_proper_threshold_and_no_mle():
    t = np.round(50 + 30 * stats.weibull_min(0.5).ppf((np.arange(40) + 0.5) / 40))
    model = rs.Model("t ~ 1", {"t": t}, family="weibull", threshold=True)
    fit = model.fit(seed=1)
    assert 49 < fit.draws["threshold"].median() < fit.draws["threshold"].max() <= 49.5
    assert "tied" in fit.notes[0]
    with pytest.raises(rs.RelstanError, match="keeps rising toward the first failure"):
        model.fit("mle")


def test_a_threshold_pressed_against_the_first_failure_warns_and_an_interval_mends_it():
    """Under exact times, nearly a third of this posterior lies within 1e-13 of the failure."""
    data = {"t": [59.5, 100, 100], "failed": [1, 0, 0], "by": [60.5, np.inf, np.inf]}
    priors = {"Intercept": "normal(4, 25)", "log_sigma": "normal(0, 2.5)"}
    keywords = {"family": "lognormal", "threshold": True, "priors": priors}
    with pytest.warns(rs.RelstanWarning, match="threshold equals the first failure"):
        rs.Model("t ~ 1", data, failed="failed", **keywords).fit(seed=1)

    draws = rs.Model("t ~ 1", data, upper="by", **keywords).fit(seed=1).draws
    rng, n = np.random.default_rng(1), 2_000_000
    mu, log_sigma = rng.normal([4, 0], [25, 2.5], (n, 2)).T
    threshold = rng.uniform(0, 60.5, n)
    with np.errstate(divide="ignore"):
        after = np.log(np.maximum(np.array([[59.5], [60.5], [100]]) - threshold, 0))
    before, by, alive = stats.norm.sf((after - mu) / np.exp(log_sigma))
    masses = (before - by) * alive**2
    for name, values in {"Intercept": mu, "log_sigma": log_sigma, "threshold": threshold}.items():
        for share in (0.1, 0.5, 0.9):
            below = masses[values < draws[name].quantile(share)].sum() / masses.sum()
            assert below == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 1000))


def test_a_share_takes_a_range_and_has_the_beta_posterior():
    data = {"t": [0, 5, 7, 9], "n": [3, 6, 6, 5]}
    keywords = {"family": "exponential", "count": "n", "dead_on_arrival": True}
    model = rs.Model("t ~ 1", data, priors={"dead_on_arrival": "between(2%, 20%)"}, **keywords)
    a, b = model._problem.priors.placed[1].prior.arguments
    assert stats.beta(a, b).interval(0.9) == pytest.approx((0.02, 0.2))
    row = model.fit("quadrature", seed=1).summary().loc["dead_on_arrival"]
    assert [row["LB"], row["UB"]] == pytest.approx(
        stats.beta(a + 3, b + 17).interval(0.95), rel=0.02
    )
    with pytest.raises(rs.RelstanError, match="dead_on_arrival=True"):
        rs.Model("t ~ 1", data, family="exponential", count="n")


def test_one_population_is_not_split_in_silence_and_ties_draw_no_spike():
    t = 100 * stats.weibull_min(2).ppf((np.arange(60) + 0.5) / 60)
    with pytest.warns(rs.RelstanWarning) as said:
        rs.Model("t ~ 1", {"t": t}, family="weibull", mixture=2).fit(seed=1, draws=300, warmup=150)
    assert any(
        "nearly empty" in str(w.message) or "more than one mode" in str(w.message) for w in said
    )
    two = np.concatenate([t, 12 * t**0.3 * 10, [t[3]] * 3])
    table = rs.Model("t ~ 1", {"t": two}, family="weibull", mixture=2).fit("mle").summary()
    assert table.loc["weight[1]", "Mode"] == pytest.approx(63 / 123, abs=0.03)


def test_truncation_that_shows_only_the_early_slope_says_so():
    t = 100 * ((np.arange(40) + 0.5) / 40) ** 0.5
    with pytest.warns(rs.RelstanWarning) as said:
        rs.Model("t ~ 1", {"t": t, "by": 100}, family="weibull", truncated_at="by").fit(seed=1)
    assert any("leave the scale to the prior" in str(warning.message) for warning in said)


SPELLS = pd.DataFrame(
    {
        "unit": list("aabbc"),
        "start": [0, 10, 0, 10, 0],
        "stop": [10, 25, 10, 18, 7],
        "f": [0, 1, 0, 1, 1],
    }
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [0, 8, 0, 10, 0]}, r"overlap in rows 0 \(a\), 1"),
        ({"f": [0, 1, 1, 0, 1]}, r"after its failure in rows 2 \(b\), 3"),
    ],
)
def test_faulty_spells_are_named(change, message):
    with pytest.raises(rs.RelstanError, match=message):
        rs.Model(
            "stop ~ 1",
            SPELLS.assign(**change),
            family="weibull",
            failed="f",
            entry="start",
            id="unit",
        )


@pytest.mark.filterwarnings("ignore:The density is far from normal")
def test_a_gap_is_rest_and_spells_without_an_id_are_questioned():
    keywords = {"family": "weibull", "failed": "f", "entry": "start"}
    with pytest.warns(rs.RelstanWarning, match="read as rest"):
        model = rs.Model("stop ~ 1", SPELLS.assign(start=[0, 14, 0, 10, 0]), id="unit", **keywords)
    assert "3 units in 5 spells" in str(model)
    best = optimize.minimize(
        lambda p: -stats.weibull_min(p[0], scale=p[1]).logpdf([21, 18, 7]).sum(), [2, 15]
    )
    assert model.fit("mle").log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    with pytest.warns(rs.RelstanWarning, match="pass id='unit'"):
        rs.Model("stop ~ 1", SPELLS, **keywords)
