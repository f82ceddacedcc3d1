"""Age replacement: the long-run cost of replacing at an age, or at failure if sooner."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.life.curves import log_hazard, log_mean, log_quantile_of_failures
from relstan.life.distribution import Distribution
from relstan.life.landmarks import is_plain, log_marks, log_working
from relstan.life.numerics import root_between

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_COARSE, _FINE = 64, 160  # cells; a coarse grid serves if its rough cells hold so few failures:
_MOST_ROUGH = 0.01
_BUNCHING = {_COARSE: 2.2, _FINE: 3.6}
_BRIDGE, _MEETS = 12, 1e-9  # in cells, and as a share of the smaller tail
_NOTHING = 1e-18  # a reliability that no cost can feel
_LEAST_SAVING = 1e-7  # a smaller one is within the error of the integrals


@dataclass(frozen=True)
class Costs:
    """For one condition: each draw's best age and the age best on average; inf is never."""

    best_ages: Floats
    age: float
    cost: float
    cost_of_never: float


def _quantiles(life: Distribution, cells: int) -> Floats:
    """Return many log quantiles, filled in between a few: they only place the grid."""
    few, many = (np.linspace(-1, 1, size) for size in (17, cells))
    logits = 18 * np.sinh(_BUNCHING[cells] * few) / np.sinh(_BUNCHING[cells])
    found = log_quantile_of_failures(life, special.expit(logits), 1e-2)
    return np.column_stack([np.interp(many, few, case) for case in found.T])


