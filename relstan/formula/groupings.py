"""The batches that a formula's (1 | group) terms make of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.arrays import Ints, distinct_rows
from relstan.basics.errors import RelstanError, unknown
from relstan.formula.design import Covariates


@dataclass(frozen=True)
class Grouping:
    """The batches of one term: each combination of its columns' levels that the data have."""

    columns: tuple[str, ...]
    levels: list[str]
    codes: Ints

    @classmethod
    def of(cls, columns: tuple[str, ...], covariates: Covariates) -> "Grouping":
        """Find the batches, and check that there are some."""
        grouped_by = [covariates[name] for name in columns]
        if len(grouped_by) == 1:
            found = cls(
                columns, list(grouped_by[0].categories), grouped_by[0].codes.astype(np.intp)
            )
        else:
            first, codes = distinct_rows([column.codes.astype(float) for column in grouped_by])
            order = np.lexsort([column.codes[first] for column in grouped_by[::-1]])
            levels = _labels([column[first[order]] for column in grouped_by])
            found = cls(columns, levels, np.argsort(order)[codes])
        advice = f"Check that {found.name!r} names batches, not single units."
        limits.check(len(found.levels), limits.BATCHES, "batches", advice)
        if len(found.levels) < 2:
            raise RelstanError(f"{found.name!r} has one batch. Remove (1 | {found.name}).")
        if len(set(found.levels)) < len(found.levels):
            raise RelstanError(f"Joined by ':', two batches of {found.name} have one name.")
        return found

    @property
    def name(self) -> str:
        """The term as written, such as ``lot:wafer``."""
        return ":".join(self.columns)

    def codes_at(self, covariates: Covariates) -> Ints:
        """Return the batch of each of some other rows."""
        labels = _labels([covariates[name] for name in self.columns])
        codes = pd.Index(list(map(str, self.levels))).get_indexer(pd.Index(labels))
        if (codes < 0).any():
            raise unknown(f"level of {self.name}:", labels[codes.argmin()], self.levels)
        return codes


def _labels(columns: Sequence[pd.Categorical]) -> list[str]:
    return [":".join(map(str, row)) for row in zip(*columns, strict=True)]


def parents(groupings: Sequence[Grouping]) -> Ints | None:
    """Return the batch that holds each, or −1, if each grouping lies within a coarser one.

    The batches of all the groupings are numbered together.
    """
    sizes = [len(grouping.levels) for grouping in groupings]
    firsts, found = np.cumsum([0, *sizes]), np.full(sum(sizes), -1)
    for outer, inner in pairwise(np.argsort(sizes)):
        children, holders = (firsts[i] + groupings[i].codes for i in (inner, outer))
        found[children] = holders
        if (found[children] != holders).any():
            return None
    return found


def groupings_of(groups: Sequence[tuple[str, ...]], covariates: Covariates) -> list[Grouping]:
    """Return each term's batches. Two terms that make the same batches cannot be told apart."""
    found = [Grouping.of(columns, covariates) for columns in groups]
    for number, one in enumerate(found):
        for other in found[:number]:
            pairs = np.unique(one.codes * len(other.levels) + other.codes)
            if len(pairs) == len(one.levels) == len(other.levels):
                raise RelstanError(
                    f"{other.name} and {one.name} divide the units in the same way, so their "
                    "spreads cannot be told apart. Keep one of them."
                )
    return found
