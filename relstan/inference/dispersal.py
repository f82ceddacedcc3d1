"""Searching from dispersed starts, since chains that all start at one mode hide another."""

from dataclasses import replace
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats
from relstan.engines.embedded import EmbeddedEngine
from relstan.engines.interface import Engine
from relstan.inference.newton import Peak, climb
from relstan.inference.optimum import Mode, find_mode, ranked_starts
from relstan.inference.target import Target

_MOST_STARTS = 8
_APART = 3.0  # in SDs
_LEAST_SHARE, _LEAST_KNOWN_SHARE = 0.005, 0.05
_FAR, _MOST_CLIMBS = 100.0, 4

ONE_MODE_ONLY = (
    " The fit starts at the first, and may describe only that. Give start= to look at each, or "
    "priors or constraints that choose between them."
)


def search(
    target: Target, engine: Engine, optimizer: str | None, start: Any = None
) -> tuple[Mode, list[str]]:
    """Return the mode that holds most of the posterior, and a caution if there is another."""
    starts, optimizer = ranked_starts(target), optimizer or "lbfgs"
    if start is not None:
        return find_mode(target, engine, optimizer, target.given_start(start, starts[0])), []
    first = find_mode(target, engine, optimizer, starts[0])
    if not (target.is_unknown or target.has_rival_modes):
        return first, []
    first = _in_order(first)
    modes = [] if first.flat else [first]
    for begin in [first.peak.point] * (not modes) + list(starts[1:_MOST_STARTS]):
        end = target.in_order(
            EmbeddedEngine().optimize(target.program, begin, "lbfgs").iterates[-1]
        )
        if not any(_holds(mode, end) for mode in modes):
            other = _in_order(_finished(target, np.array([begin, end]), modes))
            if not (other.flat or any(_holds(mode, other.peak.point) for mode in modes)):
                modes.append(other)
    if not modes:
        return first, []
    masses = np.array([m.peak.value if target.is_likelihood else _log_mass(m) for m in modes])
    best, *others = (modes[i] for i in np.argsort(-masses, kind="stable"))
    share = 1 - 1 / np.exp(masses - masses.max()).sum()
    least = _LEAST_SHARE if target.is_unknown else _LEAST_KNOWN_SHARE
    return best, [_caution(best, others[0], share)] if share > least else []


def _in_order(mode: Mode) -> Mode:
    with np.errstate(all="ignore"):
        point = mode.target.in_order(mode.peak.point) if mode.peak.converged else mode.peak.point
    if np.allclose(point, mode.peak.point, 1e-6, 1e-6):
        return mode
    return replace(mode, peak=climb(mode.target.program.density, point, mode.target.first_scale))


def _finished(target: Target, path: Floats, known: list[Mode]) -> Mode:
    """Finish with Newton steps, rescaled so that a mode far from 0 is within their reach."""
    for _ in range(_MOST_CLIMBS):
        extent = np.abs([path[-1], *(mode.peak.point for mode in known)]).max(axis=0)
        peak = _climb_in_units(target, path[-1], np.maximum(1, extent / _FAR))
        path = np.array([*path, *peak.iterates])
        if peak.converged or not _FAR < np.abs(peak.point).max() < np.inf:
            break
    return Mode(target, peak, path)


def _climb_in_units(target: Target, start: Floats, units: Floats) -> Peak:
    def density(point: Floats) -> tuple[float, Floats]:
        value, gradient = target.program.density(point * units)
        return value, gradient * units

    peak = climb(density, start / units, target.first_scale)
    covariance, iterates = peak.covariance * np.outer(units, units), peak.iterates
    return Peak(
        peak.point * units, peak.value, covariance, [p * units for p in iterates], peak.converged
    )


def _holds(mode: Mode, point: Floats) -> bool:
    gap = point - mode.peak.point
    return bool(gap @ np.linalg.solve(mode.peak.covariance, gap) < _APART**2)


def _log_mass(mode: Mode) -> float:
    return mode.peak.value + float(np.linalg.slogdet(mode.peak.covariance)[1]) / 2


def _caution(best: Mode, second: Mode, share: float) -> str:
    target, points = best.target, np.array([best.peak.point, second.peak.point])
    here, there = target.estimates(points)[:, : len(target.names)]
    nearby = target.estimates(target.probes(best.peak))[:, : len(target.names)]
    with np.errstate(all="ignore"):
        most = int(np.argmax(np.nan_to_num(np.abs(here - there) / nearby.std(axis=0))))
    return (
        f"The {'likelihood' if target.is_likelihood else 'posterior'} has more than one mode: "
        f"{target.names[most]} is {here[most]:.4g} at one "
        f"and {there[most]:.4g} at another, and about {share:.0%} of it lies away from the first."
        f"{ONE_MODE_ONLY}"
    )
