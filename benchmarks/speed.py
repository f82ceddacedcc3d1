"""relstan beside its peers, each in a process of its own: python benchmarks/speed.py [NAME ...]

Prints ratios within this run, and exits with 1 if two contenders' answers disagree.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from contenders import FIELD_MODELS
from samples import FLUID_FILE

ENVIRONMENT = os.environ | {"RELSTAN_ENGINE": "embedded", "RELSTAN_PROGRESS": "0"}
disagreements = []


def timed(name, repeats=3, **arguments):
    """Return a contender's medians, or None if it is not installed."""
    command = [
        sys.executable,
        Path(__file__).with_name("contenders.py"),
        json.dumps([name, repeats, arguments]),
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
    if done.returncode and ("ModuleNotFoundError" in done.stderr or "ImportError" in done.stderr):
        print(f"skipped: {done.stderr.splitlines()[-1]}")
        return None
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def agree(label, first, second, within):
    if abs(first["answer"] - second["answer"]) > within:
        disagreements.append(f"{label}: {first['answer']:.6g} against {second['answer']:.6g}")


def report(label, ratio, detail, least=None, most=None):
    verdict = ""
    if least or most:
        met = ratio >= least if least else ratio <= most
        verdict = f"{'met' if met else 'MISSED'} {'>=' if least else '<='} {least or most}"
    print(f"{label:<58}{ratio:>8.3g}  {verdict:<16}{detail}", flush=True)


def times(label, first, second, **target):
    detail = f"{first['seconds']:.3g} s / {second['seconds']:.3g} s"
    report(label, first["seconds"] / second["seconds"], detail, **target)


def tenfold(label, more, fewer):
    memory, ratio = (more[name] / fewer[name] for name in ("gigabytes", "seconds"))
    report(label, max(ratio, memory), f"time {ratio:.1f}, memory {memory:.1f}", most=12)


def stan():
    """Effective draws a second on the insulating-fluid gamma regression."""
    ours = timed("relstan_fluid", 15)
    _rates(ours, "Stan's defaults, as written", 200, "stan_fluid", 5)
    _rates(ours, "Stan's defaults, centred", 6, "stan_fluid", 5, centred=True)


def pymc():
    ours = timed("relstan_fluid", 15)
    for sampler in ("pymc", "nutpie"):
        _rates(ours, f"PyMC ({sampler}), as written", 300, "pymc_fluid", 3, sampler=sampler)
        _rates(
            ours, f"PyMC ({sampler}), centred", None, "pymc_fluid", 3, sampler=sampler, centred=True
        )


def _rates(ours, label, least, name, repeats, **arguments):
    if peer := timed(name, repeats, **arguments):
        agree(label, ours, peer, within=0.25)  # the slope's posterior SD is 1.58
        detail = f"{ours['rate']:,.0f} / {peer['rate']:,.0f} ESS/s"
        report(f"ESS/s against {label}", ours["rate"] / peer["rate"], detail, least=least)


def surpyval():
    ours = timed("relstan_fluid", 15)
    if peer := timed("surpyval_fluid", 5):
        agree("surpyval", ours, peer, within=0.8)  # its default priors pull the slope in
        times("time against surpyval's Laplace fit", ours, peer, most=0.1)


def study():
    ours = timed("relstan_study")
    if peer := timed("surpyval_study"):
        agree("the shape's bias", ours, peer, within=0.15)  # other samples, and a posterior mean
        times("a study's posteriors against surpyval's MLEs", ours, peer, most=1)


def start():
    """From process start to the printed table."""
    commands = [
        ["-m", "relstan", "fit", FLUID_FILE, "minutes ~ log(kv)", "--family", "gamma"],
        ["-c", "import numpy, pandas, scipy.optimize, stanli"],
    ]
    seconds = [[], []]
    for _ in range(8):
        for command, timings in zip(commands, seconds, strict=True):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, *command], check=True, capture_output=True, env=ENVIRONMENT
            )
            timings.append(time.perf_counter() - began)
    ours, bare = ({"seconds": statistics.median(timings[1:])} for timings in seconds)
    times("relstan fit against bare imports", ours, bare, most=2.5)


