"""Simulation-based calibration: python benchmarks/calibration.py [--replicates N] [NAME ...]

Each replicate draws parameters from the prior and data from SciPy, and finds the truth's rank
among the posterior draws. Those ranks are uniform if the posterior is right (Talts et al., 2018).
Exits with 1 if a test rejects that at the 1% level, shared among all the tests of the run.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import relstan as rs

N = 40
X = np.linspace(-1, 1, N)
PRIORS = {"Intercept": "normal(2, 0.5)", "x": "normal(0, 0.5)", "shape": "lognormal(0.5, 0.3)"}
SHORT_RUNS = {"nuts": 250, "aim": 250, "sir": 1000, "im": 400, "rwm": 1500, "amm": 1500, "mwg": 600}


def regression_truth(rng):
    return {
        "Intercept": rng.normal(2, 0.5),
        "x": rng.normal(0, 0.5),
        "shape": rng.lognormal(0.5, 0.3),
    }


def censored(life, rng):
    """Survivors beyond 12; and in every third unit, failure known only to the unit of time."""
    t = life.rvs(random_state=rng)
    inspected = np.arange(len(t)) % 3 == 0
    lower, upper = np.where(inspected, np.floor(t), t), np.where(inspected, np.floor(t) + 1, t)
    return {
        "t": np.minimum(lower, 12),
        "upper": np.where(t > 12, np.inf, upper),
        "x": np.resize(X, len(t)),
    }


def short_fit(model, rng, method="auto"):
    seed, draws = rng.integers(2**31), SHORT_RUNS.get(method, 250)
    return model.fit(method, seed=seed, chains=2, draws=draws, engine="embedded")


def fit(formula, data, rng, method="auto", family="weibull", **keywords):
    model = rs.Model(formula, data, family=family, upper="upper", **keywords)
    return short_fit(model, rng, method)


def sampler(method, rng):
    truth = regression_truth(rng)
    life = stats.weibull_min(truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * X))
    return truth, fit("t ~ x", censored(life, rng), rng, method, priors=PRIORS).draws


def three_parameters(family, rng):
    name = {"generalised_gamma": "k", "exp_weibull": "power"}[family]
    truth = regression_truth(rng) | {name: rng.lognormal(0, 0.4)}
    distribution = stats.gengamma if name == "k" else stats.exponweib
    life = distribution(
        truth[name], truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * X)
    )
    priors = PRIORS | {name: "lognormal(0, 0.4)"}
    return truth, fit("t ~ x", censored(life, rng), rng, family=family, priors=priors).draws


LOCATION_FAMILIES = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "sev": stats.gumbel_l,
    "lev": stats.gumbel_r,
}
SCALE_FAMILIES = {
    "frechet": ("shape", 0.5, stats.invweibull),
    "birnbaum_saunders": ("shape", -0.5, stats.fatiguelife),
    "inverse_gaussian": ("shape", 0.5, lambda k, scale: stats.invgauss(1 / k, scale=k * scale)),
    "gompertz": ("eta", -0.5, stats.gompertz),
}


def location_family(family, rng):
    """Values of either sign: censored below -2 and above 2, and every third known to the unit."""
    truth = {"Intercept": rng.normal(0, 1), "x": rng.normal(0, 1), "sigma": rng.lognormal(0, 0.3)}
    value = LOCATION_FAMILIES[family](truth["Intercept"] + truth["x"] * X, truth["sigma"])
    t, inspected = value.rvs(random_state=rng), np.arange(N) % 3 == 0
    lower, upper = np.where(inspected, np.floor(t), t), np.where(inspected, np.floor(t) + 1, t)
    data = {
        "t": np.where(t < -2, -np.inf, np.minimum(lower, 2)),
        "upper": np.where(t > 2, np.inf, np.maximum(upper, -2)),
        "x": X,
    }
    priors = {"Intercept": "normal(0, 1)", "x": "normal(0, 1)", "sigma": "lognormal(0, 0.3)"}
    return truth, fit("t ~ x", data, rng, family=family, priors=priors).draws


def scale_family(family, rng):
    name, log_median, distribution = SCALE_FAMILIES[family]
    truth = {"Intercept": rng.normal(2, 0.5), "x": rng.normal(0, 0.5)}
    truth[name] = rng.lognormal(log_median, 0.3)
    life = distribution(truth[name], scale=np.exp(truth["Intercept"] + truth["x"] * X))
    priors = {n: PRIORS[n] for n in ("Intercept", "x")} | {name: f"lognormal({log_median}, 0.3)"}
    return truth, fit("t ~ x", censored(life, rng), rng, family=family, priors=priors).draws


def batches(rng):
    truth = regression_truth(rng) | {"sd(lot)": rng.lognormal(-1, 0.4)}
    effects, lot = rng.normal(0, truth["sd(lot)"], 8), np.arange(N) % 8
    life = stats.weibull_min(
        truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * X + effects[lot])
    )
    priors = PRIORS | {"sd(lot)": "lognormal(-1, 0.4)"}
    fitted = fit("t ~ x + (1 | lot)", censored(life, rng) | {"lot": lot}, rng, priors=priors)
    new = stats.weibull_min(
        truth["shape"], scale=np.exp(rng.normal(truth["Intercept"], truth["sd(lot)"]))
    )
    b10 = fitted.life({"x": 0}, new_batch=True).quantile(0.1).draws[:, 0]
    return truth | {"lot[0]": effects[0], "new B10": new.ppf(0.1)}, fitted.draws.assign(
        **{"new B10": b10}
    )


def varying_shape(rng):
    truth, x = regression_truth(rng) | {"log_shape:x": rng.normal(0, 0.3)}, X.round()
    shape = truth["shape"] * np.exp(truth["log_shape:x"] * x)
    data = censored(
        stats.weibull_min(shape, scale=np.exp(truth["Intercept"] + truth["x"] * x)), rng
    )
    priors = PRIORS | {"log_shape:x": "normal(0, 0.3)"}
    return truth, fit("t ~ x", data | {"x": x}, rng, priors=priors, vary={"shape": "x"}).draws


def b_life_range(rng):
    z = stats.norm.ppf(0.95)
    b10, shape = (
        rng.lognormal(np.log(a * b) / 2, np.log(b / a) / 2 / z) for a, b in ((2, 8), (1.5, 3))
    )
    life = stats.weibull_min(shape, scale=np.full(15, b10 / stats.weibull_min.ppf(0.1, shape)))
    fitted = fit(
        "t ~ 1",
        censored(life, rng),
        rng,
        priors={"B10": "between(2, 8)", "shape": "between(1.5, 3)"},
    )
    return {"B10": b10, "shape": shape}, fitted.draws.assign(
        B10=fitted.life().quantile(0.1).draws[:, 0]
    )


def modes_and_systems(rng):
    """Two competing modes; the product, the first mode's share, and two products in parallel."""
    rate, shape, scale = rng.lognormal(-2.5, 0.3), rng.lognormal(1, 0.2), rng.lognormal(2, 0.2)
    ends = np.array(
        [rng.exponential(1 / rate, 80), scale * rng.weibull(shape, 80), np.full(80, 10)]
    )
    data = {"t": ends.min(axis=0), "mode": np.array(["chance", "wear", ""])[ends.argmin(axis=0)]}
    priors = {
        "chance": {"rate": "lognormal(-2.5, 0.3)"},
        "wear": {"shape": "lognormal(1, 0.2)", "scale": "lognormal(2, 0.2)"},
    }
    model = rs.ModesModel(
        "t ~ 1",
        data,
        mode="mode",
        family={"chance": "exponential", "wear": "weibull"},
        priors=priors,
    )
    fitted = model.fit(seed=rng.integers(2**31), chains=2, draws=250, engine="embedded")
    life, grid = fitted.life(), np.linspace(0, 6, 2001)
    reliability = np.exp(-rate * grid - (grid / scale) ** shape)
    at_6 = reliability[-1]
    truth = {
        "R(6)": at_6,
        "share": rate * np.trapezoid(reliability, grid) / (1 - at_6),
        "parallel": 1 - (1 - at_6) ** 2,
    }
    answers = (life.reliability(6), fitted.shares(6), rs.parallel(life, life).reliability(6))
    return truth, pd.DataFrame(
        {name: answer.draws[:, 0] for name, answer in zip(truth, answers, strict=True)}
    )


