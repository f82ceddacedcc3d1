"""`StanModel.fit` beside Stan's defaults, on the posteriors of posteriordb that have a reference.

    git clone https://github.com/stan-dev/posteriordb
    python benchmarks/posteriordb.py posteriordb [NAME ...]

Both run on the embedded engine, with four chains on the same cores. A time covers loading the
data, any search for the mode, warm-up and sampling, but not the translation of the program. Speed
is the lowest bulk ESS among the reference's quantities, over that time. The command fails if a fit
disagrees with the reference and does not warn, or if a target for speed is missed.

Stan's defaults take most of the time, so `--baselines FILE` keeps their runs. A kept run may come
from a busy machine, so its wall time is taken as its CPU time over the cores, the least possible.
"""

import argparse
import json
import sys
import time
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stanli

import relstan as rs
from relstan.basics.arrays import Floats
from relstan.engines.loading import translate
from relstan.engines.threads import cores
from relstan.inference.diagnostics import mixing
from relstan.stancode.source import read_source

MEAN_RATIO, LEAST_RATIO = 10, 1
MEAN_GAP, SD_GAP = 0.15, 0.15  # the most by which a fit that agrees may be off, in reference SDs
CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}


@dataclass(frozen=True)
class Posterior:
    """A program and its data, with the means and SDs of its reference draws."""

    program: Path
    data: dict[str, Any]
    names: list[str]
    mean: Floats
    sd: Floats


def read(database: Path, name: str) -> Posterior:
    """Read one posterior."""
    about = json.loads((database / f"posteriors/{name}.json").read_bytes())
    with zipfile.ZipFile(database / f"data/data/{about['data_name']}.json.zip") as archive:
        data = json.loads(archive.read(f"{about['data_name']}.json"))
    moments = []
    for kind in ("mean_value", "mean_squared_value"):
        file = database / f"reference_posteriors/summary_statistics/{kind}/{kind}/{name}.json"
        summary = json.loads(file.read_bytes())
        moments.append(np.array(summary[kind]))
    mean, square = moments
    program = database / f"models/stan/{about['model_name']}.stan"
    return Posterior(program, data, summary["names"], mean, np.sqrt(square - mean**2))


def timed(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """Return the result, and its seconds by each clock."""
    began = {name: clock() for name, clock in CLOCKS.items()}
    result = work()
    return result, {name: clock() - began[name] for name, clock in CLOCKS.items()}


def judged(posterior: Posterior, draws: Floats) -> dict[str, float]:
    """Compare draws, [quantity, chain, draw], with the reference."""
    return {
        "ess": float(np.nanmin(mixing(draws).ess)),
        "mean_gap": float(np.abs((draws.mean(axis=(1, 2)) - posterior.mean) / posterior.sd).max()),
        "sd_gap": float(np.abs(draws.std(axis=(1, 2)) / posterior.sd - 1).max()),
    }


def run_defaults(posterior: Posterior, seed: int) -> dict[str, float]:
    """Sample with Stan's defaults."""
    mir = translate(read_source(posterior.program))

    def work() -> Any:
        model = stanli.Model(mir=mir, data=posterior.data)
        return model.sample(seed=seed, parallel_chains=min(4, cores()), refresh=0)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, seconds = timed(work)
    return seconds | judged(posterior, np.array([fit.draws(name) for name in posterior.names]))


def run_relstan(posterior: Posterior, seed: int) -> dict[str, float]:
    """Fit with relstan's defaults."""
    translate(read_source(posterior.program))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rs.RelstanWarning)
        fit, seconds = timed(
            lambda: rs.StanModel(posterior.program, posterior.data).fit(
                seed=seed, engine="embedded"
            )
        )
    draws = fit.draws[posterior.names].to_numpy().T.reshape(len(posterior.names), 4, -1)
    warned = any(issubclass(warning.category, rs.RelstanWarning) for warning in caught)
    return seconds | judged(posterior, draws) | {"warned": warned}


def main() -> int:
    """Print a line for each posterior, and the verdict."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", type=Path, help="a checkout of posteriordb")
    parser.add_argument("names", nargs="*", help="only posteriors whose names hold one of these")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu suits a busy machine")
    parser.add_argument("--baselines", type=Path, help="a file that keeps Stan's runs, for reuse")
    flags = parser.parse_args()

    database = flags.checkout / "posterior_database"
    files = database.glob("reference_posteriors/summary_statistics/mean_value/mean_value/*.json")
    names = sorted(f.stem for f in files if any(part in f.stem for part in flags.names or [""]))
    if not names:
        parser.error(f"found no such posterior in {database}")
    kept = flags.baselines and flags.baselines.exists()
    baselines = json.loads(flags.baselines.read_bytes()) if kept else {}
    for run in baselines.values():
        run["wall"] = run["cpu"] / min(4, cores())

    print(f"{'':46}{'Stan: s':>8}{'ESS':>6}{'ours: s':>9}{'ESS':>6}{'ratio':>8}  mean gap, SD gap")
    ratios, agreeing, warning, silent = {}, 0, 0, []
    for name in names:
        posterior = read(database, name)
        if name not in baselines:
            baselines[name] = run_defaults(posterior, flags.seed)
            if flags.baselines:
                flags.baselines.write_text(json.dumps(baselines, indent=1))
        theirs, ours, clock = baselines[name], run_relstan(posterior, flags.seed), flags.clock
        ratios[name] = ours["ess"] / ours[clock] / (theirs["ess"] / theirs[clock])
        agrees = ours["mean_gap"] < MEAN_GAP and ours["sd_gap"] < SD_GAP
        agreeing, warning = agreeing + agrees, warning + bool(ours["warned"])
        silent += [name] * (not agrees and not ours["warned"])
        print(
            f"{name:46}{theirs[clock]:8.2f}{theirs['ess']:6.0f}{ours[clock]:9.3f}{ours['ess']:6.0f}"
            f"{ratios[name]:8.1f}  {ours['mean_gap']:.2f} {ours['sd_gap']:.2f}"
            f"{'' if agrees else ' DISAGREES'}{' warns' if ours['warned'] else ''}",
            flush=True,
        )

    mean = float(np.exp(np.log(list(ratios.values())).mean()))
    worst = min(ratios, key=ratios.__getitem__)
    print(f"Of {len(names)} fits, {agreeing} agree with the reference, and {warning} warn.")
    print(f"Disagree without a warning: {', '.join(silent) or 'none'}.")
    print(f"Geometric mean of the ratios: {mean:.1f} (target {MEAN_RATIO}).")
    print(f"Least ratio: {ratios[worst]:.2f}, for {worst} (target {LEAST_RATIO}).")
    return int(bool(silent) or not (mean >= MEAN_RATIO and ratios[worst] >= LEAST_RATIO))


if __name__ == "__main__":
    sys.exit(main())
