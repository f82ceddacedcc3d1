"""Contenders for fits that the data hardly pin down, or that need more than a few of their rows."""

from contextlib import suppress

import numpy as np
import pandas as pd
from samples import censored_regression


def _default_fit(formula, data, family="weibull", **keywords):
    import relstan as rs

    def call(seed):
        rs.Model(formula, data, family=family, **keywords).fit(seed=seed)
        return {}

    return call


def overlapping():
    """120 units, half from each of two Weibulls of shape 3, with scales of 600 and 1,000."""
    t = np.repeat([600, 1000], 60) * np.random.default_rng(1).weibull(3, 120)
    return _default_fit("t ~ 1", {"t": t}, mixture=2)


def unidentified(kind):
    """A "mixture" of 50 survivors, or a "threshold" with one unit. A refusal counts as an end."""
    import relstan as rs

    if kind == "mixture":
        data, option = {"t": np.linspace(500, 1000, 50), "failed": [0] * 50}, {"mixture": 2}
    else:
        data, option = {"t": [700.0], "failed": [1]}, {"threshold": True}
    fit = _default_fit("t ~ 1", data, failed="failed", **option)

    def call(seed):
        with suppress(rs.RelstanError):
            fit(seed)
        return {}

    return call


def delayed(threshold, n=15_000):
    """Lives with a covariate, which start at 40 if the model has a threshold."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    life, end = 100 * np.exp(0.3 * x) * rng.weibull(2, n), rng.exponential(250, n)
    data = pd.DataFrame({"t": 40 * threshold + np.minimum(life, end), "failed": life < end, "x": x})
    return _default_fit("t ~ x", data, failed="failed", threshold=threshold)


def many_rows(kind, n=60_000):
    """A regression: "plain", or with rows that a random subset would miss."""
    data, formula = censored_regression(n), "t ~ a + b"
    if kind == "outliers":
        data.loc[:9, ["t", "failed"]] = 100 * data["t"][:10].max(), True
    if kind == "a rare level":
        data, formula = data.assign(rare=np.arange(n) < 12), f"{formula} + rare"
    return _default_fit(formula, data, failed="failed")
