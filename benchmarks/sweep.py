"""Default fits of random small models, to find slow corners: python benchmarks/sweep.py

Prints the slowest ten, as times over that of the fluid fit. Each model is timed on its second
build, so that no time is that of translating its family.
"""

import argparse
import signal
import statistics
import time
import warnings

import numpy as np
import pandas as pd
from contenders import relstan_fluid

import relstan as rs

USUAL = ["weibull", "lognormal", "gamma", "loglogistic"]
OTHERS = ["exponential", "exp_power", "log_burr", "generalised_gamma", "exp_weibull", "frechet"]
OTHERS += ["birnbaum_saunders", "inverse_gaussian", "gompertz", "normal", "sev"]
OPTIONS = ["none", "entry", "threshold", "defective", "dead_on_arrival", "mixture", "truncated_at"]
OPTIONS += ["upper", "vary", "batches", "nested"]
VARIED = dict.fromkeys(["lognormal", "loglogistic", "log_burr", "normal", "sev"], "sigma")
VARIED |= {"gompertz": "eta", "exponential": "scale"}
CLOCKS = {"wall": (time.perf_counter, signal.ITIMER_REAL, signal.SIGALRM)}
CLOCKS["cpu"] = (time.process_time, signal.ITIMER_PROF, signal.SIGPROF)


def random_model(number):
    """Return a label, a formula, data and keywords. The data need not bear the option out."""
    rng = np.random.default_rng([1, number])
    family = rng.choice(USUAL if rng.random() < 0.7 else OTHERS)
    option, n = rng.choice(OPTIONS), rng.choice([3, 8, 20, 50, 120, 300])
    share, has_x = rng.choice([0, 0.03, 0.1, 0.4, 0.8, 1, 1]), rng.random() < 0.35
    x, lot, chance = np.arange(n) % 3 / 2, np.arange(n) // 4, rng.random(n)
    t = 100 * rng.weibull(rng.choice([0.8, 1.5, 3]), n) * np.exp(-x * has_x)
    if rng.random() < 0.6:
        t = {
            "threshold": t + 40,
            "defective": np.where(chance < 0.4, t, 1e4),
            "dead_on_arrival": t * (chance > 0.1),
            "mixture": t * np.where(chance < 0.4, rng.choice([0.1, 0.5]), 1),
            "batches": t * rng.lognormal(0, 0.4, n)[lot],
            "nested": t * rng.lognormal(0, 0.3, n)[lot] * rng.lognormal(0, 0.3, n)[lot // 3],
        }.get(option, t)
    end = min(np.quantile(t, share), 500) if share else 0.9 * t[t > 0].min(initial=100)
    end = np.maximum(end, 1) * (rng.uniform(0.7, 1.3, n) if rng.random() < 0.5 else 1)
    data = pd.DataFrame({"t": np.minimum(t, end), "failed": t <= end})
    terms, keywords = ["x"] * has_x, {"family": str(family), "failed": "failed"}
    if has_x or option == "vary":
        data["x"] = x
    if option in ("entry", "truncated_at"):
        data[option] = data["t"] * (0.6 * chance if option == "entry" else 1 + chance)
        data = data[data["failed"] | (option == "entry")]
        keywords[option] = option
    elif option == "upper":
        lower = 10 * np.floor(data["t"] / 10)
        data["upper"] = np.where(data["failed"], lower + 10, np.inf)
        data["t"] = lower.where(data.pop(keywords.pop("failed")), data["t"])
        keywords[option] = option
    elif option in ("batches", "nested"):
        data = data.assign(lot=lot) if option == "batches" else data.assign(lot=lot // 3, g=lot)
        terms.append("(1 | lot)" if option == "batches" else "(1 | lot/g)")
    elif option == "vary":
        keywords["vary"] = {VARIED.get(family, "shape"): "x"}
    elif option != "none":
        keywords[option] = int(rng.choice([2, 2, 3])) if option == "mixture" else True
    formula = f"t ~ {' + '.join(terms) or 1}"
    named = f"{option}={keywords[option]}" if option == "mixture" else option
    label = f"{family}, {formula}, {named}, {(t <= end).sum()} of {len(data)} failed"
    return label, formula, data, keywords


def outcome(formula, data, keywords):
    """Fit a model, and say how that ended."""
    try:
        fit = rs.Model(formula, data, **keywords).fit(seed=1)
    except rs.RelstanError:
        return "refused"
    faults = ("R-hat", "diverged", "effective draws", "Pareto k")
    return fit.method + ", mixes badly" * any(f in note for f in faults for note in fit.notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--limit", type=float, default=500, help="stop a fit at this ratio")
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu suits a busy machine")
    flags = parser.parse_args()
    clock, timer, alarm = CLOCKS[flags.clock]
    warnings.simplefilter("ignore")
    signal.signal(alarm, lambda *_: signal.raise_signal(signal.SIGINT))

    def timed(work, *arguments):
        began = clock()
        return work(*arguments), clock() - began

    call = relstan_fluid()
    fluid = statistics.median(timed(call, seed)[1] for seed in range(15))
    for family in USUAL + OTHERS:
        outcome("t ~ 1", {"t": np.arange(1, 99)}, {"family": family})
    print(f"The fluid fit takes {fluid:.3f} s.")
    rows = []
    for number in range(flags.models):
        label, *model = random_model(number)
        signal.setitimer(timer, flags.limit * fluid)
        try:
            ended, seconds = timed(outcome, *model)
        except KeyboardInterrupt:
            if signal.getitimer(timer)[0]:
                raise
            ended, seconds = "stopped", flags.limit * fluid
        signal.setitimer(timer, 0)
        rows.append((label, ended, seconds / fluid))
        print(f"{number:4}{seconds / fluid:7.1f}  {label}: {ended}", flush=True)
    table = pd.DataFrame(rows, columns=["model", "outcome", "ratio"])
    print(table.nlargest(10, "ratio").round(1).to_string())
    print(table["outcome"].value_counts().to_string())
    fitted = table.query("outcome != 'refused'")["ratio"]
    print(fitted.quantile([0.5, 0.9, 0.99]).round(1).to_string())


if __name__ == "__main__":
    main()
