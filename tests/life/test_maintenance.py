"""Renewals, spares, budgets, availability and importance, against closed forms and simulation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import relstan as rs
from relstan.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
WEAR = rs.Life("weibull", 1000, shape=2.5)


def values(quantity):
    return quantity.draws[0]


def convolved(cdf, t, n=4000):
    """The renewal equation by the Riemann-Stieltjes rule of Xie (1989)."""
    at, half, m = cdf(np.arange(n + 1) * t / n), cdf((np.arange(n) + 0.5) * t / n), np.zeros(n + 1)
    m[0] = at[0] / (1 - at[0])
    for i in range(1, n + 1):
        m[i] = at[i] * (1 + m[0]) + half[i - 1 : 0 : -1] @ np.diff(m[:i]) - half[0] * m[i - 1]
        m[i] /= 1 - half[0]
    return m[-1]


def agrees(draws, simulated):
    error = np.hypot(draws.std() / np.sqrt(draws.size), simulated.std() / np.sqrt(simulated.size))
    return abs(draws.mean() - simulated.mean()) < 4.5 * error and draws.std() == pytest.approx(
        simulated.std(), rel=0.06
    )


def simulated(ages, horizon, preventive=np.inf, length=np.inf, n=20_000):
    """The times of WEAR's failures and planned replacements, one unit at a time; inf for none."""
    rng, failures, planned = np.random.default_rng(5), [], []
    for age in ages:
        now, own = np.zeros(n), age
        while (now <= horizon).any():
            life = 1000 * ((own / 1000) ** 2.5 + rng.exponential(size=n)) ** 0.4
            now, own = now + np.maximum(np.minimum(life, preventive) - own, 0), 0
            counted = now <= min(horizon, length - age)
            failures.append(np.where(counted & (life < preventive), now, np.inf))
            planned.append(np.where(counted & (life >= preventive), now, np.inf))
    return np.array(failures), np.array(planned)


@pytest.mark.parametrize("shape", [0.15, 0.4, 1, 3, 400, 10_000])
def test_renewals_of_a_gamma_hold_from_far_below_the_median_to_hundreds_of_lives(shape):
    law = stats.gamma(shape)
    t = np.append(law.ppf([1e-9, 0.01, 0.5, 0.99]), shape * np.array([1.5, 2.01, 7.5, 30.3, 400.2]))
    exact = stats.gamma.cdf(t, shape * np.arange(1, 2500)[:, None]).sum(axis=0)
    assert values(rs.Life("gamma", 1, shape=shape).renewals(t)) == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize(
    "options",
    [{"threshold": True}, {"defective": True}, {"dead_on_arrival": True}, {"mixture": 2}],
    ids=lambda options: next(iter(options)),
)
def test_renewals_of_a_life_with_options(options):
    rng = np.random.default_rng(2)
    hours = np.append(20 + 10 * rng.weibull(0.9, 80), 100 * rng.weibull(12, 40))
    hours[:10] *= "dead_on_arrival" not in options
    data = {"hours": np.minimum(hours, 105), "failed": hours < 105}
    if "defective" in options:
        data["failed"] = hours < 60
    life = (
        rs.Model("hours ~ 1", data, family="weibull", failed="failed", **options)
        .fit(seed=1, draws=25, chains=2)
        .life()
    )
    for t in (45, 400):
        exact = convolved(lambda at: 1 - life.reliability(at).draws[0], t)
        assert values(life.renewals([0, t]))[1] == pytest.approx(exact, rel=3e-3)


def test_renewals_of_a_system_and_of_a_location_family():
    for life in (
        rs.parallel(WEAR, rs.Life("lognormal", 500, sigma=1)),
        rs.Life("normal", location=900, sigma=500),
    ):
        exact = convolved(lambda at, life=life: 1 - values(life.reliability(at)), 5000)
        assert values(life.renewals(5000)) == pytest.approx(exact, rel=3e-3)


def test_a_life_too_narrow_for_its_horizon_says_so():
    with pytest.warns(rs.RelstanWarning, match="too narrow"):
        rs.Life("lognormal", 1, sigma=1e-8).renewals(3.000001).summary()


@pytest.mark.parametrize(
    ("preventive", "length"), [(np.inf, np.inf), (600, np.inf), (np.inf, 1700), (800, 2000)]
)
def test_a_forecast_with_replacement_has_the_simulated_cost(preventive, length):
    ages, horizons = np.array([0, 100, 650, 1400, 1900]), [2500, 300]
    failures, planned = simulated(ages, 2500, preventive, length)
    prices = {"failure_cost": 7, "planned_cost": 2, "preventive_age": preventive, "length": length}
    draws = WEAR.forecast(horizons, ages, replace=True, seed=1, **prices).draws
    for found, until in zip(draws.T, horizons, strict=True):
        assert agrees(
            found, 7 * (failures <= until).sum(axis=0) + 2 * (planned <= until).sum(axis=0)
        )


