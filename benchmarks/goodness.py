"""The level and power of goodness_of_fit: python benchmarks/goodness.py [--replicates N] [NAME ...]

Prints how often each check rejects at 5%, and how often the fit gets the note of a gross misfit.
Exits with 1 if a right model is rejected more often than chance explains.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import relstan as rs

WEIBULL, LOGNORMAL = stats.weibull_min(1.5, scale=10), stats.lognorm(0.8, scale=7)


def fit(data, rng, method="mle", formula="t ~ 1", family="weibull", **keywords):
    model = rs.Model(formula, data, family=family, upper="upper", **keywords)
    short = {"chains": 2, "draws": 250} if method == "nuts" else {}
    return model.fit(method, seed=rng.integers(2**31), engine="embedded", **short)


def ended(t, end):
    return {"t": np.minimum(t, end), "upper": np.where(t < end, t, np.inf)}


def censored(life, rng, n=100, **keywords):
    return fit(ended(life.rvs(n, random_state=rng), rng.uniform(5, 50, n)), rng, **keywords)


def few(life, rng, method="nuts"):
    """A test of 50 units that stops at the fifth failure."""
    t = np.sort(life.rvs(50, random_state=rng))
    return fit(ended(t, t[4] * (1 + 1e-9)), rng, method)


def inspected(life, rng):
    """Each of 200 units is seen every 3, from a first time of its own."""
    t, first = life.rvs(200, random_state=rng), rng.uniform(0, 3, 200)
    lower = first + 3 * np.floor((t - first) / 3)
    return fit({"t": lower.clip(min=0), "upper": lower + 3}, rng)


def current_status(life, rng):
    t, seen = life.rvs(1000, random_state=rng), rng.uniform(0.5, 25, 1000)
    return fit({"t": np.where(t < seen, 0, seen), "upper": np.where(t < seen, seen, np.inf)}, rng)


def million(life, rng):
    """A million units in nine rows, of which about 3% fail."""
    edges = np.append(np.linspace(0, life.ppf(0.03), 9), np.inf)
    n = rng.multinomial(10**6, np.diff(life.cdf(edges)))
    return fit({"t": edges[:-1], "upper": edges[1:], "n": n}, rng, "laplace", count="n")


def late_entry(life, rng):
    entry = rng.uniform(0, 6, 200)
    t = life.isf(life.sf(entry) * rng.random(200))
    return fit(ended(t, entry + 20) | {"entry": entry}, rng, entry="entry")


def regression(life, rng, curve=0.0, spread=0.0):
    x = np.resize(np.linspace(-1, 1, 5), 100)
    t = 10 * (life.rvs(100, random_state=rng) / 10) ** np.exp(spread * x) * np.exp(x + curve * x**2)
    return fit(ended(t, 40) | {"x": x}, rng, formula="t ~ x")


def batches(life, rng):
    lot = np.arange(120) % 12
    t = life.rvs(120, random_state=rng) * rng.lognormal(0, 0.4, 12)[lot]
    return fit(ended(t, 40) | {"lot": lot}, rng, "nuts", "t ~ 1 + (1 | lot)")


def most_never_fail(rng):
    t = np.where(rng.random(100) < 0.2, WEIBULL.rvs(100, random_state=rng), np.inf)
    return fit(ended(t, 100), rng)


DESIGNS = {
    **{f.__name__: f for f in (censored, inspected, current_status, million, late_entry)},
    "censored_nuts": partial(censored, method="nuts"),
    "twenty_units": partial(censored, n=20),
    "five_failures": few,
    "five_failures_mle": partial(few, method="mle"),
    **{f.__name__: f for f in (regression, batches)},
}
RIGHT = {name: partial(design, WEIBULL) for name, design in DESIGNS.items()} | {
    "lognormal": partial(censored, LOGNORMAL, family="lognormal"),
    "gamma": partial(censored, stats.gamma(2, scale=5), family="gamma"),
}
WRONG = {f"{name}_wrong": partial(design, LOGNORMAL) for name, design in DESIGNS.items()} | {
    "curved_trend": partial(regression, WEIBULL, curve=0.6),
    "unequal_spread": partial(regression, WEIBULL, spread=0.4),
    "most_never_fail": most_never_fail,
}


def rejections(scenario, replicates, seed=1):
    """Return the share of data sets in which each check rejects, and in which the note appears."""
    found = []
    for rng in np.random.default_rng(seed).spawn(replicates):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.RelstanWarning)  # the runs are short on purpose
            fitted = scenario(rng)
        noted = any("does not describe" in note for note in fitted.notes)
        found.append({**(fitted.goodness_of_fit()["p_value"] < 0.05), "note": noted})
    return pd.DataFrame(found).mean()


if __name__ == "__main__":
    scenarios = RIGHT | WRONG
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(scenarios))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    if unknown := set(flags.names) - scenarios.keys():
        parser.error(f"unknown scenario {unknown.pop()}")
    most = stats.binom.isf(0.001, flags.replicates, 0.05) / flags.replicates
    too_often = False
    for name in flags.names or scenarios:
        shares = rejections(scenarios[name], flags.replicates, flags.seed)
        print(f"{name:<26}", ", ".join(f"{k} {v:.3f}" for k, v in shares.items()), flush=True)
        too_often |= name in RIGHT and shares.max() > most
    sys.exit(int(too_often))
