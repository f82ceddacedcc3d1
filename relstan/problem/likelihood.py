"""The terms of the likelihood, sorted into blocks that Stan can vectorise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.data.lifetimes import Lifetimes

EXACT, RIGHT, LEFT, INTERVAL, NARROW_INTERVAL, ENTRY = range(1, 7)  # as in likelihood.stan
_NARROW = 1e-3


@dataclass(frozen=True)
class Block:
    """Terms `start` up to `stop`, of one kind and in one stratum."""

    kind: int
    stratum: int
    start: int
    stop: int


@dataclass(frozen=True)
class LikelihoodTerms:
    """One term for each row, and a second for each row that entered late."""

    row: Ints
    log_time: Floats
    width: Floats
    blocks: list[Block]


def likelihood_terms(lifetimes: Lifetimes, stratum: Ints) -> LikelihoodTerms:
    """Sort the rows' terms by stratum and kind."""
    lower, upper, interval = lifetimes.lower, lifetimes.upper, lifetimes.interval
    width = np.zeros(len(lifetimes))
    width[interval] = np.log1p((upper[interval] - lower[interval]) / lower[interval])
    kind = np.select(
        [lifetimes.exact, lifetimes.survived, lifetimes.left, width < _NARROW],
        [EXACT, RIGHT, LEFT, NARROW_INTERVAL],
        INTERVAL,
    )
    late = np.flatnonzero(lifetimes.entry)
    row = np.concatenate([np.arange(len(lifetimes)), late])
    kind = np.concatenate([kind, np.full(len(late), ENTRY)])
    time = np.concatenate([np.where(lifetimes.left, upper, lower), lifetimes.entry[late]])
    width = np.concatenate([width, np.zeros(len(late))])

    group = stratum[row] * (ENTRY + 1) + kind
    order = np.argsort(group, kind="stable")
    edges = [0, *(np.flatnonzero(np.diff(group[order])) + 1).tolist(), len(order)]
    blocks = [
        Block(int(kind[order[start]]), int(stratum[row[order[start]]]), start, stop)
        for start, stop in pairwise(edges)
    ]
    return LikelihoodTerms(row[order], np.log(time[order]), width[order], blocks)
