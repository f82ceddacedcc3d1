"""Each piece of work that speed.py times. Run as a script, it does one and prints JSON.

A contender sets up, then returns the call to time. That call returns its measurements:
`answer` is what must agree between contenders, and `ess` the lowest bulk ESS.
"""

import json
import resource
import sys
import time
import warnings

import corners
import hierarchies
import numpy as np
import pandas as pd
import questions
from samples import FLUID, censored_regression

MINUTES, LOG_KV = FLUID["minutes"].to_numpy(), np.log(FLUID["kv"].to_numpy())
PAPERS_PRIORS = {"beta": "normal(0, 100)", "shape": "half_cauchy(25)"}
STUDY_REPLICATES = 200

STAN = """
data { int N; vector[N] minutes; vector[N] x; real centre; }
parameters { real level; real slope; real<lower=0> shape; }
transformed parameters { real intercept = level - slope * centre; }
model {
  intercept ~ normal(0, 100);
  slope ~ normal(0, 100);
  shape ~ cauchy(0, 25);
  minutes ~ gamma(shape, exp(-(level + slope * (x - centre))));
}
"""


def measured(intercept, slope, shape):
    """Judge a peer's draws, [chain, draw]. This is left out of the peer's time."""

    def later():
        from arviz_stats.base import array_stats

        ess = array_stats.ess(np.array([intercept, slope, shape]), method="bulk").min()
        return {"answer": float(np.mean(slope)), "ess": float(ess)}

    return later


def relstan_fluid():
    import relstan as rs

    def call(seed):
        model = rs.Model("minutes ~ log(kv)", FLUID, family="gamma", priors=PAPERS_PRIORS)
        table = model.fit(seed=seed).summary()
        return {"answer": table.loc["log(kv)", "Mean"], "ess": table["ESS"].iloc[:4].min()}

    return call


def stan_fluid(centred=False):
    import stanli

    program = stanli.stan_to_mir(STAN)
    data = {"N": len(MINUTES), "minutes": MINUTES, "x": LOG_KV, "centre": LOG_KV.mean() * centred}

    def call(seed):
        fit = stanli.Model(mir=program, data=data).sample(seed=seed, refresh=0)
        return measured(*(fit.draws(name) for name in ("intercept", "slope", "shape")))

    return call


def pymc_fluid(sampler="pymc", centred=False):
    import pymc as pm

    def call(seed):
        centre = LOG_KV.mean() * centred
        with pm.Model():
            level, slope = pm.Normal("level", 0, 100), pm.Normal("slope", 0, 100)
            shape = pm.HalfCauchy("shape", 25)
            rate = pm.math.exp(-(level + slope * (LOG_KV - centre)))
            pm.Gamma("minutes", alpha=shape, beta=rate, observed=MINUTES)
            trace = pm.sample(
                chains=4, cores=2, nuts_sampler=sampler, random_seed=seed, progressbar=False
            )
        level, slope, shape = (
            trace.posterior[name].to_numpy() for name in ("level", "slope", "shape")
        )
        return measured(level - slope * centre, slope, shape)

    return call


def surpyval_fluid():
    import surpyval

    def call(seed):
        fit = surpyval.GammaAFT.fit_bayes(MINUTES, LOG_KV[:, None])
        # Its coefficients speed time up, so they have the opposite sign.
        return {"answer": -float(np.mean(fit.param_cri("coef_0")))}

    return call


def relstan_study():
    """A replicate's posterior, in a study of 30 Weibull units stopped at the 20th failure."""
    import relstan as rs

    def call(seed):
        study = rs.simulation_study(
            rs.Life("weibull", scale=100, shape=1.5),
            {"type II": {"n": 30, "stop_after": 20}},
            {"bayes": {"method": "quadrature"}},
            replicates=STUDY_REPLICATES,
            seed=seed,
            workers=1,
        )
        return {"answer": study.summary().xs("shape", level="row")["Bias"].item()}

    return call