def few_failures(failures, rng):
    """Twenty units under a wide prior, stopped at a failure; for none, early and at a set time.

    Choosing data sets by what was observed leaves the ranks uniform.
    """
    while True:
        truth = {"Intercept": rng.normal(2, 2), "shape": rng.lognormal(0.3, 0.7)}
        life = stats.weibull_min(truth["shape"], scale=np.exp(truth["Intercept"]))
        t = np.sort(life.rvs(20, random_state=rng))
        end = t[failures - 1] if failures else 2.0
        if (t <= end).sum() == failures:
            break
    data = {"t": np.minimum(t, end), "upper": np.where(t <= end, t, np.inf)}
    priors = {"Intercept": "normal(2, 2)", "shape": "lognormal(0.3, 0.7)"}
    fitted = fit("t ~ 1", data, rng, priors=priors)
    b10 = fitted.life().quantile(0.1).draws[:, 0]
    return truth | {"B10": life.ppf(0.1)}, fitted.draws.assign(B10=b10)


FIELD_PRIORS = {
    "threshold": ("uniform(0, 3)", lambda rng: rng.uniform(0, 3)),
    "defective": ("beta(4, 3)", lambda rng: rng.beta(4, 3)),
    "dead_on_arrival": ("beta(2, 10)", lambda rng: rng.beta(2, 10)),
}


