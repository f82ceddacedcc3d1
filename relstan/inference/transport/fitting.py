"""Fitting a transport map to a curved posterior, from one-dimensional slices of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import interpolate, special

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.engines.interface import Chains, Program
from relstan.engines.stan_json import variable_slices
from relstan.inference.centring import Centring
from relstan.inference.newton import Peak, climb
from relstan.inference.result import Optimum
from relstan.inference.target import Target
from relstan.inference.transport.map import (
    DRIVER_STEPS,
    STEPS,
    Frame,
    Knots,
    TransportMap,
    edges,
    log_step_sizes,
    rise,
)
from relstan.inference.transport.slices import DEPTH, Slice, tabulate

_MOST_COORDINATES = 16
_EDGES = edges(STEPS)
_MOST_KNOTS = 60  # on each side
_EVEN, _STRETCHED = 1e3, 12.0
_WIDEST_SPACING = 0.7
_CLEARLY_BETTER = 0.25  # fitness is blind to mass that a frame misses, so their order counts too
_GOOD_ENOUGH = 0.9  # importance ESS, over the number of points


def is_bent(target: Target, peak: Peak) -> bool:
    """Compare the density three SDs out with the normal's, which has fallen by 4.5 there."""
    if target.may_hide_ridge or not peak.converged:
        return True
    steps = 3 * (peak.covariance / np.sqrt(np.diag(peak.covariance))).T
    fall = peak.value - target.values(peak.point + np.vstack([steps, -steps]))
    return not (fall.min() > 2.7 and fall.max() < 9)


@dataclass(frozen=True)
class _Section:
    """The conditional density at one value of the driver: its mode, and slices through that."""

    mode: Floats
    mixing: Floats
    log_mass: float
    quantiles: Floats
    scales: Floats


class _Survey:
    """Sections of a density at evenly spaced values of a frame's first coordinate."""

    def __init__(self, target: Target, frame: Frame) -> None:
        self._program, self._frame, self._scale = target.program, frame, target.first_scale

    def _value(self, driver: float, others: Floats) -> float:
        return self._program.value(self._frame.points(np.concatenate([[driver], others])))

    def _peak(self, driver: float, begin: Floats, scale: float) -> tuple[Floats, Floats]:
        """Return the peak, and a triangular root of the covariance there."""
        along, across = self._frame.axes[:, 0] * driver, self._frame.axes[:, 1:]

        def density(others: Floats) -> tuple[float, Floats]:
            value, gradient = self._program.density(along + across @ others)
            return value, gradient @ across

        peak = climb(density, begin, scale, within=1e-4)
        try:
            return peak.point, np.linalg.cholesky(peak.covariance)
        except np.linalg.LinAlgError:
            return peak.point, np.diag(np.sqrt(np.diag(peak.covariance)))

    def _slice(self, driver: float, centre: Floats, axis: Floats, scale: float) -> Slice:
        return tabulate(lambda distance: self._value(driver, centre + distance * axis), scale)

    def _middle(self, driver: float, begin: Floats) -> tuple[Floats, Floats]:
        """Where walls meet there is no curvature to go by, so move to each slice's median."""
        centre, unit = begin.copy(), np.eye(len(begin))
        for axis in unit[::-1]:
            centre += axis * self._slice(driver, centre, axis, 1.0).quantiles(np.zeros(1))
        return centre, unit

    def section(self, driver: float, guesses: list[Floats], scale: float) -> _Section | None:
        """Return None where there is no density to be found."""
        centre = max(guesses, key=partial(self._value, driver))
        root: Floats = np.empty((0, 0))
        if self._value(driver, centre) == -np.inf:
            return None
        if self._frame.walls is not None:
            centre, root = self._middle(driver, centre)
        elif len(centre):
            centre, root = self._peak(driver, centre, scale)
        height = self._value(driver, centre)
        if not (np.isfinite(height) and np.isfinite(root).all()):
            return None
        scales, mixing = np.minimum(np.diag(root), 10), root / np.diag(root)
        slices = [self._slice(driver, centre, *axis) for axis in zip(mixing.T, scales, strict=True)]
        log_mass = height + sum(piece.log_mass - height for piece in slices)
        quantiles = np.reshape([piece.quantiles(_EDGES) for piece in slices], (-1, len(_EDGES)))
        return _Section(centre, mixing, log_mass, quantiles, scales)

    def walk(self, start: Floats, knots: Knots) -> tuple[Knots, list[_Section]] | None:
        """Return the knots and the sections, or None if the density outruns the knots."""
        middle = self.section(start[0], [start[1:]], self._scale)
        if middle is None:
            return knots, []
        sides, top = [[middle], [middle]], middle.log_mass
        for direction, found in zip((-1, 1), sides, strict=True):
            while found[-1].log_mass > top - DEPTH:
                if len(found) > _MOST_KNOTS:
                    return None
                driver = knots.value(direction * len(found))
                section = self.section(driver, _guesses(found), found[-1].scales.min(initial=1))
                if section is None:
                    break
                found.append(section)
                top = max(top, section.log_mass)
        return replace(knots, middle=len(sides[0]) - 1), sides[0][:0:-1] + sides[1]


