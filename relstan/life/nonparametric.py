"""Reliability estimated without a family: Kaplan–Meier, or Turnbull where times are inexact."""

from dataclasses import dataclass

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.data.lifetimes import Lifetimes


@dataclass(frozen=True)
class Steps:
    """Reliability just after each time, given survival to `since`, the earliest entry."""

    name: str
    times: Floats
    reliability: Floats
    since: float


def estimate_reliability(lifetimes: Lifetimes) -> Steps:
    """Maximise the likelihood over the hazard of each place where failures can lie."""
    grid = np.unique([lifetimes.lower, lifetimes.upper, lifetimes.entry])

    # Cell 2k + 1 is the time grid[k], and cell 2k the gap before it.
    def cell(times: Floats) -> Ints:
        return 2 * np.searchsorted(grid, times) + 1

    failed, count = ~lifetimes.survived, lifetimes.count
    first = cell(lifetimes.lower) + ~lifetimes.exact
    last = cell(lifetimes.upper)[failed]
    enters = np.minimum(cell(lifetimes.entry) + 1, first)
    # Mass belongs only where a row's range has just begun and another's is about to end.
    ends = np.union1d(last, enters - 1)
    begun = np.searchsorted(np.unique(first), ends, side="right")
    places = ends[np.diff(begun, prepend=0) > 0]

    def up_to(cells: Ints, weights: Floats) -> Floats:
        return np.bincount(np.searchsorted(places, cells), weights, len(places) + 1).cumsum()[:-1]

    low, high = np.searchsorted(places, first[failed]), np.searchsorted(places, last, side="right")
    present = up_to(enters, count) - up_to(first[~failed], count[~failed])
    inexact = bool((high - low > 1).any())
    hazard = np.full(len(places), 1 / (len(places) + 1))
    for _ in range(3000 if inexact else 1):
        reliability = np.cumprod(np.append(1, 1 - hazard))
        share = count[failed] / np.maximum(reliability[low] - reliability[high], 1e-300)
        covering = np.bincount(low, share, len(places) + 1) - np.bincount(
            high, share, len(places) + 1
        )
        failures = np.maximum(covering.cumsum()[:-1], 0) * reliability[:-1] * hazard
        at_risk = present - (failures.cumsum() - failures)
        previous, hazard = hazard, np.clip(failures / np.maximum(at_risk, 1e-12), 0, 1 - 1e-9)
        if np.abs(hazard - previous).max(initial=0) < 1e-9:
            break
    name = "Kaplan–Meier" if (lifetimes.exact | lifetimes.survived).all() else "Turnbull"
    steps = hazard > 1e-7 / count.sum()
    reliability = np.cumprod(1 - hazard)[steps]
    return Steps(name, grid[places[steps] // 2], reliability, float(lifetimes.entry.min()))
