"""The start for a hierarchical model, from the marginal mode: the joint mode is far off."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.engines.interface import Density, Program
from relstan.inference.centring import Centring, measure_centring
from relstan.inference.newton import Peak, climb
from relstan.inference.target import Target
from relstan.inference.transport.fitting import Transported, fit_transport, is_bent
from relstan.inference.transport.map import Frame

MOST_DENSE = 150
_MOST_ROUNDS = 6
_MOST_TO_TRANSPORT = 8
_FEW_EFFECTS = 25
_LONG_TAIL = 1.3  # a log SD is wider than its curvature says


def climb_some(density: Density, begin: Floats, free: Ints, scale: float, within: float) -> Peak:
    """Climb in some coordinates, and hold the rest."""

    def of_free(values: Floats) -> tuple[float, Floats]:
        point = begin.copy()
        point[free] = values
        value, gradient = density(point)
        return value, gradient[free]

    return climb(of_free, begin[free], scale, within)


def held_at_spreads(
    target: Target, program: Program, begin: Floats
) -> tuple[Floats, Floats] | None:
    """Return the mode with the spreads held where they begin, and a covariance there."""
    held = list(target.spreads)
    free = np.setdiff1d(np.arange(len(begin)), held)
    peak = climb_some(program.density, begin, free, target.first_scale, 1e-3)
    if not peak.converged:
        return None
    point, covariance = begin.copy(), np.zeros((len(begin), len(begin)))
    point[free], covariance[np.ix_(free, free)] = peak.point, peak.covariance
    covariance[held, held] = list(target.spreads.values())
    return point, covariance


@dataclass(frozen=True)
class _Margin:
    """Laplace's approximation of the leading coordinates' marginal: every effect's score is 0.

    It serves as both the target and the program on which a transport map is fitted.
    """

    whole: Program
    size: int
    first_scale: float
    may_hide_ridge: bool = False

    @property
    def program(self) -> "_Margin":
        return self

    def _padded(self, leading: Floats) -> Floats:
        return np.pad(leading, (0, self.whole.size - self.size))

    def density(self, leading: Floats) -> tuple[float, Floats]:
        value, gradient = self.whole.density(self._padded(leading))
        return value, gradient[: self.size]

    def value(self, leading: Floats) -> float:
        return self.whole.value(self._padded(leading))

    def values(self, points: Floats) -> Floats:
        return np.array([self.value(point) for point in points])


def centred(target: Target, begin: Floats) -> tuple[Transported, Floats, Floats] | None:
    """Return a target with its effects centred, a point and a covariance; None if that fails.

    The centring is measured at a guess, which then moves to the margin's peak, in turns.
    """
    if (hierarchy := target.hierarchy()) is None:
        return None
    n = len(begin) - len(hierarchy.grouping)
    middle, z, root = begin[:n], begin[n:], 0.3 * target.first_scale * np.eye(n)
    for _ in range(_MOST_ROUNDS):
        centring = measure_centring(hierarchy, middle, root, z)
        margin = _Margin(target.centred(centring), n, target.first_scale)
        peak = climb(margin.density, middle, target.first_scale, within=1e-3)
        if not peak.converged:
            return None
        root = np.linalg.cholesky(peak.covariance).astype(float)
        moved, middle = np.linalg.solve(root, peak.point - middle), peak.point
        scores = np.pad(middle, (0, len(z)))
        z = centring.forward(scores[None])[0][0, n:]
        if moved @ moved < 1:
            break

    if len(target.spreads) > 1 and hierarchy.parent is None:
        # Crossed effects depend on one another, which a metric must learn.
        found = held_at_spreads(target, margin.whole, scores) if len(scores) < 400 else None
        whole = Transported(target, centring, margin.whole)
        return whole, *(found or (scores, np.append(np.diag(peak.covariance), np.ones(len(z)))))
    if hierarchy.parent is None:
        centring = _with_transport(target, centring, margin, peak) or centring.around(middle, root)
    else:  # a map of two SDs, of which either may vanish, only makes NUTS diverge
        root[list(target.spreads)] *= _LONG_TAIL
        centring = centring.around(middle, root)
    whole = Transported(target, centring, target.centred(centring))
    return whole, np.zeros(len(begin)), np.ones(len(begin))


def _with_transport(target: Target, centring: Centring, margin: Any, peak: Peak) -> Centring | None:
    """Fit a transport map to the funnel between the intercept and the SD of a few effects."""
    n, has_few = len(peak.point), len(centring.centre) <= _FEW_EFFECTS
    if n > _MOST_TO_TRANSPORT or not (has_few or is_bent(margin, peak)):
        return None
    order = list(dict.fromkeys([*target.spreads, *range(n - 1, -1, -1)]))
    transport = fit_transport(cast(Target, margin), peak, Frame(np.eye(n)[:, order]))
    return None if transport is None else replace(centring, transport=transport)