def test_cover_and_cost_without_replacement():
    law, ages = stats.weibull_min(2.5, scale=1000), np.array([0, 500, 900, 1200])
    chances = 1 - law.sf(np.clip(ages + 400, None, np.maximum(ages, 1000))) / law.sf(ages)
    for count in (1, 30):
        draws = WEAR.forecast(400, ages, count, length=1000, failure_cost=3, seed=1).draws
        error = 3 * np.sqrt(count * chances @ (1 - chances) / draws.size)
        assert draws.mean() == pytest.approx(3 * count * chances.sum(), abs=4.5 * error)


def test_a_large_fleet_of_many_ages_and_conditions_has_each_units_own_chance():
    rng = np.random.default_rng(3)
    ages, scales = rng.uniform(0, 1500, 6000), rng.choice([1000, 3000], 6000)
    chances = -np.expm1((ages / scales) ** 4 - ((ages + 50) / scales) ** 4)
    draws = rs.Life("weibull", scales, shape=4).forecast(50, ages, replace=True, seed=1).draws
    assert agrees(draws, (rng.random((4000, 6000)) < chances).sum(axis=1))


def test_spares_are_the_least_stock_that_suffices():
    spares = rs.Life("exponential", 100).spares(250, count=4, service_level=0.9, seed=1)
    assert spares == stats.poisson(10).ppf(0.9)
    assert spares.service_level == pytest.approx(stats.poisson(10).cdf(spares), abs=0.01)
    stock, level = spares.plot().lines[0].get_data()
    assert level == pytest.approx(stats.poisson(10).cdf(stock), abs=0.015)
    assert f"{spares}" == json.dumps(spares) == "14"
    assert repr(pickle.loads(pickle.dumps(spares))) == repr(spares)


def test_a_discounted_budget_under_each_policy():
    ages, rate = [0, 300, 900], 1e-4
    asked = {"failure_cost": 9, "planned_cost": 2, "discount": rate, "annual_usage": 500, "seed": 1}
    failures, planned = simulated(ages, 2000, 700)
    budget = WEAR.budget(4, ages, preventive_age=700, **asked)
    for found, start in zip(budget.draws.T, (-1, 500, 1000, 1500), strict=True):
        end = max(start, 0) + 500
        worth = [
            np.where((t > start) & (t <= end), np.exp(-rate * t), 0).sum(axis=0)
            for t in (failures, planned)
        ]
        assert agrees(found, 9 * worth[0] + 2 * worth[1])
    assert budget.total.draws[:, 0] == pytest.approx(budget.draws.sum(axis=1))

    first, later = (np.exp(-rate * simulated(a, 1000)[0]).sum(axis=0) for a in (ages, [0, 0, 0]))
    blocks = 6 * (np.exp(-0.1) + np.exp(-0.2)) + 9 * (first + np.exp(-0.1) * later[::-1])
    assert agrees(WEAR.budget(4, ages, block_interval=1000, **asked).total.draws, blocks)


@pytest.mark.parametrize("rate", [0, 0.3])
def test_block_replacement_of_a_gamma_life(rate):
    def cost(interval):
        failures = integrate.quad(
            lambda t: np.exp(-rate * t) * (1 - np.exp(-2 * t)) / 2, 0, interval
        )[0]
        length = integrate.quad(lambda t: np.exp(-rate * t), 0, interval)[0]
        return (np.exp(-rate * interval) + 12 * failures) / length

    best, life = optimize.minimize_scalar(cost, bounds=(0.05, 5)), rs.Life("gamma", 1, shape=2)
    policy = life.block_replacement(1, 12, discount=rate).policy.iloc[0]
    assert policy.interval == pytest.approx(best.x, rel=0.01)
    assert [policy.cost, policy.cost_of_never] == pytest.approx(
        [best.fun, 12 / (2 + rate)], rel=2e-3
    )
    assert life.block_replacement(1, 3, discount=rate).policy.interval[0] == np.inf


def test_discounting_an_age_replacement():
    law, rate = stats.lognorm(0.4, scale=20), 0.1

    def cost(age):
        failed, kept = (
            law.expect(lambda t: np.exp(-rate * t), ub=age),
            np.exp(-rate * age) * law.sf(age),
        )
        return rate * (10 * failed + kept) / (1 - failed - kept)

    best = optimize.minimize_scalar(cost, bounds=(1, 30))
    policy = rs.Life("lognormal", 20, sigma=0.4).age_replacement(1, 10, discount=rate).policy
    assert policy.to_numpy()[0] == pytest.approx([best.x, best.fun, cost(900)], rel=1e-4)