def _guesses(found: list[_Section]) -> list[Floats]:
    """Guess the next peak: the last one, points that lead on from it, and points around it."""
    last = found[-1]
    move = last.mode - found[-2:][0].mode
    around = [last.mode + last.mixing @ last.quantiles[:, edge] for edge in (4, 7, -8, -5)]
    return [*(last.mode + share * move for share in (0, 0.5, 1, 2)), *around]


def _origins(quantiles: Floats, log_sizes: Floats) -> tuple[Floats, Floats]:
    """Anchor each quantile function at its flattest step, so that a hard edge is placed exactly.

    Arrays are [knot, coordinate, step]. Return the origins, and which steps lie behind them.
    """
    relative = (log_sizes - log_sizes.max(axis=2, keepdims=True))[..., 2:-1]
    flattest = np.argmin(relative.mean(axis=0) + 0.02 * np.abs(_EDGES[2:-2]), axis=1) + 2
    behind = (np.arange(STEPS) < flattest[:, None]).astype(float)
    reached = rise(_EDGES[flattest], np.exp(log_sizes), behind)[0]
    return quantiles[:, np.arange(len(flattest)), flattest] - reached, behind


@np.errstate(all="ignore")
def fit_transport(target: Target, peak: Peak, frame: Frame) -> TransportMap | None:
    """Fit a transport map whose driver is the frame's first coordinate. None if that fails."""
    survey, inverse = _Survey(target, frame), np.linalg.inv(frame.axes)
    sd = np.sqrt(inverse[0] @ peak.covariance @ inverse[0]) if peak.converged else 1.0
    start = frame.coordinates(peak.point)
    knots = Knots(start[0], min(0.8 * sd, _WIDEST_SPACING), _EVEN)
    for _ in range(6):
        walked = survey.walk(start, knots)
        if walked is not None and len(walked[1]) >= 8:
            break
        if walked is None and knots.stretch == _EVEN:  # a sharp peak on a long ridge
            knots = replace(knots, stretch=_STRETCHED)
        else:
            knots = replace(knots, spacing=knots.spacing * (3 if walked is None else 1 / 3))
    else:
        return None
    knots, sections = walked
    n = len(sections)

    fine = np.linspace(0, n - 1, 8 * n)
    masses = np.array([section.log_mass for section in sections])
    # An end beyond a wall may be so low that the slopes overflow.
    heights = interpolate.Akima1DInterpolator(
        np.arange(n), np.fmax(masses, np.nanmax(masses) - 1e6)
    )
    marginal = Slice(knots.value(fine), heights(fine)).quantiles(edges(DRIVER_STEPS))
    steps = log_step_sizes(marginal)
    driver = np.append(
        marginal[DRIVER_STEPS // 2]
        - rise(edges(DRIVER_STEPS), np.exp(steps), 0)[0][DRIVER_STEPS // 2],
        steps,
    )

    quantiles = np.array([section.quantiles for section in sections])
    mixing, sizes = np.array([section.mixing for section in sections]), log_step_sizes(quantiles)
    offsets, behind = _origins(quantiles, sizes)
    origins = [section.mode for section in sections] + (mixing @ offsets[..., None])[..., 0]
    columns = np.hstack([origins, *(m.swapaxes(1, 2).reshape(n, -1) for m in (sizes, mixing))])
    if not (np.isfinite(columns).all() and np.isfinite(driver).all()):
        return None
    # The spline meets the values at the knots, and is one cubic over each pair of end gaps.
    system = (np.eye(n + 2, k=-1) + 4 * np.eye(n + 2) + np.eye(n + 2, k=1)) / 6
    system[0, :5], system[-1, -5:] = [1, -4, 6, -4, 1], [1, -4, 6, -4, 1]
    table = np.linalg.solve(system, np.pad(columns, [(1, 1), (0, 0)]))
    return TransportMap(frame, driver, knots, table, behind)


class Transported(Target):
    """A target in the scores of a transport map or a centring: nearly a standard normal."""

    def __init__(
        self, base: Target, transport: TransportMap | Centring, program: Program | None
    ) -> None:
        self.base, self.transport, self.names, self.remedy = (
            base,
            transport,
            base.names,
            base.remedy,
        )
        self.program, self.spreads = program or base.program, base.spreads

    def values(self, raw: Floats) -> Floats:
        points, log_jacobian = self.transport.forward(raw)
        return self.base.values(points) + log_jacobian

    def fitness(self) -> float:
        """Return the share of standard normal points that importance sampling would keep."""
        z = 1.2 * np.random.default_rng(0).standard_normal((200, self.program.size))
        squares = (z**2).sum(axis=1) / 2
        misfit, weights = self.values(z) + squares, special.softmax(squares / 1.2**2 - squares)
        ratio = np.exp(misfit - misfit.max())
        return float(np.nan_to_num((weights @ ratio) ** 2 / (weights @ ratio**2)))

    def candidates(self) -> Floats:
        return np.zeros((1, self.program.size))

    def estimates(self, raw: Floats) -> Floats:
        return self.base.estimates(self.transport.forward(raw)[0])

    def given_start(self, given: Any, default: Floats) -> Floats:
        point = self.base.given_start(given, self.transport.forward(default[None])[0][0])
        return self.transport.inverse(point[None])[0]

    def statistics(self, raw: Floats, log_density: Floats, estimates: Floats) -> dict[str, Floats]:
        points, log_jacobian = self.transport.forward(raw)
        return self.base.statistics(points, log_density - log_jacobian, estimates)

    def described(self, raw: Floats, log_density: Floats) -> tuple[Floats, dict[str, Floats]]:
        points, log_jacobian = self.transport.forward(raw)
        return self.base.described(points, log_density - log_jacobian)

    def read(self, chains: Chains) -> tuple[Floats, dict[str, Floats]]:
        values, raw_columns = chains.values.copy(), variable_slices(chains.columns)["raw"]
        shape = values[..., raw_columns].shape
        points, log_jacobian = self.transport.forward(
            values[..., raw_columns].reshape(-1, shape[-1])
        )
        values[..., raw_columns] = points.reshape(shape)
        lp = chains.statistics["lp"] - log_jacobian.reshape(shape[:2])
        return self.base.read(replace(chains, values=values, statistics={"lp": lp}))

    def optimum(self, peak: Peak, path: Floats) -> Optimum:
        raise TypeError("A mode is found before the transport map: it depends on the coordinates.")

    def no_start(self) -> RelstanError:
        return self.base.no_start()

    def no_peak(self, flat: list[int], point: Floats) -> RelstanError:
        return self.base.no_peak(flat, point)

    def steps(self, sizes: Mapping[str, float], point: Floats) -> Floats:
        if self.spreads:
            return self.base.steps(sizes, point)
        raise TypeError("Given step sizes are taken in the coordinates before the transport map.")


def best_transport(target: Target, peak: Peak) -> Transported | None:
    """Try the target's frames in turn, and return the best transport map."""
    best, best_fitness = None, 0.0
    for frame in target.frames(peak) if len(peak.point) <= _MOST_COORDINATES else []:
        if (transport := fit_transport(target, peak, frame)) is None:
            continue
        found = Transported(target, transport, target.transported(transport))
        if (fitness := found.fitness()) > best_fitness + _CLEARLY_BETTER * (best is not None):
            best, best_fitness = found, fitness
        if best_fitness > _GOOD_ENOUGH / (1 if frame.walls is None else 3):
            break
    return best