def field_options(names, rng):
    truth = regression_truth(rng) | {name: FIELD_PRIORS[name][1](rng) for name in names}
    t = np.exp(truth["Intercept"] + truth["x"] * X) * rng.weibull(truth["shape"], N)
    t = np.where(rng.random(N) < truth.get("defective", 1), t + truth.get("threshold", 0), np.inf)
    t[rng.random(N) < truth.get("dead_on_arrival", 0)] = 0
    data = {"t": np.minimum(t, 15), "upper": np.where(t > 15, np.inf, t), "x": X}
    priors = PRIORS | {name: FIELD_PRIORS[name][0] for name in names}
    return truth, fit("t ~ x", data, rng, priors=priors, **dict.fromkeys(names, True)).draws


def mixture(parts, rng):
    """The components have one prior, so they often overlap. The truth is put in order too."""
    intercepts, shapes = rng.normal(2, 1, parts), rng.lognormal(1, 0.3, parts)
    order = np.argsort(intercepts + np.log(np.log(2)) / shapes)
    by_component = {"Intercept": intercepts[order], "shape": shapes[order]}
    by_component["weight"] = rng.dirichlet(np.ones(parts))
    member = rng.choice(parts, N, p=by_component["weight"])
    life = stats.weibull_min(
        by_component["shape"][member], scale=np.exp(by_component["Intercept"][member])
    )
    priors = {"Intercept": "normal(2, 1)", "shape": "lognormal(1, 0.3)"}
    truth = {
        f"{name}[{i + 1}]": by_component[name][i] for name in by_component for i in range(parts)
    }
    return truth, fit("t ~ 1", censored(life, rng), rng, priors=priors, mixture=parts).draws