@pytest.mark.parametrize("repair_shape", [0.5, 300])
@pytest.mark.parametrize("life_shape", [400, 3000])
def test_availability_with_gamma_times(life_shape, repair_shape):
    life, repair = (rs.Life("gamma", 1, shape=shape) for shape in (life_shape, repair_shape))
    t, n = life_shape * np.array([0, 1, 1.05, 2.2, 12]), np.arange(60)[:, None]
    cycles = n * (life_shape + repair_shape) + life_shape
    down = (stats.gamma.cdf(t, cycles) - stats.gamma.cdf(t, cycles + repair_shape)).sum(axis=0)
    assert 1 - values(life.availability(repair, t)) == pytest.approx(down, rel=0.01, abs=3e-6)
    assert values(life.availability(repair)) == pytest.approx(
        life_shape / (life_shape + repair_shape)
    )


def test_a_systems_parts_are_named_repaired_and_ranked():
    pump, valve, quick, slow = (rs.Life("exponential", scale) for scale in (100, 400, 5, 50))
    line = rs.series(pumps=rs.k_out_of_n(2, pump, pump, pump), valve=valve)

    def up(life, repair, t):
        return (life + repair * np.exp(-t / life - t / repair)) / (life + repair)

    for t in (30, None):
        p, v = up(100, 5, t or np.inf), up(400, 50, t or np.inf)
        found = line.availability({"pumps": quick, "valve": slow}, t)
        assert values(found) == pytest.approx((3 * p**2 - 2 * p**3) * v, rel=3e-4)
    p, v = np.exp(-30 / np.array([100, 400]))
    table = line.importance([30, 60]).summary().xs(30, level="time")
    assert list(table.index) == ["pumps 1", "pumps 2", "pumps 3", "valve"]
    assert table.Median.to_numpy() == pytest.approx(
        [*[2 * p * (1 - p) * v] * 3, 3 * p**2 - 2 * p**3]
    )
    with pytest.raises(rs.RelstanError, match="one for each of"):
        line.availability({"pumps": quick, "vlave": slow})


@pytest.fixture(scope="module")
def register():
    rng = np.random.default_rng(4)
    life, age = 1000 * rng.weibull(2.5, 40), rng.uniform(100, 1200, 40)
    return pd.DataFrame({"days": np.minimum(life, age), "failed": 1 * (life < age)})


def test_a_fits_answers_carry_each_draw_and_its_doubts(register):
    fit = rs.Model("days ~ 1", register, family="exponential", failed="failed").fit(
        seed=1, draws=250
    )
    life, scale = fit.life(), np.exp(fit.draws.Intercept.to_numpy())
    assert life.renewals(5000).draws[:, 0] == pytest.approx(5000 / scale, rel=3e-3)
    fleet = (register.failed == 0).sum()
    exact = np.random.default_rng(0).poisson(np.tile(fleet * 3000 / scale, 20))
    assert agrees(fit.forecast(3000, replace=True, seed=1).draws, exact)
    (doubt,) = (note for note in fit.notes if "does not describe" in note)
    answers = (
        life.renewals(9),
        life.spares(99),
        life.budget(2, failure_cost=1),
        life.availability(WEAR),
        rs.series(life, WEAR).importance(9),
    )
    assert all(doubt in answer.notes for answer in answers)
    assert values(life.renewals(pd.Timedelta(weeks=1))) == pytest.approx(values(life.renewals(7)))


def test_a_warranty_that_replaces_at_a_constant_rate_keeps_every_unit_at_risk():
    rng, lags = np.random.default_rng(1), np.subtract.outer(np.arange(8), np.arange(8)).T
    returns = np.where(lags >= 0, rng.poisson(1000 * np.exp(-0.1 * lags.clip(0)) * 0.095), np.nan)
    months = pd.period_range("2024-01", periods=8, freq="M").astype(str)
    chart = (
        pd.DataFrame(returns, months, months)
        .assign(shipped=1000)
        .rename_axis("month")
        .reset_index()
    )
    fit = rs.WarrantyModel(
        chart[["month", "shipped", *months]],
        family="exponential",
        ages="interval",
        first_period=1,
        length=10,
    ).fit(seed=1)
    found = fit.returns(5, shipments=[500], replace=True).draws.mean(axis=0)
    covered = 1000 * np.array([8, 8, 7, 6, 5]) + 500
    assert found == pytest.approx(covered * np.exp(-fit.draws.Intercept).mean(), rel=0.01)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: WEAR.renewals(-1), "0 or more"),
        (lambda: WEAR.renewals(1e9), "the limit is 10,000"),
        (lambda: WEAR.spares(-5), "horizon"),
        (lambda: WEAR.spares(1e9), "the limit is 10,000"),
        (lambda: WEAR.spares(10, service_level=95), "between 0 and 1"),
        (lambda: WEAR.spares(1e4, count=10**7), "a part of the fleet"),
        (lambda: WEAR.forecast(10, 0, preventive_age=5), "replace=True"),
        (lambda: WEAR.budget(3, failure_cost=1), "annual_usage="),
        (lambda: WEAR.budget(3, failure_cost=1, annual_usage=9, preventive_age=5), "planned_cost="),
        (lambda: WEAR.availability(8), "as a Life"),
        (lambda: WEAR.block_replacement(1, 5, discount=0.05), "0.05 / 8766"),
        (lambda: WEAR.spares(1, service_level=1 - 1e-7), "too rare"),
        (lambda: WEAR.importance(8), "rs.series"),
        (lambda: WEAR.age_replacement(1, 5, discount=-1), "discount"),
    ],
)
def test_a_question_with_no_answer_is_refused(ask, words):
    with pytest.raises(rs.RelstanError, match=words):
        ask()


