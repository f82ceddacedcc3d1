"""Plots, checks, reports, comparisons, modes, fleets and commands, with the field options."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_options import Truth, weak_population

import relstan as rs
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.plots.against_data import plotting_positions
from relstan.models.lifetime.plots.kinds import LIFETIME_PLOTS
from relstan.models.lifetime.plots.levels import split_levels
from relstan.models.lifetime.predict.nonparametric import estimate_reliability

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
COMBINED = [
    ("threshold", "offset"),
    ("defective", "dead_on_arrival"),
    ("mixture", "truncated_at", "entry"),
    ("id", "dead_on_arrival", "entry"),
]


@pytest.mark.parametrize("options", COMBINED, ids="+".join)
def test_a_right_model_lies_on_its_plots_and_passes_its_checks(options, tmp_path):
    truth = Truth(options)
    fit = truth.model(truth.units(900).assign(n=1)).fit("laplace", seed=1, draws=25)
    levels = split_levels(fit._run)
    for i in range(len(levels.data)):
        t, failed = plotting_positions(levels.steps(i))
        life = levels.population.distribution(np.array([i]))
        fitted = np.exp(life.log_curve("failure", np.log(t)[:, None])).mean(axis=1)
        assert np.abs(failed - fitted).max() < 0.08
    checks = fit.goodness_of_fit()
    assert checks["p_value"].min() > 0.002
    assert ("spread across x" in checks.index) == ("id" not in options)
    for kind in LIFETIME_PLOTS.keys() - ({"predictive"} if "id" in options else set()):
        fit.plot(kind)
    page = fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.count("<figure") >= 6 and ("P(exists)" in page) == ("defective" in options)


@pytest.mark.parametrize("option", ["defective", "mixture"])
def test_a_missing_option_is_named_and_ranked_below(option):
    units = Truth([option]).units(600)
    fits = [
        Truth(chosen).model(units).fit("laplace", seed=1, draws=100) for chosen in ([], [option])
    ]
    assert option in rs.compare(fits).index[0]
    assert fits[0].goodness_of_fit().loc["family", "p_value"] < 1e-4
    assert any(f"{option}=" in note for note in fits[0].notes)


def test_the_estimate_under_right_truncation_is_lynden_bells():
    rng = np.random.default_rng(0)
    t, cutoff = 10 * rng.weibull(1.5, 400), rng.uniform(5, 20, 400)
    t, cutoff = np.sort(t[t < cutoff]), cutoff[t < cutoff][np.argsort(t[t < cutoff])]
    at_risk = ((t <= t[:, None]) & (cutoff >= t[:, None])).sum(axis=1)
    expected = np.append(np.cumprod((1 - 1 / at_risk)[:0:-1])[::-1], 1)
    steps = estimate_reliability(Lifetimes(t, t, 1 + 0 * t, 0 * t, cutoff), lambda t: t / 12)
    failed = 1 - steps.reliability
    assert failed / failed[-1] == pytest.approx(expected, rel=2e-3)


def two_modes(n=400):
    """A weak seal in 30%, and wear past a threshold of 40."""
    rng = np.random.default_rng(2)
    seal = np.where(rng.random(n) < 0.3, 20 * rng.weibull(1.5, n), np.inf)
    ends = np.array([seal, 40 + 50 * rng.weibull(2, n), np.full(n, 120)])
    return pd.DataFrame({"t": ends.min(0), "cause": np.array(["seal", "wear", ""])[ends.argmin(0)]})


def test_each_mode_takes_options_of_its_own(cli, tmp_path):
    data, options = two_modes(), {"defective": {"seal": True}, "threshold": {"wear": True}}
    fit = rs.ModesModel("t ~ 1", data, mode="cause", family="weibull", **options).fit(
        "mle", draws=9
    )
    seal, wear = (fit.summary().loc[mode, "Mode"] for mode in ("seal", "wear"))
    alone = data.assign(cause=data.cause == "wear")
    alone = rs.Model("t ~ 1", alone, failed="cause", family="weibull", threshold=True).fit("mle")
    assert wear["threshold"] == pytest.approx(alone.summary().loc["threshold", "Mode"])
    first = stats.weibull_min(seal["shape"], scale=np.exp(seal["Intercept"]))
    second = stats.weibull_min(wear["shape"], wear["threshold"], np.exp(wear["Intercept"]))
    failed = 1 - (1 - seal["defective"] * first.cdf(90)) * second.sf(90)
    share = seal["defective"] * first.expect(second.sf, ub=90) / failed
    assert fit.shares([10, 90]).summary()["Mode"].tolist() == pytest.approx(
        [1, share, 0, 1 - share]
    )
    fit.plot(), fit.plot("hazard")

    data.to_csv(tmp_path / "modes.csv", index=False)
    command = ["fit", tmp_path / "modes.csv", "t ~ 1", "--family", "weibull", "--mode", "cause"]
    command += ["--mode-option", "[seal] defective", "--mode-option", "[wear] threshold"]
    modes = json.loads(cli(*command, "--method", "mle", "--json")[1])["modes"]
    assert modes["seal"]["summary"]["defective"]["Mode"] == pytest.approx(seal["defective"])
    assert "defective" not in modes["wear"]["summary"]


def test_a_caution_about_the_data_is_said_once_and_goes_with_each_mode(tmp_path):
    data = two_modes(100).assign(count=np.arange(100) % 4 + 1)
    with pytest.warns(rs.RelstanWarning, match="looks like a count"):
        model = rs.ModesModel("t ~ 1", data, mode="cause", family="weibull")
    model.fit("mle").save(tmp_path / "fit.nc")
    fit = rs.load(tmp_path / "fit.nc")
    for each in (fit, *fit.fits.values()):
        (said,) = (note for note in each.notes if "looks like a count" in note)
        assert said.startswith("Column 'count'")


def test_modes_join_spells_and_refuse_what_does_not_factor():
    data, keywords = two_modes(100).assign(start=0.0), {"mode": "cause", "family": "weibull"}
    early = data[data.t > 15].assign(t=15.0, cause="")
    spells = pd.concat([data.assign(start=15.0 * (data.t > 15)), early]).reset_index(names="unit")
    joined = rs.ModesModel("t ~ 1", spells, id="unit", entry="start", **keywords).fit("mle")
    whole = rs.ModesModel("t ~ 1", data, **keywords).fit("mle")
    assert joined.log_likelihood == pytest.approx(whole.log_likelihood)
    counts = [each.forecast(20, seed=1).summary()["Mode"].item() for each in (joined, whole)]
    assert counts[0] == pytest.approx(counts[1], rel=1e-5)
    joint = {"truncated_at": "start", "dead_on_arrival": True, "one_shot": True, "tested": "start"}
    for name, value in joint.items():
        with pytest.raises(rs.RelstanError, match=f"{name}=.* cannot be used with failure modes"):
            rs.ModesModel("t ~ 1", data, **keywords, **{name: value})


def test_fleets_methods_and_the_command_line(cli, tmp_path):
    truth = Truth(["defective", "dead_on_arrival"])
    units = truth.units(400)[["lower", "upper", "x", "g"]]
    keywords = {"family": "weibull", "upper": "upper", "defective": True, "dead_on_arrival": True}
    asked = {"method": "laplace", "at": {"x": 0}, "b_lives": [30, 95], "workers": 1, "seed": 1}
    table = rs.fit_groups("lower ~ x", units, by="g", **asked, **keywords).set_index("quantity")
    assert table.loc["defective", "Estimate"].between(0.6, 0.8).all()
    assert np.isinf(table.loc["B95", "Estimate"]).all() and "infinite" in table["message"].iloc[0]
    methods = rs.Model("lower ~ x", units, **keywords).compare_methods(["laplace", "sir"], seed=1)
    means = [fit.draws["defective"].mean() for fit in methods.fits.values()]
    assert np.ptp(means) < 0.01

    units.to_csv(tmp_path / "units.csv", index=False)
    flags = "--family weibull --upper upper --defective --dead-on-arrival --method mle --json"
    flags += " --at x=0,1 --from-ages 0 40 --b-life 30 95"
    answer = json.loads(cli("fit", tmp_path / "units.csv", "lower ~ x", *flags.split())[1])
    assert [row["Mode"] == "inf" for row in answer["answers"]["b_life"]["rows"]] == [False, True]


def test_residuals_stay_on_the_diagonal_beside_a_curved_ridge():
    keywords = {"family": "weibull", "failed": "f", "count": "n", "defective": True}
    ax = rs.Model("t ~ 1", weak_population(), **keywords).fit(seed=1).plot("residuals")
    x, y = ax.lines[-2].get_data()
    assert np.median(y / x) == pytest.approx(1, abs=0.2)