def truncated(rng):
    """Failures between an entry, for half of the units, and a cutoff."""
    truth, entry, cutoff = regression_truth(rng), np.resize([0, 2.0], N), rng.uniform(4, 12, N)
    life = stats.weibull_min(truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * X))
    t = life.isf(rng.uniform(life.sf(cutoff), life.sf(entry)))
    data = {"t": t, "upper": t, "x": X, "entry": entry, "cutoff": cutoff}
    columns = {"entry": "entry", "truncated_at": "cutoff"}
    return truth, fit("t ~ x", data, rng, priors=PRIORS, **columns).draws


def step_stress(rng):
    """Three steps of 3 units of time, with an offset for each unit."""
    truth, rows = regression_truth(rng), []
    for unit, left in enumerate(rng.weibull(truth["shape"], N)):
        for start, x in [(0, 1), (3, 0), (6, -1)]:
            scale = np.exp(truth["Intercept"] + truth["x"] * x + X[unit] / 2)
            stop, left = start + min(3, left * scale), left - 3 / scale
            rows.append((unit, start, stop, stop if left < 0 else np.inf, x, X[unit] / 2))
            if left < 0:
                break
    data = pd.DataFrame(rows, columns=["unit", "start", "t", "upper", "x", "known"])
    if data["x"].nunique() == 1:  # choosing by what was observed leaves the ranks uniform
        return step_stress(rng)
    columns = {"entry": "start", "id": "unit"}
    return truth, fit("t ~ x + offset(known)", data, rng, priors=PRIORS, **columns).draws


def groupings(is_nested, rng):
    lot, other = np.arange(N) % 5, np.arange(N) // 10
    second = "sd(lot:other)" if is_nested else "sd(other)"
    truth = regression_truth(rng) | {name: rng.lognormal(-1, 0.4) for name in ("sd(lot)", second)}
    effects = rng.normal(0, truth["sd(lot)"], 5)[lot]
    effects += rng.normal(0, truth[second], 20)[other + 4 * lot * is_nested]
    life = stats.weibull_min(
        truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * X + effects)
    )
    formula = "t ~ x + " + ("(1 | lot/other)" if is_nested else "(1 | lot) + (1 | other)")
    priors = PRIORS | dict.fromkeys(["sd(lot)", second], "lognormal(-1, 0.4)")
    data = censored(life, rng) | {"lot": lot, "other": other}
    return truth, fit(formula, data, rng, priors=priors).draws


def repairs(kind, rng):
    """Eight systems to age 20: exact ages, counts in four intervals, or imperfect repair."""
    truth, rows = regression_truth(rng), []
    factor = truth.setdefault("repair_factor", rng.random()) if kind == "imperfect" else 1
    for system, x in enumerate(X[::5]):
        life, ages = (
            stats.weibull_min(truth["shape"], scale=np.exp(truth["Intercept"] + truth["x"] * x)),
            [0],
        )
        while ages[-1] < 20:
            virtual, (shape,), scale = factor * ages[-1], life.args, life.kwds["scale"]
            ages.append(
                ages[-1]
                - virtual
                + scale * (rng.exponential() - life.logsf(virtual)) ** (1 / shape)
            )
        if kind == "counted":
            counts, edges = np.histogram(ages[1:], np.arange(0, 21, 5))
            rows += [(system, x, end, n) for end, n in zip(edges[1:], counts, strict=True)]
        else:
            rows += [(system, x, min(age, 20), int(age < 20)) for age in ages[1:]]
    data = pd.DataFrame(rows, columns=["system", "x", "t", "n"])
    how = {"count": "n", "grouped": True} if kind == "counted" else {"event": "n"}
    model = rs.RepairModel(
        "t ~ x", data, id="system", imperfect=kind == "imperfect", priors=PRIORS, **how
    )
    return truth, short_fit(model, rng).draws


