"""Claims against quadrature, against lifetimes, and against what simulated units go on to claim."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from programmes import AS_OF, MONTH, listed, next_year, programme
from scipy import integrate, stats

import relstan as rs

pytestmark = pytest.mark.filterwarnings("ignore::relstan.RelstanWarning")
ALL = {"lag": (2, 0.7), "delay": (1, 0.9), "usage": (1500, 0.5), "limit": 30_000}
QUICK = {"seed": 1, "check_assumptions": False}


def holds(quantity, truth):
    low, high = quantity.summary(0.999)[["LB", "UB"]].to_numpy().T
    return bool(((low <= truth) & (truth <= high) & (high < 2 * low)).all())


@pytest.fixture(scope="module", params=["age", "usage"])
def world(request):
    every, claims, covered, call = programme(1, n=40_000, wear=request.param, better=1.5, **ALL)
    return (
        rs.ClaimsModel(listed(every), claims, terms="plant", **call).fit("laplace", **QUICK),
        covered,
        call,
    )


def test_the_three_lognormals_are_recovered_from_a_biased_sample(world):
    table = world[0].summary(0.999)
    for name in ("lag", "delay", "usage"):
        for part, truth in zip(("median", "sigma"), ALL[name], strict=True):
            assert table.loc[f"{name}_{part}", "LB"] < truth < table.loc[f"{name}_{part}", "UB"]


def test_the_answers_hold_what_the_units_go_on_to_claim(world, tmp_path):
    world[0].save(tmp_path / "fit.nc")
    fit, covered = rs.load(tmp_path / "fit.nc"), world[1]
    coming, later = next_year(covered), covered[covered.reported > AS_OF]
    assert holds(fit.returns(12).total, len(coming))
    assert holds(
        fit.returns(12, cost=True, by="plant").total, coming.groupby("plant").cost.sum().to_numpy()
    )
    assert holds(fit.unreported(), (later.failed <= AS_OF).sum())
    assert holds(fit.liability(cost=True), later.cost.sum())
    assert holds(fit.per_unit(), len(covered) / 40_000)
    assert fit.returns(3).summary().index.tolist() == ["Jan 2023", "Feb 2023", "Mar 2023"]


def test_another_cover_is_the_integral_over_usage(world):
    fit, wear = world[0], world[2]["wear"]
    p = fit.summary()["Mode"]
    life, rate = (
        stats.weibull_min(p["shape"], scale=np.exp(p["Intercept"])),
        stats.lognorm(p["usage_sigma"], scale=p["usage_median"]),
    )

    def failed(u):
        return rate.pdf(u) * life.cdf(min(48, 50_000 / u) * (u if wear == "usage" else 1))

    exact = integrate.quad(failed, 1, 60_000, points=[50_000 / 48, 3000])[0]
    found = fit.per_unit(length=48, usage_limit=50_000, by="plant").summary()["Mode"]
    assert found["east"] == pytest.approx(exact, rel=1e-3)
    at, age = ({"miles": 2000}, 24 * 2000) if wear == "usage" else ({}, 24)
    assert fit.life({"plant": "east"} | at).reliability(24).summary()[
        "Mode"
    ].item() == pytest.approx(life.sf(age))


def test_the_rows_likelihoods_add_up_to_the_programs(world):
    run = world[0]._run
    seen, best = run.problem.observations(), run.result.optimum.estimates[None]
    assert seen.count @ run.problem.pointwise(seen.term, best)[:, 0] == pytest.approx(
        world[0].log_likelihood, abs=1e-4
    )


def test_the_likelihood_is_that_written_with_scipy():
    every, claims, _, call = programme(2, n=6000, lag=(3, 0.5), delay=(0.3, 1.0))
    fit = rs.ClaimsModel(listed(every), claims, **call).fit("mle", **QUICK)
    p, d = fit.summary()["Mode"], claims.merge(listed(every))
    life = stats.weibull_min(p["shape"], scale=np.exp(p["Intercept"]))
    lag, delay = (stats.lognorm(p[f"{n}_sigma"], scale=p[f"{n}_median"]) for n in ("lag", "delay"))
    total = 0
    for law, start, end in [
        (lag, "shipped", "sold"),
        (life, "sold", "failed"),
        (delay, "failed", "reported"),
    ]:
        t = (d[end] - d[start]).dt.days / MONTH
        total += np.log(
            np.where(
                t * MONTH > 2.5, law.pdf(t), law.cdf(t + 0.5 / MONTH) - law.cdf(t - 0.5 / MONTH)
            )
        ).sum()
    edges = np.arange(0, 25, 0.004)
    masses = [
        np.diff(law.cdf(np.minimum(edges, most)))
        for law, most in [(lag, 99), (life, 24), (delay, 99)]
    ]
    claimed = np.convolve(np.convolve(masses[0], masses[1]), masses[2]).cumsum()
    ages = ((AS_OF - every.shipped[~every.serial.isin(d.serial)]).dt.days + 0.5) / MONTH
    total += np.log1p(-np.interp(ages, 0.004 * (np.arange(len(claimed)) + 2), claimed)).sum()
    assert fit.log_likelihood == pytest.approx(total, abs=0.15)


@pytest.mark.parametrize(
    "keywords",
    [
        {"family": "lognormal"},
        {"family": "exponential"},
        {"defective": True, "fixed": {"defective": 0.4}},
        {"vary": {"shape": "plant"}},
    ],
)
def test_with_no_lag_or_delay_it_is_a_model_of_lifetimes(keywords):
    every, claims, _, call = programme(3, n=4000, scale=40, length=12)
    found = rs.ClaimsModel(listed(every), claims, terms="plant", **call | keywords).fit(
        "mle", **QUICK
    )
    d = listed(every).merge(claims, how="left")
    days = (d.failed - d.shipped).dt.days.clip(lower=0.25)
    d = d.assign(
        months=days.fillna(np.minimum((AS_OF - d.shipped).dt.days + 0.5, 12 * MONTH)) / MONTH,
        failed=days.notna(),
    )
    exact = rs.Model(
        "months ~ plant",
        d[["months", "failed", "plant"]],
        failed="failed",
        **{"family": "weibull"} | keywords,
    )
    table = exact.fit("mle", **QUICK).summary()
    assert ((found.summary()["Mode"] - table["Mode"]).abs() < 0.1 * table["SD"]).all()


def test_a_mixture_is_recovered():
    early = lambda day: np.where(np.random.default_rng(9).random(len(day)) < 0.04, 0.02, 1)  # noqa: E731
    every, claims, covered, call = programme(4, shape=2, delay=(1, 0.7), pace=early)
    fit = rs.ClaimsModel(listed(every), claims, mixture=2, **call).fit("laplace", **QUICK)
    assert fit.summary().loc["weight[1]", "Mode"] == pytest.approx(0.04, abs=0.008)
    assert holds(fit.returns(12).total, len(next_year(covered)))


def test_the_units_own_sale_dates_are_used_only_if_they_are_complete():
    every, claims, covered, call = programme(5, lag=(5, 0.8), delay=(1, 0.7))
    units = listed(every).assign(sold=every.sold.where(every.sold <= AS_OF))
    whole = rs.ClaimsModel(units, claims.drop(columns="sold"), **call).fit("laplace", **QUICK)
    assert whole.summary().loc["lag_median", "Mode"] == pytest.approx(5, rel=0.02)
    assert holds(whole.returns(12).total, len(next_year(covered)))
    registered = units.assign(sold=units.sold.where(units.serial % 3 == 0))
    partial = rs.ClaimsModel(registered, claims, **call).fit("laplace", **QUICK)
    assert "cannot mean unsold" in " ".join(partial.notes)
    assert holds(partial.returns(12).total, len(next_year(covered)))


@pytest.mark.parametrize("period", ["%Y-%m", "%G-W%V"])
def test_counts_by_period_give_the_fit_of_serial_numbers(period):
    every, claims, _, call = programme(6, lag=(3, 0.5), better=1.5)
    exact = (
        rs.ClaimsModel(listed(every), claims, terms="plant", **call).fit("mle", **QUICK).summary()
    )
    units = listed(every).assign(shipped=every.shipped.dt.strftime(period))
    counted = units.groupby(["shipped", "plant"], as_index=False).size()
    model = rs.ClaimsModel(
        counted,
        claims.merge(listed(every)).drop(columns="serial"),
        terms="plant",
        count="size",
        **call | {"id": None},
    )
    assert (
        (model.fit("mle", **QUICK).summary()["Mode"] - exact["Mode"]).abs() < 0.3 * exact["SD"]
    ).all()


def test_shipments_to_come_add_their_expected_claims():
    every, claims, _, call = programme(7)
    fit = rs.ClaimsModel(listed(every), claims, **call).fit("mle", **QUICK)
    added = np.diff(
        [fit.returns(12, shipments=s).total.summary()["Mode"].item() for s in (None, [100_000])]
    )
    ages = 365 / MONTH - np.linspace(0, 31 / MONTH, 30)
    assert added == pytest.approx(
        100_000 * (1 - fit.life().reliability(ages).summary()["Mode"].mean()), rel=2e-3
    )


def test_money_has_the_spread_of_the_costs():
    every, claims, _, call = programme(8, n=3000)
    fit = rs.ClaimsModel(listed(every), claims, **call).fit("laplace", **QUICK)
    count, money = fit.returns(1).draws[:, 0], fit.returns(1, cost=True).draws[:, 0]
    exact = (
        count.mean() * claims.cost.var() * (1 + count.mean() / len(claims))
        + count.var() * claims.cost.mean() ** 2
    )
    assert money.var() == pytest.approx(exact, rel=0.08)


def test_each_faulty_claim_is_named_and_leaves_the_fit_alone():
    every, claims, _, call = programme(9, n=4000, **ALL)
    day, n = pd.Timedelta(days=1), len(claims)
    free = every[~every.serial.isin(claims.serial)].nsmallest(2, "shipped")
    first = claims.nsmallest(1, "reported").iloc[0].to_dict()
    faults = {
        "has no unit": first | {"serial": -5},
        "is a duplicate": first,
        "second claim": first
        | {"failed": first["failed"] + day, "reported": first["reported"] + day},
        "before its sale": first | {"serial": free.serial.iloc[0], "failed": first["sold"] - day},
        "outside the cover": first | {"serial": free.serial.iloc[1], "miles": 30_001},
        "after as_of": first | {"reported": AS_OF + day},
    }
    untidy = pd.concat([claims, pd.DataFrame(faults.values())], ignore_index=True)
    clean, fit = (
        rs.ClaimsModel(listed(every), c, **call).fit("mle", **QUICK) for c in (claims, untidy)
    )
    for row, words in enumerate(faults, start=n):
        assert [note for note in fit.notes if words in note and f"row {row}:" in note], words
    assert fit.log_likelihood == pytest.approx(clean.log_likelihood)
    claims.loc[3, "reported"] = claims.failed[3] - day
    with pytest.warns(rs.RelstanWarning, match="row 3: a report is before its failure"):
        rs.ClaimsModel(listed(every), claims, **call)


def two_channels(rng, n):
    return rng.lognormal(np.where(rng.random(n) < 0.5, -0.5, 1.5), 0.25)


@pytest.mark.parametrize(
    ("world", "left_out", "said"),
    [
        ({"lag": two_channels}, None, "sales lag is not lognormal"),
        ({"delay": two_channels}, None, "reporting delay is not lognormal"),
        (
            {"usage": lambda rng, n: 500 * two_channels(rng, n), "limit": 40_000},
            None,
            "usage rate is not lognormal",
        ),
        (
            {"pace": lambda day: np.where((day > 151) & (day < 181), 0.45, 1)},
            None,
            "shipments of Jun 2021",
        ),
        ({"pace": lambda day: np.where(day > 365, 1.8, 1)}, None, "Shipments from"),
        ({"delay": (2, 0.6), "n": 60_000}, "reported", "delay in reporting"),
    ],
)
def test_a_broken_assumption_is_a_doubt(world, left_out, said):
    every, claims, _, call = programme(10, **world)
    model = rs.ClaimsModel(
        listed(every),
        claims.drop(columns=left_out or []),
        **call | dict.fromkeys([left_out] if left_out else []),
    )
    assert said in " ".join(model.fit("laplace", seed=1).notes)


def test_a_season_and_a_failed_backtest_are_found():
    every, claims, _, call = programme(11, n=40_000)
    fit = rs.ClaimsModel(
        listed(every), claims[(claims.failed.dt.month < 7) | (claims.index % 2 == 0)], **call
    ).fit("laplace", seed=1)
    assert (fit.goodness_of_fit().loc[["calendar months", "backtest"], "p_value"] < 1e-4).all()
    sound = rs.ClaimsModel(listed(every), claims, **call).fit("laplace", seed=1)
    table = sound.backtest(4, 0.999)
    assert table["observed"].sum() == (claims.failed >= "2022-09-01").sum()
    assert table["observed"].between(table["LB"], table["UB"]).all()


def test_the_report_has_the_backtest_the_reserve_and_every_plot(world, tmp_path):
    page = world[0].report(tmp_path / "report.html", cost=True).read_text()
    assert all(
        words in page for words in ("Backtest", "incurred but not reported", "all claims to come")
    )
    assert page.count("<figure") == 4 and "could not" not in page
    assert len(world[0].plot("distributions")) == 3
    plt.close("all")


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        (
            lambda u, c, k: (u, c.assign(cost=c.cost.mask(c.index == c.index[3], 1e5)), k),
            "far above the rest",
        ),
        (lambda u, c, k: (u, c, k | {"length": 1095}), "91 years"),
        (lambda u, c, k: (u, c, k | {"usage_limit": 3e7}), "in one unit"),
        (
            lambda u, c, k: (u, c[c.reported > AS_OF - 8 * MONTH * pd.Timedelta(days=1)], k),
            "begin abruptly",
        ),
        (
            lambda u, c, k: (u, c.assign(failed=c.failed.mask(c.serial % 3 == 0, c.reported)), k),
            "on the day of its failure",
        ),
        (
            lambda u, c, k: (
                u.assign(sold=u.true_sale.where(u.serial.isin(c.serial) | (u.serial % 3 > 0))),
                c,
                k,
            ),
            "seems to lack dates",
        ),
    ],
)
def test_a_slip_in_the_exports_is_named(slip, said, recwarn):
    every, claims, _, call = programme(2, n=20_000, **ALL)
    units = listed(every).assign(true_sale=every.sold.where(every.sold <= AS_OF))
    rs.ClaimsModel(units.assign(sold=units.true_sale), claims, **call)
    assert said not in " ".join(str(each.message) for each in recwarn)
    units, claims, call = slip(units, claims, call)
    with pytest.warns(rs.RelstanWarning, match=said):
        rs.ClaimsModel(units, claims, **call)


def test_a_cost_that_rises_with_age_is_doubted():
    every, claims, _, call = programme(2, n=20_000)
    dearer = claims.cost * (
        0.5 + (claims.failed - claims.serial.map(every.set_index("serial").shipped)).dt.days / 365
    )
    fit = rs.ClaimsModel(listed(every), claims.assign(cost=dearer), **call).fit("laplace", seed=1)
    assert "cost rises with the age" in " ".join(fit.notes)
