"""A doubt goes with every answer, and its remedy leads to the right one."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relstan as rs
from benchmarks.goodness import chart_table, path_table, repair_table

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")


def only_doubt(fit):
    (doubt,) = fit._doubts
    return doubt.text


def median(quantity):
    return quantity.summary()["Median"].to_numpy()


@pytest.fixture(scope="module")
def designs():
    p = (np.arange(60) + 0.5) / 60
    life = np.r_[stats.weibull_min.ppf(p, 3.5, 0, 1000), stats.weibull_min.ppf(p, 1.3, 0, 1500)]
    return pd.DataFrame(
        {"t": life.clip(max=1500), "failed": life < 1500, "design": np.repeat(["A", "B"], 60)}
    )


def weibull(formula, data, **keywords):
    return rs.Model(formula, data, family="weibull", **keywords)


def test_a_doubt_reaches_answers_plots_reports_files_and_json(designs, tmp_path, cli):
    with pytest.warns(rs.RelstanWarning, match="Doubt: .*vary="):
        fit = weibull("t ~ design", designs, failed="failed").fit(seed=1)
    text, life = only_doubt(fit), fit.life({"design": "A"})
    fit.save(tmp_path / "fit.nc")
    assert text in rs.load(tmp_path / "fit.nc").notes
    for answer in (life.mean(), rs.series(life, life).reliability(9), fit.forecast(9)):
        assert text in answer.notes and "Doubt: " in str(answer)
    for ax in (fit.plot(), life.plot(), life.quantile(0.1).plot()):
        assert any("spread across design" in mark.get_text() for mark in ax.texts)
    designs.to_csv(tmp_path / "d.csv", index=False)
    command = ["fit", tmp_path / "d.csv", "t ~ design", "--family=weibull", "--failed=failed"]
    assert json.loads(cli(*command, "--json")[1])["doubts"][0]["check"] == "spread across design"
    assert json.loads(cli(*command, "--json", "--no-check-assumptions")[1])["doubts"] == []


def test_the_remedy_for_unequal_shapes_finds_the_better_b10(designs):
    text = only_doubt(weibull("t ~ design", designs, failed="failed").fit(seed=1))
    vary = json.loads(re.search(r"vary=(\{.*?\})", text)[1].replace("'", '"'))
    fit = weibull("t ~ design", designs, failed="failed", vary=vary).fit(seed=1)
    truth = stats.weibull_min.ppf(0.1, [3.5, 1.3], 0, [1000, 1500])
    assert median(fit.life({"design": ["A", "B"]}).quantile(0.1)) == pytest.approx(truth, rel=0.06)
    assert not fit._doubts


def test_the_remedy_for_a_prior_in_conflict():
    data = {"t": [470, 820, 1060, 1250, 1420, 1500], "failed": [1] * 5 + [0], "n": [1] * 5 + [25]}
    columns, priors = {"failed": "failed", "count": "n"}, {"B2": "between(1245, 1654)"}
    text = only_doubt(
        weibull("t ~ 1", data, **columns, priors=priors | {"shape": "between(2, 4)"}).fit(seed=1)
    )
    assert "conflict" in text and "leave it out of priors=" in text
    alone = weibull("t ~ 1", data, **columns).fit(seed=1).life().reliability(1500)
    assert median(alone) == pytest.approx(25 / 30, abs=0.02)


def test_a_prior_can_conflict_with_no_failures():
    data, priors = {"t": [3000], "failed": [0], "n": [40]}, {"B10": "between(300, 600)"}
    model = weibull("t ~ 1", data, failed="failed", count="n", priors=priors, fixed={"shape": 2})
    assert "conflict" in only_doubt(model.fit(seed=1))


def test_the_remedy_for_trials():
    years = np.repeat([2, 5, 8, 12, 16, 20], 200)
    trials = {
        "years": years,
        "failed": np.resize(np.arange(200) + 0.5, 1200) / 200
        < stats.weibull_min.cdf(years, 2, 0, 30),
    }
    assert "one_shot=True" in " ".join(
        weibull("years ~ 1", trials, failed="failed").fit(seed=1).notes
    )
    fit = weibull("years ~ 1", trials, failed="failed", one_shot=True).fit(seed=1)
    assert median(fit.life().reliability(10)) == pytest.approx(np.exp(-1 / 9), abs=0.005)
    assert not fit._doubts


def test_the_remedy_for_a_bent_relation():
    x, z = np.repeat([1.0, 2, 3, 4], 25), np.tile(stats.norm.ppf((np.arange(25) + 0.5) / 25), 4)
    data = {"x": x, "t": np.exp(8 - 2 * x + 0.25 * x**2 + 0.3 * z)}
    text = only_doubt(rs.Model("t ~ x", data, family="lognormal").fit(seed=1))
    term = re.search(r"Add (\S+) to the formula", text)[1]
    fit = rs.Model(f"t ~ x + {term}", data, family="lognormal").fit(seed=1)
    assert median(fit.life({"x": 0}).quantile(0.5)) == pytest.approx(np.exp(8), rel=0.03)


def test_the_remedy_for_a_flat_unit():
    data = path_table(np.random.default_rng(1), slowest=0)
    text = only_doubt(rs.DegradationModel("y ~ hours", data, id="unit", limit=10).fit(seed=1))
    rest = rs.DegradationModel("y ~ hours", data[data.unit != "seal 14"], id="unit", limit=10)
    b10 = median(rest.fit(seed=1).life().quantile(0.1))
    assert "units, seal 14 does" in text
    assert float(re.search(r"to (\d+)\.$", text)[1]) == pytest.approx(b10, rel=0.03)
    assert b10 == pytest.approx(3000 * np.exp(-1.28 * 0.15), rel=0.1)


def test_the_remedy_for_an_odd_system():
    data, columns = (
        repair_table(np.random.default_rng(1), worst=6),
        {"id": "pump", "event": "event"},
    )
    text = only_doubt(rs.RepairModel("age ~ 1", data, **columns).fit(seed=1))
    assert "pump 0 (" in text and "(1 | pump)" in text
    fit = rs.RepairModel("age ~ (1 | pump)", data, **columns).fit(seed=1)
    low, high = fit.repairs(100, {"pump": "pump 0"}).summary()[["LB", "UB"]].to_numpy()[0]
    assert low < 36 < high and not fit._doubts


def test_a_step_in_shipments_is_dated_and_sized():
    table = chart_table(np.random.default_rng(1), 42, 1500, (190, 300), 30, 1.6)
    fit = rs.WarrantyModel(table, family="weibull", ages="interval", length=36).fit(seed=1)
    month, ratio = re.search(r"from (\w+ \d+) on come back at (\S+)", only_doubt(fit)).groups()
    assert abs((pd.Period(month, "M") - pd.Period("2023-07", "M")).n) <= 2
    assert float(ratio) == pytest.approx((190 / 300) ** 1.6, abs=0.15)


def test_late_reports_are_not_taken_for_better_shipments():
    table = chart_table(np.random.default_rng(1), delay=1.5)
    fit = rs.WarrantyModel(table, family="weibull", ages="interval").fit(seed=1)
    assert "delay" in only_doubt(fit)


def test_progressive_removals_of_one_unit_are_offered_their_keyword():
    data = {"t": [3.0, 5, 8, 11, 15, 21], "removed": [1, 0, 1, 0, 0, 1]}
    with pytest.warns(rs.RelstanWarning, match="suspensions='removed'"):
        weibull("t ~ 1", data)
    model = rs.Model("t ~ 1", data, family="exponential", suspensions="removed")
    mean = model.fit("mle").life().mean().summary()["Mode"].item()
    assert mean == pytest.approx((63 + 3 + 8 + 21) / 6, rel=1e-4)


def test_readings_by_calendar_year_are_told_to_become_ages():
    data = path_table(np.random.default_rng(1)).assign(year=lambda d: 2010 + d.hours / 125)
    fit = rs.DegradationModel("y ~ year", data, id="unit", limit=10).fit("laplace", seed=1)
    assert any("begins at 2010" in note and "Subtract" in note for note in fit.notes)


def test_only_an_answer_beyond_the_data_rests_on_the_tail(fluid_fit):
    life = fluid_fit.life({"kv": [20, 38]})
    assert median(life.quantile(0.5))[0] > 2 * 2324  # the oldest unit
    assert not any("tail" in note for note in life.quantile(0.5).notes)
    assert any("tail" in note for note in fluid_fit.life({"kv": 38}).reliability(500).notes)


def test_trials_that_zigzag_are_doubted():
    data = {"years": [2, 5, 10, 15, 20], "n": 60, "bad": [2, 40, 5, 45, 10]}
    fit = weibull("years ~ 1", data, tested="n", count="bad").fit(seed=1)
    assert "shares failed" in [doubt.check for doubt in fit._doubts]


def test_one_bad_month_is_named_and_is_no_step():
    table, bad = (chart_table(np.random.default_rng(1), 12, scales=(s, s)) for s in (60, 25))
    table.iloc[4] = bad.iloc[4]
    fit = rs.WarrantyModel(table, family="weibull", ages="interval").fit(seed=1)
    assert "shipments of May 2021 are" in " ".join(fit.notes)
    assert "shipments alike" not in [doubt.check for doubt in fit._doubts]


def test_a_shape_that_dips_in_the_middle_is_varied_by_level():
    kv, p = np.repeat([10, 20, 40], 30), np.tile((np.arange(30) + 0.5) / 30, 3)
    data = {"kv": kv, "t": stats.weibull_min.ppf(p, np.repeat([4, 1, 4], 30), 0, 1e6 / kv**2)}
    assert "vary={'shape': 'C(kv)'}" in only_doubt(weibull("t ~ log(kv)", data).fit(seed=1))
    data["t"] = stats.weibull_min.ppf(p, 4, 0, 1e6 / kv**2)
    assert "Write log(kv) for kv" in only_doubt(weibull("t ~ kv", data).fit(seed=1))


def test_repairs_that_renew_are_doubted():
    ages = np.cumsum(100 * np.random.default_rng(1).weibull(4, (15, 8)), axis=1)
    data = {"age": ages.ravel(), "pump": np.repeat(range(15), 8)}
    fit = rs.RepairModel("age ~ 1", data, id="pump").fit("laplace", seed=1)
    assert "imperfect=True" in fit._doubts[0].text


def test_the_phases_of_a_growth_test_are_not_taken_for_systems():
    hours = 10 * np.arange(1.0, 25) ** 1.6
    model = rs.RepairModel("hours ~ 1", {"hours": hours, "phase": np.repeat([1, 2, 3], 8)})
    assert not model._data_cautions
    assert rs.RepairModel("hours ~ 1", {"hours": hours, "rig": [1, 2, 3] * 8})._data_cautions


@pytest.mark.parametrize("gap", [0.5, 2, 5])
def test_a_prior_that_the_data_outweigh_has_the_p_value_of_its_distance_from_them(gap):
    t = np.exp(3 + stats.norm.ppf((np.arange(400) + 0.5) / 400))
    priors = {"Intercept": f"normal({3 + gap}, 1)"}
    fit = rs.Model("t ~ 1", {"t": t}, family="lognormal", priors=priors).fit(seed=1)
    assert any("conflict" in note for note in fit.notes) == (gap == 5)
    p = fit.goodness_of_fit().loc["prior", "p_value"]
    assert stats.norm.isf(p / 2) == pytest.approx(gap, abs=0.05)


@pytest.mark.parametrize("n", [12_000, 45_000])
def test_a_slight_bend_in_many_rows_is_tested_on_them_all(n):
    rng = np.random.default_rng(n)
    x, line = rng.random(n), stats.norm.rvs(scale=0.5, size=n, random_state=rng)
    y = x + 0.35 * (x - 0.5) ** 2 + line
    fit = rs.Model("t ~ x", {"t": np.exp(y), "x": x}, family="lognormal").fit(seed=1)
    straight, curved = (np.polyfit(x, y, degree, full=True)[1][0] for degree in (1, 2))
    statistic = fit.goodness_of_fit().loc["trend in x", "statistic"]
    assert statistic == pytest.approx(n * np.log(straight / curved), rel=0.25)
    assert "bends away" in only_doubt(fit)


@pytest.mark.parametrize("option", [{}, {"defective": True}, {"mixture": 2}])
def test_with_no_failures_a_prior_on_a_b_life_is_advised_only_where_it_is_taken(option):
    fit = weibull("t ~ 1", {"t": [1000], "failed": [0]}, failed="failed", **option).fit(seed=1)
    assert ("prior on a B-life" in " ".join(fit.notes)) == (not option)
