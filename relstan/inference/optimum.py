"""Finding a mode, with the reason in words where there is none."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError, listing, unknown
from relstan.engines.interface import Engine, Program
from relstan.inference.newton import Peak, climb
from relstan.inference.result import Optimum
from relstan.problem.coordinates import Coordinates
from relstan.problem.regression import Problem

# A raw coordinate's natural unit is about 1, so an SD this large means a flat direction.
_FLAT_SD = 300.0


class Target:
    """One of a problem's densities, in its coordinates. The flags are those of its program."""

    def __init__(self, problem: Problem, coordinates: Coordinates, **flags: bool) -> None:
        self.problem, self.coordinates, self._flags = problem, coordinates, flags
        self.program: Program = problem.program(coordinates, **flags)

    @cached_property
    def _without_likelihood(self) -> Program:
        return self.problem.program(self.coordinates, use_likelihood=False, **self._flags)

    def log_likelihood(self, raw: Floats, log_density: Floats) -> Floats:
        """Return the likelihood's part of the log density at each row of `raw`."""
        if not self._flags.get("use_prior", True):
            return log_density
        return log_density - values(self._without_likelihood, raw)

    def log_posterior(self, raw: Floats, log_density: Floats) -> Floats:
        """Return the log density of the estimates, given that of the raw coordinates."""
        if not self._flags.get("use_bounds_jacobian", True):
            return log_density
        return log_density - self.coordinates.log_bounds_slope(raw)

    def best_start(self) -> Floats:
        """Return the most probable of the problem's starting values."""
        candidates = self.coordinates.raw(self.problem.start.candidates)
        tried = [self.program.density(raw) for raw in candidates]
        heights = [value if np.isfinite(slope).all() else -np.inf for value, slope in tried]
        if max(heights) == -np.inf:
            raise RelstanError(
                f"The {self.problem.family.name} model gives the data no probability at any "
                "starting value. Check that the priors and fixed values allow these data, give "
                "start=, or run `relstan check` on a family of your own."
            )
        return candidates[np.argmax(heights)]

    def given_start(self, given: Any, default: Floats) -> Floats:
        """Return the raw point of a user's starting values; `default` supplies the rest."""
        parameters = self.problem.parameters
        if not hasattr(given, "items"):
            raise RelstanError(f"start must map names to values, as {{'shape': 2}}, not {given!r}.")
        estimates = self.coordinates.estimates(default[None])
        logged = {name: i for i, name in parameters.natural.items()}
        for name, value in given.items():
            if name not in logged and name not in parameters.names:
                raise unknown("name in start:", name, [*parameters.names, *logged])
            if not isinstance(value, Real) or not (0 if name in logged else -np.inf) < float(value):
                raise RelstanError(f"{value!r} is not a possible starting value of {name}.")
            index = logged[name] if name in logged else parameters.names.index(name)
            estimates[0, index] = np.log(float(value)) if name in logged else float(value)
        raw = self.coordinates.raw(estimates)[0]
        moved = not np.allclose(self.coordinates.estimates(raw[None]), estimates, 1e-6, 1e-6)
        if moved or self.program.density(raw)[0] == -np.inf:
            raise RelstanError(
                f"The priors or the data rule out start={dict(given)}. Start nearer the data."
            )
        return raw


def values(program: Program, raw: Floats) -> Floats:
    """Return the log density at each row."""
    return np.array([program.density(point)[0] for point in raw])


@dataclass(frozen=True)
class Mode:
    """A target's peak, with the whole way there in estimates."""

    target: Target
    peak: Peak
    iterates: Floats
    native: Any = None

    @property
    def flat(self) -> list[int]:
        """The estimates in which there is no peak."""
        sd = np.sqrt(np.diag(self.peak.covariance))
        if self.peak.converged and sd.max() < _FLAT_SD:
            return []
        extent = sd if sd.max() >= _FLAT_SD else np.abs(self.peak.point)
        return np.flatnonzero(extent >= min(_FLAT_SD, extent.max() / 3)).tolist()

    def optimum(self) -> Optimum:
        """Return the peak in terms of the estimates."""
        target, point, value = self.target, self.peak.point[None], np.array([self.peak.value])
        jacobian = target.coordinates.jacobian(self.peak.point)
        return Optimum(
            estimates=target.coordinates.estimates(point)[0],
            covariance=jacobian @ self.peak.covariance @ jacobian.T,
            log_posterior=float(target.log_posterior(point, value)[0]),
            iterates=self.iterates,
        )


def first_scale(problem: Problem) -> float:
    """Guess the posterior SD of a raw coordinate."""
    return 1 / np.sqrt(1 + problem.lifetimes.n_failed)


def find_mode(
    target: Target, engine: Engine, optimizer: str, start: Mapping[str, float] | None = None
) -> Mode:
    """Search with the engine's optimiser, and finish with Newton steps."""
    begin = target.best_start()
    if start is not None:
        begin = target.given_start(start, begin)
    search = engine.optimize(target.program, begin, optimizer)
    iterates = [point for point in search.iterates if np.isfinite(point).all()] or [begin]
    peak = climb(target.program.density, iterates[-1], first_scale(target.problem))
    if not peak.converged and len(iterates) > 1:  # the optimiser may have run onto a plateau
        again = climb(target.program.density, begin, first_scale(target.problem))
        if again.converged and again.value > peak.value - 1e-6:
            peak, iterates = again, [begin]
    with np.errstate(over="ignore", invalid="ignore"):
        path = target.coordinates.estimates(np.array([*iterates, *peak.iterates]))
    return Mode(target, peak, path, search.native)


def require_peak(mode: Mode, what: str, remedy: str) -> None:
    """Refuse a search that ended on a prior's edge or on a slope without end."""
    flat, problem = mode.flat, mode.target.problem
    if not flat:
        return
    for index in flat:
        if mode.target.coordinates.sides[index]:
            placed = problem.priors.placed[index]
            raise RelstanError(
                f"The mode lies on the edge of the prior {placed.prior} on {placed.target}, "
                "where no normal approximation holds. Widen that prior, or use method='nuts'."
            )
    names = listing(problem.parameters.label(index) for index in flat)
    raise RelstanError(
        f"The {what} has no maximum: it keeps rising, or stays level, as {names} move"
        f"{'s' * (len(flat) == 1)} without end. These data cannot determine this model. {remedy}"
    )