def large():
    ours = timed("relstan_rows", n=1_000_000)
    if peer := timed("lifelines_rows", n=1_000_000):
        agree("lifelines", ours, peer, within=1e-4)
        times("1,000,000 Weibull rows against lifelines", ours, peer, most=1)
    if peer := timed("surpyval_rows", n=1_000_000):
        agree("surpyval's WeibullAFT", ours, peer, within=1e-3)
        times("1,000,000 Weibull rows against surpyval", ours, peer, most=0.333)
    report("  gigabytes", ours["gigabytes"], "", most=1)
    gamma, weibull = (timed("relstan_rows", n=100_000, family=f) for f in ("gamma", "weibull"))
    times("100,000 gamma rows against Weibull", gamma, weibull, most=15)
    report("  gigabytes", gamma["gigabytes"], "", most=1.5)
    for reading, label, most in ((False, "fit", 2), (True, "with reading", None)):
        listed, counted = (
            timed("relstan_repeats", 7, listed=is_listed, timed_reading=reading)
            for is_listed in (True, False)
        )
        agree("counts", listed, counted, within=0)
        times(f"1,000,000 units against their 100 rows, {label}", listed, counted, most=most)


def families():
    weibull = timed("relstan_rows", 9, n=300, method="nuts")
    for family, most in (("gamma", 8), ("generalised_gamma", 30)):
        by_family = timed("relstan_rows", 3, n=300, method="nuts", family=family)
        times(f"{family} on 300 rows against Weibull", by_family, weibull, most=most)
    scales = {"scale": [100, 200]}
    others = {f: {"location": [5, 8], "sigma": 2} for f in ("normal", "logistic", "sev", "lev")}
    others |= dict.fromkeys(("frechet", "inverse_gaussian"), scales | {"shape": 2})
    others |= {"birnbaum_saunders": scales | {"shape": 0.7}, "gompertz": scales | {"eta": 0.05}}
    weibull = timed("relstan_own_rows", 9, family="weibull", shape=1.5, **scales)
    for family, parameters in others.items():
        by_family = timed("relstan_own_rows", 5, family=family, **parameters)
        times(f"{family} on 100 rows of its own against Weibull", by_family, weibull, most=5)


def _against_plain(label, name, within, **size):
    """Effective draws a second, against the better of a centred and a non-centred program."""
    ours, *plain = (timed(name, 3, by=by, **size) for by in ("relstan", "centred", "non-centred"))
    best = max(plain, key=lambda found: found["rate"])
    agree(label, ours, best, within)
    detail = f"{ours['rate']:,.0f} / {plain[0]['rate']:,.0f} and {plain[1]['rate']:,.0f} ESS/s"
    report(f"{label}: ESS/s against plain Stan", ours["rate"] / best["rate"], detail, least=1)


def batches():
    for n, size in ((50, 40), (300, 2)):
        _against_plain(f"{n} batches of {size}", "batches", 0.03, n=n, size=size)


def in_use():
    """Repairs and degradation, on data of the size of the valve seats and of the lasers."""
    times(
        "41 repaired systems against fluid",
        timed("repairs", 5, n=41),
        timed("relstan_fluid", 15),
        most=10,
    )
    tenfold("repairs, ten times the systems", *(timed("repairs", 2, n=n) for n in (4000, 400)))
    _against_plain("15 degradation paths", "paths", 0.03, n=15)
    tenfold(
        "degradation, ten times the units",
        *(timed("paths", 2, n=n, by="relstan") for n in (1000, 100)),
    )
    times("1,000 simulated tests against fluid", timed("life_tests", 2), timed("relstan_fluid", 15))


def scaling():
    """Ten times the rows, then ten times the draws."""
    for method in ("mle", "map", "laplace", "sir", "nuts", "rwm", "im", "amm", "mwg"):
        rows, draws = (100_000, 100_000) if method in ("mle", "map", "laplace") else (500, 1000)
        for what, small, big in (
            ("rows", {"n": rows, "draws": 1000}, {"n": 10 * rows, "draws": 1000}),
            ("draws", {"n": 200, "draws": draws}, {"n": 200, "draws": 10 * draws}),
        ):
            more, fewer = (timed("relstan_rows", 3, method=method, **size) for size in (big, small))
            tenfold(f"{method}, ten times the {what}", more, fewer)


