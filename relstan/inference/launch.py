"""Where every sampler starts: at the mode, knowing the curvature there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.engines.embedded import EmbeddedEngine
from relstan.inference.newton import climb
from relstan.inference.optimum import Mode, Target, find_mode, first_scale, require_peak
from relstan.inference.result import Optimum, Options, Result
from relstan.problem.regression import Problem

_FEW_FAILURES = 300
_MOST_DENSE = 150


@dataclass(frozen=True)
class Launch:
    """A posterior with a central point and a covariance, dense or only its diagonal."""

    target: Target
    point: Floats
    covariance: Floats
    optimum: Optimum | None

    @property
    def root(self) -> Floats:
        """A square root of the covariance."""
        if self.covariance.ndim == 1:
            return np.diag(np.sqrt(self.covariance))
        return np.linalg.cholesky(self.covariance)

    def starts(self, options: Options) -> Floats:
        """Return a raw point for each chain."""
        given = options.start
        if not isinstance(given, list | tuple):
            point = self.point if given is None else self.target.given_start(given, self.point)
            return np.tile(point, (options.chains or 4, 1))
        if not given or len(given) != (options.chains or len(given)):
            raise RelstanError(f"start lists {len(given)} chains. Give one mapping for each chain.")
        return np.array([self.target.given_start(start, self.point) for start in given])

    def result(self, raw: Floats, log_density: Floats) -> Result:
        """Return the result for raw draws, [chain, draw, coordinate]."""
        flat, density = raw.reshape(-1, raw.shape[-1]), log_density.ravel()
        # Rejections and resampling repeat draws, and a repeat needs no second evaluation.
        first, number = distinct_rows(list(flat.T))
        number = number.reshape(log_density.shape)
        statistics = {
            "lp": self.target.log_posterior(raw, log_density),
            "log_likelihood": self.target.log_likelihood(flat[first], density[first])[number],
        }
        estimates = self.target.coordinates.estimates(flat[first])[number]
        return Result(estimates, self.optimum, statistics, self.figures)

    @property
    def figures(self) -> dict[str, float]:
        """What a later calculation needs to rebuild these coordinates."""
        anchor = self.target.coordinates.anchor
        return {} if anchor is None else {"anchor_log_p": anchor.log_p}


def launch(problem: Problem, options: Options, *, may_anchor: bool = True) -> Launch:
    """Find the mode of the posterior, in the coordinates that suit it best."""
    target = Target(problem, problem.coordinates())
    if problem.parameters.batches:
        return _launch_batches(target)
    mode = find_mode(target, EmbeddedEngine(), options.optimizer or "lbfgs")
    remedy = "Give proper, informative priors, or fix a parameter."
    require_peak(mode, "posterior", remedy)
    if may_anchor and _needs_anchor(target):
        mode = _anchored(mode)
    return Launch(mode.target, mode.peak.point, mode.peak.covariance, mode.optimum())


def _needs_anchor(target: Target) -> bool:
    """With few failures among many survivors, the scale is an extrapolation that bends."""
    problem, coordinates = target.problem, target.coordinates
    failed = problem.lifetimes.n_failed
    return (
        failed < min(_FEW_FAILURES, problem.lifetimes.count.sum() / 2)
        and bool(problem.parameters.free)
        and problem.parameters.scale.design.has_intercept
        and problem.family.has_log_link
        and coordinates.anchor is None
        and not coordinates.sides[0]
    )


def _anchored(mode: Mode) -> Mode:
    """Swap the intercept for the quantile at which the failures are expected to lie."""
    problem = mode.target.problem
    estimates = mode.target.coordinates.estimates(mode.peak.point[None])
    lifetimes, rows = problem.lifetimes, np.arange(len(problem.lifetimes))
    log_u = lifetimes.typical_log_time()[:, None] - problem.log_scale(rows, estimates)
    theta = problem.parameters.theta(problem.anchor_design, estimates)
    log_failure = np.maximum(problem.functions.curve("failure", log_u, theta)[:, 0], -700)
    log_p = special.softmax(log_failure + np.log(lifetimes.count)) @ log_failure
    log_p = float(np.clip(log_p, np.log(0.1 / lifetimes.count.sum()), np.log(0.5)))

    target = Target(problem, problem.coordinates(anchor_log_p=log_p))
    peak = climb(target.program.density, target.coordinates.raw(estimates)[0], first_scale(problem))
    anchored = replace(mode, target=target, peak=peak)
    return mode if anchored.flat else anchored


def _launch_batches(target: Target) -> Launch:
    """The joint mode of a hierarchy is far from its mass, so hold the batch SD at a guess."""
    begin, held = target.best_start(), target.problem.parameters.size - 1
    if len(begin) > _MOST_DENSE:
        return Launch(target, begin, np.full(len(begin), 0.1), None)

    def density(rest: Floats) -> tuple[float, Floats]:
        value, gradient = target.program.density(np.insert(rest, held, begin[held]))
        return value, np.delete(gradient, held)

    peak = climb(density, np.delete(begin, held), first_scale(target.problem))
    if not peak.converged:
        return Launch(target, begin, np.full(len(begin), 0.1), None)
    covariance = np.insert(np.insert(peak.covariance, held, 0, axis=0), held, 0, axis=1)
    covariance[held, held] = 0.5 / len(target.problem.parameters.batches)
    return Launch(target, np.insert(peak.point, held, begin[held]), covariance, None)
