"""Warranty forecasts: python benchmarks/warranty.py [--replicates N] [coverage] [speed]

`coverage` simulates charts with their futures, and prints how often 90% intervals hold the future.
`speed` times a chart of 120 months and ten million units against the insulating-fluid fit.
Exits with 1 if a coverage is further from 90% than chance explains, or the ratio is above 30.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import relstan as rs

AHEAD, LEVEL, MOST_RATIO = 12, 0.9, 30
CASES = {  # family, true life, months, units a month, warranty's length
    "few returns": ("weibull", stats.weibull_min(1.5, scale=100), 8, 300, None),
    "many returns": ("weibull", stats.weibull_min(1.4, scale=110), 18, 1200, None),
    "recorded for 12 months": ("lognormal", stats.lognorm(1.5, scale=150), 24, 1000, 12),
}


def simulate(life, months, units, length, rng):
    """Return a chart, and the returns of each coming month if shipping goes on as before."""
    n = months + AHEAD
    labels = pd.period_range("2015-01", periods=n + 1, freq="M").astype(str)
    cells = np.full((n, n + 1), np.nan)
    for i in range(n):
        chances = np.diff(life.cdf(np.arange(min(n - i, length or n) + 1)))
        returns = rng.multinomial(units, [*chances, 1 - chances.sum()])[:-1]
        cells[i, i + 1 : i + 1 + len(returns)] = returns
    chart = pd.DataFrame(cells[:months, 1 : months + 1], columns=labels[1 : months + 1])
    chart.insert(0, "shipped", units)
    chart.insert(0, "month", labels[:months])
    return chart, np.nansum(cells[:, months + 1 :], axis=0)


def model(chart, family, length=None):
    return rs.WarrantyModel(chart, family=family, ages="interval", length=length, cumulative=False)


def coverage(replicates):
    rows = {}
    for number, (name, (family, life, months, units, length)) in enumerate(CASES.items()):
        rng, found = np.random.default_rng(number), []
        for seed in range(replicates):
            chart, future = simulate(life, months, units, length, rng)
            fit = model(chart, family, length).fit(seed=seed, engine="embedded")
            returns = fit.returns(AHEAD, shipments=units)
            table = pd.concat([returns.summary(LEVEL).iloc[[0, -1]], returns.total.summary(LEVEL)])
            true = [future[0], future[-1], future.sum()]
            covered = (table["LB"] <= true) & (true <= table["UB"])
            flagged = (fit.by_shipment()["flag"] != "").any()
            found.append([np.nansum(chart.iloc[:, 2:]), *covered, flagged])
        rows[name] = np.mean(found, axis=0)
    columns = ["returns", "next month", "twelfth month", "total", "false flags"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    error = np.sqrt(LEVEL * (1 - LEVEL) / replicates)
    print(f"{replicates} charts each; a standard error is {error:.3f}\n{table.round(3)}")
    # A single month's small count makes its interval, with both ends included, hold more than 90%.
    is_low = (table[columns[1:4]] < LEVEL - 3 * error).any(axis=None)
    return not is_low and (table["total"] < LEVEL + 3 * error).all()


def speed():
    life, fluid = stats.weibull_min(1.4, scale=400), rs.datasets.load("insulating_fluid")
    chart, _ = simulate(life, 120, 83_334, None, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        chart.to_csv(path := Path(folder) / "chart.csv", index=False)

        def small(seed):
            rs.Model("minutes ~ log(kv)", fluid, family="gamma").fit(seed=seed, engine="embedded")

        def large(seed):
            model(path, "weibull").fit(seed=seed, engine="embedded").returns(AHEAD).summary()

        seconds = np.array([[timed(job, seed) for job in (small, large)] for seed in range(6)])
    fluid_time, chart_time = np.median(seconds[1:], axis=0)  # the first round loads libraries
    ratio = chart_time / fluid_time
    print(
        f"fluid {fluid_time:.2f} s; chart, with its forecast, {chart_time:.2f} s; ratio {ratio:.1f}"
    )
    return ratio <= MOST_RATIO


def timed(job, seed):
    start = time.perf_counter()
    job(seed)
    return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["speed", "coverage"])
    parser.add_argument("--replicates", type=int, default=400)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", rs.RelstanWarning)
    jobs = {"speed": speed, "coverage": lambda: coverage(flags.replicates)}
    passed = [jobs[name]() for name in flags.names]
    sys.exit(not all(passed))
