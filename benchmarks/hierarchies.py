"""Contenders for batches, repairs, degradation and planning. See contenders.py."""

import numpy as np

BATCHES = """
data { int N; int J; int F; array[N] int batch; vector[N] x; vector[N] log_t; vector[N] failed; }
parameters { real a; real b; real<lower=0> shape; real<lower=0> spread; vector[J] z; }
model {
  a ~ normal(5, 25); b ~ normal(0, 10); shape ~ lognormal(0, 2.5); spread ~ student_t(3, 0, 1);
  z ~ normal(PRIOR);
  vector[J] level = LEVEL;
  vector[N] w = shape * (log_t - level[batch] - b * x);
  target += F * log(shape) + dot_product(failed, w) - sum(exp(w));
}
"""
PATHS = """
data { int N; int J; array[N] int unit; vector[N] x; vector[N] y; }
parameters {
  real a; real<lower=0> spread; real start; real<lower=0> tau; real<lower=0> noise;
  vector[J] z; vector[J] s;
}
model {
  a ~ normal(-6, 10); spread ~ student_t(3, 0, 1); start ~ normal(0, 250);
  tau ~ student_t(3, 0, 10); noise ~ student_t(3, 0, 10);
  z ~ normal(PRIOR); s ~ normal(START_PRIOR);
  vector[J] rate = exp(LEVEL);
  vector[J] first = FIRST;
  y ~ normal(first[unit] + rate[unit] .* x, noise);
}
"""
FORMS = {
    "centred": {"START_PRIOR": "start, tau", "PRIOR": "a, spread", "LEVEL": "z", "FIRST": "s"},
    "non-centred": {
        "START_PRIOR": "0, 1",
        "PRIOR": "0, 1",
        "LEVEL": "a + spread * z",
        "FIRST": "start + tau * s",
    },
}


def plain_stan(text, form, data, names):
    """Stan's defaults. Its ESS is worked out after its time is taken."""
    import stanli

    for mark, code in FORMS[form].items():
        text = text.replace(mark, code)
    program = stanli.stan_to_mir(text)

    def call(seed):
        fit = stanli.Model(mir=program, data=data).sample(seed=seed, refresh=0)

        def later():
            from arviz_stats.base import array_stats

            ess = array_stats.ess(np.array([fit.draws(name) for name in names]), method="bulk")
            return {"answer": float(np.mean(fit.draws("spread"))), "ess": float(ess.min())}

        return later

    return call


def ours(build, rows):
    def call(seed):
        table = build().fit(seed=seed).summary().loc[rows]
        return {"answer": table["Mean"].iloc[-1], "ess": table["ESS"].min()}

    return call


def batches(n, size, by):
    import relstan as rs

    rng, batch = np.random.default_rng(1), np.repeat(np.arange(n), size)
    x = rng.normal(size=n * size)
    life = np.exp(5 + 0.5 * x + rng.normal(0, 0.4, n)[batch]) * rng.weibull(2, n * size)
    t, failed = np.minimum(life, np.quantile(life, 0.7)), life < np.quantile(life, 0.7)
    if by == "relstan":
        data, rows = (
            {"t": t, "failed": failed, "x": x, "batch": batch},
            ["Intercept", "x", "shape", "sd(batch)"],
        )
        return ours(
            lambda: rs.Model("t ~ x + (1 | batch)", data, family="weibull", failed="failed"), rows
        )
    data = {
        "N": len(t),
        "J": n,
        "F": int(failed.sum()),
        "batch": batch + 1,
        "x": x,
        "log_t": np.log(t),
        "failed": 1.0 * failed,
    }
    return plain_stan(BATCHES, by, data, ["a", "b", "shape", "spread"])


def paths(n, by):
    """Seventeen readings of each unit."""
    import relstan as rs

    rng, unit, x = (
        np.random.default_rng(1),
        np.repeat(np.arange(n), 17),
        np.tile(np.arange(17) * 250.0, n),
    )
    y = rng.normal(rng.normal(0, 0.17, n)[unit] + rng.lognormal(-6.2, 0.23, n)[unit] * x, 0.18)
    if by == "relstan":
        rows, data = (
            ["Intercept", "start", "sd(start)", "noise", "sd(log_rate)"],
            {"unit": unit, "x": x, "y": y},
        )
        return ours(lambda: rs.DegradationModel("y ~ x", data, id="unit", limit=10), rows)
    data = {"N": len(x), "J": n, "unit": unit + 1, "x": x, "y": y}
    return plain_stan(PATHS, by, data, ["a", "start", "tau", "noise", "spread"])


def repairs(n):
    import relstan as rs

    rng = np.random.default_rng(1)
    ends = rng.uniform(400, 760, n)
    system = np.repeat(np.arange(n), rng.poisson((ends / 550) ** 1.4))
    ages = ends[system] * rng.random(len(system)) ** (1 / 1.4)
    data = {
        "system": np.r_[system, :n],
        "t": np.r_[ages, ends],
        "repaired": np.r_[ages > 0, ends < 0],
    }
    return ours(
        lambda: rs.RepairModel("t ~ 1", data, id="system", event="repaired", gaps=False), ["shape"]
    )


def life_tests():
    import relstan as rs

    values = {"scale": 2e5, "arrhenius(celsius)": 0.7, "shape": 2}
    test = 5000, {"celsius": [80, 100, 120]}, {"celsius": 40}
    planner = rs.LifeTestPlanner(values, *test, family="weibull", terms="arrhenius(celsius)")
    return lambda seed: {"answer": planner.plan(40).simulate(1000, seed=seed)["estimate"].median()}
