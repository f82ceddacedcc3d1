"""Independent references: SciPy's distributions, and the examples' posteriors by quadrature."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relstan as rs

ROOT = Path(__file__).parent.parent
EXACT = json.loads((ROOT / "tests/fixtures/posteriors.json").read_text())

PARAMETERS = {
    "weibull": {"shape": 1.7},
    "exponential": {},
    "gamma": {"shape": 2.4},
    "exp_power": {"shape": 0.8},
    "lognormal": {"sigma": 0.7},
    "loglogistic": {"sigma": 0.4},
    "log_burr": {"sigma": 0.5, "k": 2.5},
    "generalised_gamma": {"shape": 1.4, "k": 1.8},
    "exp_weibull": {"shape": 2.0, "power": 0.4},
}
FAMILIES = list(PARAMETERS)


def scipy_life(family, scale, **p):
    p = p or PARAMETERS[family]
    return {
        "weibull": lambda: stats.weibull_min(p["shape"], scale=scale),
        "exponential": lambda: stats.expon(scale=scale),
        "gamma": lambda: stats.gamma(p["shape"], scale=scale),
        "exp_power": lambda: stats.exponpow(p["shape"], scale=scale),
        "lognormal": lambda: stats.lognorm(p["sigma"], scale=scale),
        "loglogistic": lambda: stats.fisk(1 / p["sigma"], scale=scale),
        "log_burr": lambda: stats.burr12(
            1 / p["sigma"], p["k"], scale=scale * p["k"] ** p["sigma"]
        ),
        "generalised_gamma": lambda: stats.gengamma(p["k"], p["shape"], scale=scale),
        "exp_weibull": lambda: stats.exponweib(p["power"], p["shape"], scale=scale),
    }[family]()


BOUNDS = {"upper": "upper", "count": "count", "entry": "entry"}


def mixed_data(family, n=150, seed=0):
    """A regression with every kind of row: exact, right, left, interval, counted and late."""
    rng = np.random.default_rng(seed)
    x = rng.choice([-1.0, 0.0, 1.0], n)
    life = scipy_life(family, np.exp(3 + 0.5 * x))
    kind, entered = rng.integers(4, size=n), np.where(rng.random(n) < 0.25, 0.2, 0.0)
    entry, t = life.ppf(entered), life.ppf(rng.uniform(entered, 1))
    look, later = life.ppf(0.4), life.ppf(0.8)
    survived, before = (kind > 0) & (t > later), (kind == 2) & (t < look)
    between = (kind == 3) & (t > look) & (t <= later)
    lower = np.select([survived, before, between], [later, 0, look], t)
    upper = np.select([survived, before, between], [np.inf, look, later], t)
    count = rng.integers(1, 3, n)
    return pd.DataFrame({"t": lower, "upper": upper, "count": count, "entry": entry, "x": x})


def unit_log_likelihood(life, data):
    lower = np.maximum(data["t"], data["entry"]).to_numpy()
    upper, entry = data["upper"].to_numpy(), data["entry"].to_numpy()
    with np.errstate(all="ignore"):
        beyond = np.where(np.isinf(upper), 0, life.sf(upper))
        seen = np.where(lower == upper, life.logpdf(lower), np.log(life.sf(lower) - beyond))
        return seen - life.logsf(entry)


def paper_model(name, jacobian=True):
    case = EXACT[name]
    data = rs.datasets.load(case["data"])
    second = "sigma" if case["family"] == "log_burr" else "shape"
    priors = {
        "normal_half_cauchy": {
            "beta": f"normal(0, {case.get('coef_sd')})",
            second: "half_cauchy(25)",
        },
        "half_cauchy_half_cauchy": {"scale": "half_cauchy(25)", "shape": "half_cauchy(25)"},
        "exponential_shape_rate": {"shape": "exponential(1/15)", "rate": "exponential(12.5)"},
    }[case["prior"]]
    return rs.Model(
        f"{data.columns[0]} ~ {'log(kv)' if 'kv' in data else '1'}",
        data,
        family=case["family"],
        priors=priors,
        jacobian=jacobian,
        fixed={"k": case["k"]} if "k" in case else None,
        **{column: column for column in ("failed", "count") if column in data},
    )


def assert_posterior(table, exact):
    """Means and SDs lie within 4.5 Monte Carlo errors of the true ones."""
    for name, want in exact.items():
        got = table.loc["Deviance" if name == "deviance" else name]
        assert got["Mean"] == pytest.approx(
            want["mean"], abs=4.5 * got["MCSE"] + 1e-4 * abs(want["mean"])
        ), name
        if name != "deviance":
            assert got["ESS"] >= 1000, name
            assert got["SD"] == pytest.approx(want["sd"], rel=4.5 / np.sqrt(1000)), name


def value(quantity):
    """The one draw of a life with known parameters."""
    (row,) = quantity.draws
    return row
