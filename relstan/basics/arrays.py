"""Array types, the distinct rows of some columns, and cutting rows into pieces."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

_CHUNK_CELLS = 2_000_000


def distinct_rows(columns: Sequence[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Return where each distinct row first stands, and each row's number among them."""
    number = np.zeros(len(columns[0]), dtype=np.intp)
    size = 1
    for column in columns:
        if size == len(number):
            break
        if (column == column[0]).all():
            continue
        codes, values = pd.factorize(column, use_na_sentinel=False)
        if size == 1:
            number, size = codes, len(values)
        else:
            number, pairs = pd.factorize(number * len(values) + codes)
            size = len(pairs)
    first = np.empty(size, dtype=np.intp)
    first[number[::-1]] = np.arange(len(number) - 1, -1, -1)
    return first, number


def column_sizes(matrix: Floats) -> Floats:
    """Return each column's greatest magnitude. NumPy is slow along the rows of a thin matrix."""
    return np.array([np.abs(column).max() for column in matrix.T])


def chunks(rows: Sequence[int] | Ints, n_draws: int) -> Iterator[slice]:
    """Cut rows into pieces whose values at every draw fit in memory."""
    size = max(1, _CHUNK_CELLS // n_draws)
    return (slice(start, start + size) for start in range(0, len(rows), size))
