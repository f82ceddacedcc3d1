"""Contenders that time what is asked of a fit once it is made."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from samples import FLUID, censored_regression


def two_fits(work, n=10_000):
    """A Weibull and a lognormal fit of n rows: "make" them, "compare" them, or "forecast"."""
    import relstan as rs

    data = censored_regression(n)

    def make(seed):
        return [
            rs.Model("t ~ a + b", data, family=family, failed="failed").fit(seed=seed)
            for family in ("weibull", "lognormal")
        ]

    fits = make(0)
    jobs = {
        "make": lambda seed: [fit.summary() for fit in make(seed)],
        "compare": lambda seed: rs.compare(fits),
        "forecast": lambda seed: fits[0].forecast(50, seed=seed).summary(),
    }
    return _unmeasured(jobs[work])


def gamma_decision(work):
    """A decision from 4,000 draws of a gamma: its hazard rises, or for a burn-in, falls."""
    import relstan as rs

    if work == "burn-in":
        life = rs.Model("minutes ~ log(kv)", FLUID, family="gamma").fit(seed=1).life({"kv": 30})
    else:
        data = {"t": 100 * np.random.default_rng(1).gamma(3, size=60)}
        life = rs.Model("t ~ 1", data, family="gamma").fit(seed=1).life()
    jobs = {
        "age replacement": lambda seed: life.age_replacement(1, 10),
        "burn-in": lambda seed: life.burn_in_time(0.02).summary(),
        "change point": lambda seed: life.change_point().summary(),
    }
    return _unmeasured(jobs[work])


def saving(n):
    """Save a fit of n batches, with two units in each."""
    import relstan as rs

    data = censored_regression(2 * n).assign(lot=np.arange(2 * n) // 2)
    model = rs.Model("t ~ a + (1 | lot)", data, family="weibull", failed="failed")
    fit, folder = model.fit(seed=1, draws=250), tempfile.TemporaryDirectory()
    return _unmeasured(lambda seed: fit.save(Path(folder.name) / "fit.nc"))


def shares(n):
    """The shares of n competing Weibull modes."""
    import relstan as rs

    lives = np.random.default_rng(1).weibull(np.linspace(1.5, 2.5, n), (30 * n, n))
    data = pd.DataFrame({"t": lives.min(axis=1), "mode": [f"m{i}" for i in lives.argmin(axis=1)]})
    fit = rs.ModesModel("t ~ 1", data, mode="mode", family="weibull").fit(seed=1)
    return _unmeasured(lambda seed: fit.shares(0.3).summary())


def _unmeasured(job):
    def call(seed):
        job(seed)
        return {}

    return call