def few():
    """Default fits with 0 to 10 failures against the fluid fit: the slowest of each kind."""
    for family in ("weibull", "lognormal", "gamma", "exp_power"):
        fluid = timed("relstan_fluid", 15)
        for design in ("plain", "covariate", "late entry"):
            found = {
                n: timed("relstan_few", 3, family=family, failures=n, design=design)
                for n in (0, 1, 2, 3, 5, 10)
            }
            worst = max(found, key=lambda n, found=found: found[n]["seconds"])
            most = 20 if (family, design) == ("gamma", "late entry") else 10
            label = f"{family}, {design}, {worst} failures against fluid"
            times(label, found[worst], fluid, most=most)


def corners():
    """Fits that the data hardly pin down, and large ones for which a subset is hard to find."""
    fluid = timed("relstan_fluid", 15)
    times("two overlapping Weibulls against fluid", timed("overlapping", 5), fluid, most=50)
    for kind, data in (("mixture", "no failures"), ("threshold", "one unit")):
        found = timed("unidentified", 5, kind=kind)
        times(f"a {kind} with {data} against fluid", found, fluid, most=20)
    both = (timed("delayed", 5, threshold=threshold) for threshold in (True, False))
    times("a threshold on 15,000 rows against the plain Weibull", *both, most=4)
    plain = timed("many_rows", kind="plain")
    for kind in ("outliers", "a rare level"):
        found = timed("many_rows", kind=kind)
        times(f"60,000 rows with {kind} against plain ones", found, plain, most=3)


def field():
    """A default fit of each field model: 150 units against the fluid fit, then 500 and 5,000."""
    for kind in FIELD_MODELS:
        fluid, with_option = timed("relstan_fluid", 15), timed("relstan_field", 3, kind=kind, n=150)
        times(f"{kind}, 150 units against fluid", with_option, fluid, most=20)
        more, fewer = (timed("relstan_field", 2, kind=kind, n=n) for n in (5000, 500))
        tenfold(f"{kind}, ten times the rows", more, fewer)


def answers():
    """What is asked of a fit, against the fits themselves or a tenth of the work."""
    made = timed("two_fits", 5, work="make")
    for work, most in (("compare", 2), ("forecast", 0.25)):
        measured = timed("two_fits", 5, work=work)
        times(f"{work}, 10,000 rows, against making two fits", measured, made, most=most)
    fluid = timed("relstan_fluid", 15)
    for work in ("age replacement", "burn-in", "change point"):
        measured = timed("gamma_decision", 5, work=work)
        times(f"a gamma's {work} against fluid", measured, fluid, most=10)
    tenfold("save, ten times the batches", *(timed("saving", 3, n=n) for n in (2000, 200)))
    tenfold("shares, ten times the modes", *(timed("shares", 2, n=n) for n in (30, 3)))


def bands():
    times(
        "Weibull band against its fit",
        *(timed("band", 9, family="weibull", by=by) for by in ("life", "fit")),
        most=3,
    )
    ours, scipy = (timed("band", 5, family="gamma", by=by) for by in ("life", "scipy"))
    agree("gammaincc", ours, scipy, within=1e-9)
    times("gamma band against gammaincc", ours, scipy, most=10)


def grouped_fits():
    one, two = (timed("grouped_fits", 1, workers=workers) for workers in (1, 2))
    agree("workers", one, two, within=0)
    times("500 groups, one worker against two", one, two, least=1.6)


BENCHMARKS = {
    f.__name__: f
    for f in (
        stan,
        pymc,
        surpyval,
        study,
        start,
        large,
        families,
        batches,
        in_use,
        scaling,
        few,
        corners,
        field,
        answers,
        bands,
        grouped_fits,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    for chosen in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[chosen]()
    sys.exit("\n".join(f"Answers disagree, {line}" for line in disagreements) or 0)