def surpyval_study():
    import surpyval

    def call(seed):
        lives = np.sort(100 * np.random.default_rng(seed).weibull(1.5, (STUDY_REPLICATES, 30)))
        censored = (np.arange(30) >= 20).astype(int)
        fits = [surpyval.Weibull.fit(np.minimum(t, t[19]), censored) for t in lives]
        return {"answer": float(np.mean([fit.params[1] for fit in fits])) - 1.5}

    return call


def relstan_few(family, failures, design):
    """A default fit of 100 units, stopped at a failure: "plain", "covariate" or "late entry"."""
    import relstan as rs

    rng = np.random.default_rng(failures)
    x = np.resize([0.0, 0.5, 1.0], 100)
    entry = rng.uniform(0, 50, 100) * (design == "late entry")
    scale = 1000 * np.exp(-x * (design == "covariate"))
    watched = scale * np.sqrt((entry / scale) ** 2 + rng.exponential(size=100)) - entry
    end = np.sort(watched)[failures - 1] if failures else watched.min() / 2
    data = {"t": entry + np.minimum(watched, end), "failed": watched <= end}
    data |= {"covariate": {"x": x}, "late entry": {"entry": entry}}.get(design, {})
    formula, columns = "t ~ x" if "x" in data else "t ~ 1", {"failed", "entry"} & data.keys()

    def call(seed):
        rs.Model(formula, data, family=family, **{name: name for name in columns}).fit(seed=seed)
        return {}

    return call


FIELD_MODELS = ("threshold", "defective", "dead_on_arrival", "mixture", "truncated_at", "id")
FIELD_MODELS += ("offset", "crossed", "nested")


def field_case(kind, n):
    """Return a formula, Weibull data of n units that call for one option, and its keywords."""
    rng = np.random.default_rng(1)
    x, chance, t = rng.integers(2, size=n), rng.random(n), 100 * rng.weibull(2, n)
    lot, other = rng.integers(10, size=n), rng.integers(4, size=n)
    t *= {
        "mixture": np.where(chance < 0.3, 0.08, 1),
        "defective": np.where(chance < 0.3, 0.5, np.inf),
        "dead_on_arrival": chance > 0.1,
        "offset": np.exp(-x),
        "crossed": np.exp(rng.normal(0, 0.4, 10)[lot] + rng.normal(0, 0.3, 4)[other]),
        "nested": np.exp(rng.normal(0, 0.4, 10)[lot] + rng.normal(0, 0.3, (10, 4))[lot, other]),
    }.get(kind, 1)
    t = t + 40 * (kind == "threshold")
    data = pd.DataFrame({"t": np.minimum(t, 200), "failed": t < 200})
    if kind == "truncated_at":
        return "t ~ 1", data.assign(by=100 + 90 * chance).query("t < by"), {kind: "by"}
    if kind == "id":  # from the age of 50, half of the units wear three times as fast
        first = data.assign(start=0, x=0, t=np.minimum(t, 50), failed=t < 50)
        second = data.assign(start=50, x=x, t=50 + (data.t - 50) / 3**x)[t > 50]
        spells = pd.concat([first, second]).reset_index(names="unit")
        return "t ~ x", spells, {"id": "unit", "entry": "start"}
    terms = {"offset": "offset(-x)", "crossed": "(1 | lot) + (1 | g)", "nested": "(1 | lot/g)"}
    if kind in terms:
        return f"t ~ {terms[kind]}", data.assign(x=x, lot=lot, g=other), {}
    return "t ~ 1", data, {kind: 2 if kind == "mixture" else True}


def relstan_field(kind, n):
    import relstan as rs

    formula, data, keywords = field_case(kind, n)

    def call(seed):
        rs.Model(formula, data, family="weibull", failed="failed", **keywords).fit(seed=seed)
        return {}

    return call


