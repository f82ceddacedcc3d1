"""The start of every sampler: the mode, the curvature there, and any transport map."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import linalg

from relstan.basics.arrays import Floats, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.engines.compiled import CompiledProgram
from relstan.engines.embedded import EmbeddedEngine
from relstan.inference.dispersal import search
from relstan.inference.hierarchy import MOST_DENSE, centred, climb_some, held_at_spreads
from relstan.inference.optimum import ranked_starts
from relstan.inference.result import Optimum, Options, Result
from relstan.inference.target import Target
from relstan.inference.transport.fitting import best_transport, is_bent

When = Literal["never", "if bent", "always"]


@dataclass(frozen=True)
class Launch:
    """A posterior with a central point and a covariance, dense or only its diagonal.

    Unless it has an `optimum` or a transport map, both are rough, and a sampler must adapt
    in full. Chains then start at the `dispersed` points, if there are any, so that R-hat can show
    what one start would hide.
    """

    target: Target
    point: Floats
    covariance: Floats
    optimum: Optimum | None
    cautions: list[str] = field(default_factory=list)
    dispersed: Floats | None = None
    is_bent: bool = False
    """Whether a posterior that could take a transport map was found to be far from normal."""

    @property
    def root(self) -> Floats:
        """A square root of the covariance."""
        if self.covariance.ndim == 1:
            return np.diag(np.sqrt(self.covariance))
        return np.linalg.cholesky(self.covariance)

    def starts(self, options: Options) -> Floats:
        """Return a raw point for each chain."""
        given = options.start
        if given is None and self.dispersed is not None:
            return self.dispersed[np.arange(options.chains or 4) % len(self.dispersed)]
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
        estimates, found = self.target.described(flat[first], density[first])
        statistics = {name: values[number] for name, values in found.items()}
        return Result(estimates[number], self.optimum, statistics, cautions=self.cautions)


def launch(
    target: Target, options: Options, transport: When = "if bent", *, needs_mode: bool = False
) -> Launch:
    """Find the mode of the posterior, and the coordinates that suit it best."""
    if isinstance(target.program, CompiledProgram):
        return _launch_blindly(target, target.program, options)
    if target.spreads:
        return _launch_hierarchy(target)
    if target.n_leading and not needs_mode:
        return _launch_scores(target, target.n_leading)
    may_lack_mode = (target.is_unknown or target.is_proper) and not needs_mode
    if may_lack_mode and target.is_unknown and target.program.size > MOST_DENSE:
        return _dispersed(target)
    mode, cautions = search(target, EmbeddedEngine(), options.optimizer)
    optimum, peak = None if mode.flat else mode.optimum(), mode.peak
    bent = target.takes_transport and (bool(mode.flat) or is_bent(target, peak))
    if (bent and transport == "if bent") or transport == "always":
        has_integral = optimum is not None or target.is_proper or target.is_unknown
        if has_integral and (mapped := best_transport(target, peak)) is not None:
            size = len(peak.point)
            return Launch(mapped, np.zeros(size), np.ones(size), optimum, cautions, is_bent=True)
    if mode.flat and may_lack_mode:
        return replace(_dispersed(target), is_bent=bent)
    mode.require_peak()
    return Launch(target, peak.point, peak.covariance, optimum, cautions, is_bent=bent)


def _launch_blindly(target: Target, program: CompiledProgram, options: Options) -> Launch:
    """With no density to search, CmdStan starts at random."""
    for name in ("start", "optimizer"):
        if getattr(options, name) is not None:
            raise RelstanError(f"{program.reason} CmdStan starts it at random: leave {name} out.")
    return _rough(target, np.empty(0))


def _rough(target: Target, point: Floats) -> Launch:
    return Launch(target, point, np.full(len(point), 0.1), None)


def _dispersed(target: Target) -> Launch:
    starts = ranked_starts(target)
    return replace(_rough(target, starts[0]), dispersed=starts)


def _launch_scores(target: Target, n: int) -> Launch:
    """Climb in the leading coordinates alone, with every score at 0."""
    point = ranked_starts(target)[0].copy()
    peak = climb_some(target.program.density, point, np.arange(n), target.first_scale, 1e-4)
    if not peak.converged:
        return _rough(target, point)
    point[:n], ones = peak.point, np.ones(len(point) - n)
    if len(point) > MOST_DENSE:
        return Launch(target, point, np.append(np.diag(peak.covariance), ones), None)
    return Launch(target, point, linalg.block_diag(peak.covariance, np.diag(ones)), None)


def _launch_hierarchy(target: Target) -> Launch:
    begin = ranked_starts(target)[0]
    if (mapped := centred(target, begin)) is not None:
        return Launch(*mapped, None)
    found = held_at_spreads(target, target.program, begin) if len(begin) <= MOST_DENSE else None
    return _rough(target, begin) if found is None else Launch(target, *found, None)
