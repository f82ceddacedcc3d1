"""Each row's log likelihood at each draw, a chunk of rows at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.problem.likelihood import likelihood_terms
from relstan.problem.regression import Problem

_CHUNK_CELLS = 2_000_000


def log_likelihood(problem: Problem, rows: Ints, estimates: Floats) -> Floats:
    """Return the log likelihood of one unit of each row, [row, draw]."""
    terms = likelihood_terms(problem.lifetimes.take(rows), problem.stratum[rows])
    log_scale = problem.log_scale(rows, estimates)
    total = np.zeros_like(log_scale)
    for block in terms.blocks:
        own = slice(block.start, block.stop)
        theta = problem.parameters.theta(problem.theta_design[block.stratum], estimates)
        total[terms.row[own]] += problem.functions.likelihood(
            block.kind, terms.log_time[own], terms.width[own], log_scale[terms.row[own]], theta
        )
    return total


def chunks(rows: Sequence[int] | Ints, n_draws: int) -> Iterator[slice]:
    """Cut rows into pieces whose values at every draw fit in memory."""
    size = max(1, _CHUNK_CELLS // n_draws)
    return (slice(start, start + size) for start in range(0, len(rows), size))