def relstan_rows(n, family="weibull", method="laplace", draws=None):
    import relstan as rs

    data = censored_regression(n)

    def call(seed):
        model = rs.Model("t ~ a + b", data, family=family, failed="failed")
        return {"answer": model.fit(method, seed=seed, draws=draws).summary().iloc[1, 0]}

    return call


def relstan_own_rows(family, **parameters):
    """The default fit of 100 rows of a family's own, with a covariate and 30% censored."""
    import relstan as rs

    life = rs.Life(family, at={"x": [0, 1]}, **parameters)
    data = life.simulate_test(50, stop_after=35, seed=1)

    def call(seed):
        fit = rs.Model("time ~ x", data, family=family, failed="failed").fit(seed=seed)
        return {"answer": fit.summary().iloc[1, 0]}

    return call


def lifelines_rows(n):
    from lifelines import WeibullAFTFitter

    data = censored_regression(n)
    return lambda seed: {
        "answer": WeibullAFTFitter().fit(data, "t", "failed").params_["lambda_", "a"]
    }


def surpyval_rows(n):
    import surpyval

    data = censored_regression(n)

    def call(seed):
        fit = surpyval.WeibullAFT.fit(
            x=data["t"].to_numpy(), Z=data[["a", "b"]].to_numpy(), c=1 - data["failed"].to_numpy()
        )
        return {"answer": -float(fit.params[2])}

    return call


def relstan_repeats(listed, timed_reading):
    """A million units in 100 distinct rows: `listed` one by one, or with counts."""
    import relstan as rs

    rows = censored_regression(100).assign(n=10_000)
    data = (
        rows.loc[rows.index.repeat(10_000)].drop(columns="n").sample(frac=1, random_state=1)
        if listed
        else rows
    )

    def build():
        return rs.Model(
            "t ~ a + b", data, family="weibull", failed="failed", count=None if listed else "n"
        )

    built = build()
    return lambda seed: {
        "answer": (build() if timed_reading else built).fit(seed=seed).summary().iloc[1, 0]
    }


def band(family, by):
    """A 200-point reliability band from 4,000 draws, or what it is measured against."""
    from scipy import special

    import relstan as rs

    def fit(seed):
        return rs.Model("minutes ~ log(kv)", FLUID, family=family).fit(seed=seed)

    fitted, times = fit(1), np.geomspace(0.1, 1000, 200)
    draws = fitted.draws
    scaled = times[:, None] / np.exp(draws["Intercept"] + draws["log(kv)"] * np.log(30)).to_numpy()

    def call(seed):
        if by == "fit":
            fit(seed).summary()
            return {}
        if by == "scipy":
            return {"answer": special.gammaincc(draws["shape"].to_numpy(), scaled)[120].mean()}
        return {"answer": fitted.life({"kv": 30}).reliability(times).summary()["Mean"].iloc[120]}

    return call


def grouped_fits(workers, groups=500):
    import relstan as rs

    data = censored_regression(40 * groups).assign(part=np.arange(40 * groups) // 40)

    def call(seed):
        table = rs.fit_groups(
            "t ~ 1", data, by="part", family="weibull", failed="failed", seed=seed, workers=workers
        )
        return {"answer": table.query("quantity == 'B10'")["Estimate"].mean()}

    return call


def main(name, repeats, arguments):
    """Time a contender. With several repeats, an untimed call first fills every cache."""
    warnings.simplefilter("ignore")
    contenders = globals() | vars(corners) | vars(hierarchies) | vars(questions)
    call, runs = contenders[name](**arguments), []
    if repeats > 1:
        call(100)
    for seed in range(1, repeats + 1):
        began = time.perf_counter()
        found = call(seed)
        seconds = time.perf_counter() - began
        found = found() if callable(found) else found
        runs.append(found | {"seconds": seconds, "rate": found.get("ess", 0) / seconds})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    print(json.dumps(pd.DataFrame(runs).median().to_dict() | {"gigabytes": peak}))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