def degradation(rng):
    """Ten units with one to five readings, so that some rates are pinned down and some are not."""
    logs = {"sd(log_rate)": -1, "sd(start)": -1, "noise": -1}
    truth = {name: rng.lognormal(mean, 0.4) for name, mean in logs.items()}
    truth |= {"Intercept": rng.normal(0, 0.5), "x": rng.normal(0, 0.5), "start": rng.normal(0, 0.5)}
    priors = {name: f"lognormal({mean}, 0.4)" for name, mean in logs.items()}
    priors |= dict.fromkeys(["Intercept", "x", "start"], "normal(0, 0.5)")
    unit, x = np.repeat(np.arange(10), np.resize([1, 2, 3, 4, 5], 10)), X[::4]
    rate = rng.lognormal(truth["Intercept"] + truth["x"] * x, truth["sd(log_rate)"])
    start, t = rng.normal(truth["start"], truth["sd(start)"], 10), rng.uniform(0, 6, len(unit))
    y = rng.normal(start[unit] + rate[unit] * t, truth["noise"])
    data = {"unit": unit, "t": t, "y": y, "x": x[unit]}
    fitted = short_fit(
        rs.DegradationModel("y ~ t", data, id="unit", limit=40, rate="x", priors=priors), rng
    )
    left = max((40 - start[4]) / rate[4] - t[unit == 4].max(), 0)
    truth |= {"rate[0]": rate[0], "start[1]": start[1], "left": left}
    return truth, fitted.draws.assign(left=fitted.remaining_life(4).draws[:, 0])


SCENARIOS = {
    **{method: partial(sampler, method) for method in SHORT_RUNS},
    **{
        family: partial(three_parameters, family) for family in ("generalised_gamma", "exp_weibull")
    },
    **{family: partial(location_family, family) for family in LOCATION_FAMILIES},
    **{family: partial(scale_family, family) for family in SCALE_FAMILIES},
    **{f.__name__: f for f in (batches, varying_shape, b_life_range, modes_and_systems)},
    **{f"failures_{n}": partial(few_failures, n) for n in range(6)},
    **{name: partial(field_options, [name]) for name in FIELD_PRIORS},
    "field_options": partial(field_options, list(FIELD_PRIORS)),
    **{f"mixture_{parts}": partial(mixture, parts) for parts in (2, 3)},
    **{f.__name__: f for f in (truncated, step_stress)},
    "crossed": partial(groupings, False),
    "nested": partial(groupings, True),
    **{f"repairs_{kind}": partial(repairs, kind) for kind in ("exact", "counted", "imperfect")},
    "degradation": degradation,
}


def ranks_of(scenario, replicates, seed=1):
    """Return the share of the draws below the truth, for each replicate and quantity."""
    ranks = []
    for rng in np.random.default_rng(seed).spawn(replicates):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.RelstanWarning)  # the runs are short on purpose
            truth, draws = scenario(rng)
        ranks.append(
            {
                name: ((draws[name] < v).sum() + rng.random()) / (len(draws) + 1)
                for name, v in truth.items()
            }
        )
    return pd.DataFrame(ranks)


def judged(ranks):
    """Return each quantity's coverage of 90% intervals, and a p-value for uniform ranks."""
    scores, n = stats.norm.ppf(ranks), len(ranks)
    # One test sees a shifted posterior, and the other one that is too narrow or too wide.
    below = [stats.norm.cdf(scores.sum(axis=0) / n**0.5), stats.chi2.cdf(np.sum(scores**2, 0), n)]
    least = np.minimum(below, np.subtract(1, below)).min(axis=0)
    covered = ranks.apply(lambda rank: rank.between(0.05, 0.95).mean())
    return pd.DataFrame({"coverage": covered, "p": np.minimum(1, 4 * least)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SCENARIOS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    if unknown := set(flags.names) - SCENARIOS.keys():
        parser.error(f"unknown scenario {unknown.pop()}")
    tables = {}
    for name in flags.names or SCENARIOS:
        tables[name] = table = judged(ranks_of(SCENARIOS[name], flags.replicates, flags.seed))
        print(name, table.round(3).to_string(), sep="\n", flush=True)
    p = pd.concat(tables)["p"]
    sys.exit(int(p.min() < 0.01 / len(p)))
