"""mle, map and laplace: a mode, and the normal approximation around it."""

from dataclasses import replace

import numpy as np

from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import Engine
from relstan.inference.optimum import Mode, Target, find_mode, require_peak, values
from relstan.inference.result import Optimum, Options, Result
from relstan.problem.regression import Problem

_DRAWS = 4000


def approximate(
    problem: Problem, method: str, engine: Engine, seed: int, options: Options
) -> Result:
    """Find the mode that the method asks for, and draw from the normal around it."""
    use_prior = method != "mle"
    target = Target(
        problem,
        problem.coordinates(use_prior=use_prior),
        use_prior=use_prior,
        use_jacobian=method == "laplace" and problem.spec.jacobian,
        use_bounds_jacobian=False,
    )
    if isinstance(options.start, list | tuple):
        raise RelstanError(f"{method} has no chains, so it takes one mapping as start.")
    mode = find_mode(target, engine, options.optimizer or "lbfgs", options.start)  # type: ignore[arg-type]
    if use_prior:
        require_peak(mode, "posterior", "Give proper, informative priors, or fix a parameter.")
    else:
        remedy = "Fix a parameter with fixed=, choose a simpler model, or use method='nuts'."
        require_peak(mode, "likelihood", remedy)

    optimum, peak = mode.optimum(), mode.peak
    height = target.log_likelihood(peak.point[None], np.array([peak.value]))[0]
    optimum = replace(optimum, log_likelihood=float(height))
    raw, native = (engine if method == "laplace" else EmbeddedEngine()).laplace_draws(
        target.program, peak.point, peak.covariance, options.draws or _DRAWS, seed
    )
    # The approximation is normal in the estimates, so its draws are carried there linearly.
    estimates = optimum.estimates + (raw - peak.point) @ target.coordinates.jacobian(peak.point).T
    return Result(
        estimates[None],
        optimum,
        cautions=_shape_cautions(mode, optimum, estimates),
        native=native if method == "laplace" else mode.native,
    )


def _shape_cautions(mode: Mode, optimum: Optimum, estimates: np.ndarray) -> list[str]:
    """Compare the density two SDs out with the normal's, which has fallen by 2 there."""
    coordinates = mode.target.coordinates
    advice = "so the intervals of a normal approximation are unreliable here. Use method='nuts'."
    if coordinates.sides.any():
        centred = coordinates.centred(estimates[:_DRAWS])
        outside = ((centred < coordinates.low) | (centred > coordinates.high)).any(axis=1).mean()
        if outside > 0.025:
            return [f"{outside:.0%} of the draws lie outside the priors' bounds, {advice}"]
    # Each step moves one estimate by two SDs, and the others to their best values given it.
    steps = 2 * (optimum.covariance / np.sqrt(np.diag(optimum.covariance))).T
    if coordinates.sides.any() or coordinates.anchor is not None:
        probes = coordinates.raw(optimum.estimates + np.vstack([steps, -steps]))
    else:
        jacobian = coordinates.jacobian(mode.peak.point)
        probes = mode.peak.point + np.linalg.solve(jacobian, np.vstack([steps, -steps]).T).T
    fall = mode.peak.value - values(mode.target.program, probes)
    if fall.max() > 8 or (fall.min() < 0.8 and not coordinates.sides.any()):
        return [f"The density is far from normal in shape, as with few failures, {advice}"]
    return []
