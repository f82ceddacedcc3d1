"""mle, map and laplace: a mode, and the normal approximation around it."""

from dataclasses import replace

import numpy as np

from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import Engine
from relstan.inference.dispersal import search
from relstan.inference.optimum import Mode
from relstan.inference.result import Options, Result
from relstan.inference.target import Target

_DRAWS = 4000
UNRELIABLE = "so the intervals of a normal approximation are unreliable here. Use method='nuts'."


def approximate(target: Target, method: str, engine: Engine, seed: int, options: Options) -> Result:
    """Find the target's mode, and draw from the normal around it."""
    if isinstance(options.start, list | tuple):
        raise RelstanError(f"{method} has no chains, so it takes one mapping as start.")
    mode, cautions = search(target, engine, options.optimizer, options.start)
    mode.require_peak()
    optimum, peak = mode.optimum(), mode.peak
    found = target.statistics(peak.point[None], np.array([peak.value]), optimum.estimates[None])
    if "log_likelihood" in found:
        optimum = replace(optimum, log_likelihood=float(found["log_likelihood"][0]))
    raw, native = (engine if method == "laplace" else EmbeddedEngine()).laplace_draws(
        target.program, peak.point, peak.covariance, options.draws or _DRAWS, seed
    )
    estimates, doubts = target.approximation(peak, raw)
    return Result(
        estimates[None],
        optimum,
        cautions=cautions + (doubts or _shape_cautions(mode)),
        native=native if method == "laplace" else mode.native,
    )


def _shape_cautions(mode: Mode) -> list[str]:
    """Compare the density two SDs out with the normal's, which has fallen by 2 there."""
    fall = mode.peak.value - mode.target.values(mode.target.probes(mode.peak))
    if fall.max() > 8 or (fall.min() < 0.8 and not mode.target.is_bounded):
        return [f"The density is far from normal in shape, as with few data, {UNRELIABLE}"]
    return []