def test_the_command_gives_the_librarys_answers(register, tmp_path, capsys):
    register.to_csv(tmp_path / "r.csv", index=False)
    fit = rs.Model("days ~ 1", tmp_path / "r.csv", family="weibull", failed="failed").fit(
        seed=1, draws=200
    )
    flags = (
        "--family weibull --failed failed --seed 1 --draws 200 --format json --renewals 3000 "
        "--spares 365 --fleet 0x20 500x5 --budget 2 --failure-cost 5 --planned-cost 1 "
        "--age-replacement --block-replacement --forecast 900 --replace --availability "
        "--repair-time exponential scale=20"
    )
    main(["fit", str(tmp_path / "r.csv"), "days ~ 1", *flags.split()])
    found, life, seed = json.loads(capsys.readouterr().out)["answers"], fit.life(), fit._run.stream
    assert found["spares"]["policy"][0]["stock"] == life.spares(365, [0, 500], [20, 5], seed=seed)
    assert found["block_replacement"]["policy"][0]["interval"] == pytest.approx(
        life.block_replacement(1, 5).policy.interval[0]
    )
    wanted = {
        "renewals": life.renewals(3000),
        "forecast": fit.forecast(900, replace=True, failure_cost=5, seed=seed),
        "total": life.budget(2, [0, 500], [20, 5], failure_cost=5, seed=seed).total,
        "availability": life.availability(rs.Life("exponential", 20)),
    }
    for name, answer in wanted.items():
        assert found[name]["rows"][0]["Mean"] == pytest.approx(answer.draws.mean())


def test_a_worn_out_unit_needs_some_time_to_fail():
    draws = WEAR.forecast([0, 4e-3, 1], 1e6, 1000, replace=True, seed=1).draws.mean(axis=0)
    hazard = 2.5e-3 * 1000**1.5
    assert draws == pytest.approx(-1000 * np.expm1(-hazard * np.array([0, 4e-3, 1])), rel=0.01)


def test_a_poor_normal_approximation_is_noted_beside_the_mode():
    data = {"years": [2, 4.5, 5], "failed": [1, 1, 0], "n": [1, 1, 30]}
    life = (
        rs.Model("years ~ 1", data, family="weibull", failed="failed", count="n")
        .fit("mle", seed=1)
        .life()
    )
    spares, first = life.spares(1, 5, 30, seed=1), life.forecast(1, 5, 30, seed=1)
    assert spares.demand.summary().Mode.iloc[0] == pytest.approx(
        first.summary().Mode.iloc[0], rel=0.05
    )
    assert spares.demand.draws.mean() > 3 * first.summary().Mode.iloc[0]
    assert "approximation is poor" in " ".join(spares.notes)


def test_past_returns_replacements_may_have_failed_already():
    rows = [[1000, *[np.nan] * k, 100, 200, 200, 180][:5] for k in range(4)]
    months = [f"2024-0{k}" for k in range(1, 5)]
    chart = pd.DataFrame(rows, columns=["shipped", *months]).assign(month=months)
    model = rs.WarrantyModel(
        chart[["month", "shipped", *months]], family="weibull", ages="interval", first_period=1
    )
    fit = model.fit("mle", seed=1)
    scale, shape = np.exp(fit.summary().Mode[["Intercept", "log_shape"]])
    life, wanted = rs.Life("weibull", scale, shape=shape), 0
    for age, returns in zip(
        [4, 3, 2, 1], (np.array([100, 200, 200, 180][:n]) for n in (4, 3, 2, 1)), strict=True
    ):
        since = age - np.arange(age) - 0.5
        wanted += returns @ (values(life.renewals(since + 1)) - values(life.renewals(since)))
        wanted += life.forecast(1, age, 1000 - returns.sum(), replace=True, seed=1).draws.mean()
    assert fit.returns(1, replace=True).summary().Mode.iloc[0] == pytest.approx(wanted, rel=0.01)