def _grid(life: Distribution, ends: Floats, cells: int) -> Floats:
    """Return one grid of ages for all draws: the pooled quantiles of a few, and the extremes."""
    every = np.arange(len(life.log_centre))
    few = life.take(every[:: max(1, len(every) // 12)])
    pooled = log_marks(few, partial(_quantiles, cells=cells))
    ends = np.clip(ends, np.median(pooled) - 60, np.median(pooled) + 60)
    inner = np.quantile(pooled, np.linspace(0, 1, min(len(pooled), 4 * cells)))
    spaced = np.linspace(ends.min(), ends.max(), cells // 4)
    return np.union1d(inner.clip(ends.min(), ends.max()), spaced)


@np.errstate(all="ignore")
def _after(log_kept: Floats, share: Floats) -> Floats:
    """Return the log reliability once a further share of all the units has failed."""
    return log_kept + np.log1p(-share * np.exp(-log_kept))


class CostCurve:
    """The cost per unit of time, (planned R(T) + unplanned F(T)) / ∫ R from 0 to T.

    Under a `discount` each cost, and each moment of service, counts as exp(−discount × its age).
    """

    def __init__(
        self, life: Distribution, planned: float, unplanned: float, discount: float = 0.0
    ) -> None:
        self._life, self._planned, self._unplanned = life, planned, unplanned
        self._discount = discount
        self._every = np.arange(len(life.log_centre))
        outer = np.array([min(1e-9, planned / unplanned / 1e3), 1 - 1e-9])
        ends = log_marks(life, lambda part: log_quantile_of_failures(part, outer, 1e-2))
        for cells in [_COARSE] * is_plain(life) + [_FINE]:
            self.grid = _grid(life, ends, cells)
            means, shares = self._failures(self.grid[:-1, None], self.grid[1:, None], self._every)
            self._log_kept, self._is_smooth = self._reliability(shares)
            lost = -np.diff(np.exp(self._log_kept), axis=0) * ~self._is_smooth[:-1]
            if lost.sum(axis=0).max() < _MOST_ROUGH:
                break
        self._failed = -np.expm1(self._log_kept)
        first = self._worth(self.grid[0]) * (self._failed[:1] + np.expm1(log_working(life)))
        self._ended = np.cumsum(np.vstack([first, means * np.diff(self._failed, axis=0)]), axis=0)

    @np.errstate(all="ignore")
    def _failures(self, low: Floats, high: Floats, cases: Ints) -> tuple[Floats, Floats]:
        """Return the mean time of the failures between two log times, and roughly their share."""
        points = low + (high - low) * (1 + _NODES[:, None, None]) / 2
        logs = self._life.take(cases).log_curve("density", np.concatenate(points))
        logs = logs.reshape(len(points), -1, len(cases))
        logs += points
        top = logs.max(axis=0)
        logs -= top
        logs[np.isnan(logs)] = 0
        weights = np.exp(logs, out=logs)
        total = np.einsum("n,nrc->rc", _WEIGHTS, weights)
        weights *= self._worth(points)
        means = np.einsum("n,nrc->rc", _WEIGHTS, weights) / total
        return means, total * np.exp(top) * (high - low) / 2

    @np.errstate(all="ignore")
    def _reliability(self, shares: Floats) -> tuple[Floats, Mask]:
        """Return its log on the grid, and the cells whose shares of the failures are exact.

        Densities cost far less than tails, so they bridge the tails wherever they meet the next.
        Each bridge is built from its end that is farther from the median, so that nothing cancels.
        """
        size = len(self.grid)
        known = np.union1d(np.arange(0, size, _BRIDGE), size - 1)
        log_kept = np.empty((size, len(self._every)))
        is_smooth = np.zeros(log_kept.shape, bool)
        log_kept[known] = self._life.log_curve("survival", self.grid[known, None])
        for start, end in pairwise(known):
            first, last, cells = log_kept[start], log_kept[end], shares[start:end]
            onward = _after(first, cells.cumsum(axis=0))
            back = np.log(np.exp(last) + cells[::-1].cumsum(axis=0)[::-1])
            is_late = first < -np.log(2)
            miss = np.where(is_late, back[0] - first, onward[-1] / last - 1)
            is_met = (np.abs(miss) < _MEETS) | (np.exp(np.maximum(first, back[0])) < _NOTHING)
            # Among the first failures, what counts is the error in the cost.
            is_slight = np.abs(onward[-1] - last) * self._unplanned < _MEETS / 10 * self._planned
            is_met |= is_slight & ~is_late
            log_kept[start + 1 : end] = np.where(is_late, back[1:], onward[:-1])
            is_smooth[start:end] = is_met
            if len(rough := np.flatnonzero(~is_met)) and end > start + 1:
                ages = self.grid[start + 1 : end, None]
                log_kept[start + 1 : end, rough] = self._life.take(rough).log_curve(
                    "survival", ages
                )
        return log_kept, is_smooth

    def _cycle(self, log_age: Floats, cases: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the mean cost and length of one unit's service, and the log reliability.

        The length is the integral of R, taken by parts.
        """
        below = (np.searchsorted(self.grid, log_age, side="right") - 1).clip(min=0)
        lately, share = self._failures(self.grid[below], log_age, cases)
        log_kept = _after(self._log_kept[below, cases], share)
        is_rough = ~self._is_smooth[below, cases] | (log_age < self.grid[0]) | np.isnan(log_kept)
        if is_rough.any():
            rows, columns = (np.flatnonzero(is_rough.any(axis=axis)) for axis in (1, 0))
            rough, ages = np.ix_(rows, columns), np.broadcast_to(log_age, is_rough.shape)
            log_kept[rough] = self._life.take(cases[columns]).log_curve("survival", ages[rough])
        failed = -np.expm1(log_kept)
        ended = self._ended[below, cases] + lately * (failed - self._failed[below, cases])
        return *self._spent_and_lived(log_age, failed, ended), log_kept

    def _worth(self, log_age: Floats) -> Floats:
        """Return the discounted length of some service."""
        age = np.exp(log_age)
        return -np.expm1(-self._discount * age) / self._discount if self._discount else age

    def _spent_and_lived(
        self, log_age: Floats, failed: Floats, ended: Floats
    ) -> tuple[Floats, Floats]:
        whole = self._worth(log_age) * (1 - failed)
        spent = self._planned + (self._unplanned - self._planned) * failed
        if self._discount:
            spent = spent - self._discount * (self._planned * whole + self._unplanned * ended)
        return spent, ended + whole

    def never(self) -> Floats:
        """Return each draw's cost if units are replaced only at failure."""
        beyond = self._worth(self.grid[-1]) * np.exp(self._log_kept[-1])
        lived = self._ended[-1] + beyond
        if self._discount:
            return self._unplanned * np.maximum(1 / lived - self._discount, 0)
        if len(heavy := np.flatnonzero(~(beyond < _LEAST_SAVING / 10 * lived))):
            lived[heavy] = np.exp(log_mean(self._life.take(heavy)))
        return self._unplanned / lived

    def at(self, log_age: Floats) -> Floats:
        """Return the cost rate, [age, draw]."""
        return np.divide(*self._cycle(log_age, self._every)[:2])

    def _slope_sign(self, log_age: Floats, cases: Ints) -> Floats:
        spent, lived, log_kept = self._cycle(log_age, cases)
        hazard = np.exp(log_hazard(self._life.take(cases), log_age, log_kept))
        rise = (self._unplanned - self._planned) * hazard - self._discount * self._planned
        return rise * lived - spent

    @np.errstate(all="ignore")
    def optimise(self) -> Costs:
        """Find the best ages, and weigh them against never replacing."""
        grid, every = self.grid[:, None], self._every
        never, (spent, lived) = self.never(), self._spent_and_lived(grid, self._failed, self._ended)
        costs = spent / lived
        dips = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
        row = np.where(dips, costs[1:-1], np.inf).argmin(axis=0) + 1
        cases = np.flatnonzero(dips.any(axis=0))
        log_best = np.full(len(every), self.grid[-1])
        log_best[cases] = root_between(
            lambda x, i: self._slope_sign(x, cases[i]),
            self.grid[row[cases] - 1],
            self.grid[row[cases] + 1],
            within=1e-10,
        )
        pays = dips.any(axis=0) & (self.at(log_best[None])[0] < never * (1 - _LEAST_SAVING))
        best_ages = np.where(pays, np.exp(log_best), np.inf)

        lowest = int(costs.mean(axis=1).argmin())
        around = self.grid[max(lowest - 1, 0)], self.grid[min(lowest + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(
            lambda x: self.at(np.array([[x]])).mean(), bounds=around, options={"xatol": 1e-7}
        )
        if found.fun < never.mean() * (1 - _LEAST_SAVING):
            return Costs(best_ages, float(np.exp(found.x)), float(found.fun), float(never.mean()))
        return Costs(best_ages, np.inf, float(never.mean()), float(never.mean()))
