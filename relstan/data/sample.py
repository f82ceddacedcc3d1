"""The data of one model: lifetimes and covariates, with identical rows merged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from relstan.arrays import Floats, Ints, distinct_rows
from relstan.data.formula import Formula, Terms
from relstan.data.lifetimes import Columns, Lifetimes, read_lifetimes
from relstan.data.status import warn_of_unused
from relstan.data.table import Table
from relstan.errors import RelstanError


@dataclass(frozen=True)
class Sample:
    """Distinct rows. `source_row` and `source_count` give each row of the table its place."""

    lifetimes: Lifetimes
    covariates: dict[str, Any]
    source_row: Ints
    source_count: Floats
    time_unit: str | None = None
    set_aside: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lifetimes)

    @classmethod
    def merge(
        cls,
        lifetimes: Lifetimes,
        covariates: dict[str, Any],
        time_unit: str | None = None,
        set_aside: Sequence[str] = (),
    ) -> "Sample":
        """Merge identical rows, and leave out those that stand for no unit."""
        if not lifetimes.count.all():
            kept = lifetimes.count > 0
            lifetimes, covariates = lifetimes.take(kept), take_rows(covariates, kept)
        keys = [lifetimes.lower, lifetimes.upper, lifetimes.entry]
        keys += [getattr(column, "codes", column) for column in covariates.values()]
        first, number = _sorted_distinct_rows(keys)
        merged = replace(
            lifetimes.take(first), count=np.bincount(number, lifetimes.count).astype(float)
        )
        covariates = {
            name: column.remove_unused_categories() if hasattr(column, "codes") else column
            for name, column in take_rows(covariates, first).items()
        }
        return cls(merged, covariates, number, lifetimes.count, time_unit, tuple(set_aside))

    def unmerged(self) -> tuple[Lifetimes, dict[str, Any]]:
        """Return the rows as the table had them."""
        lifetimes = replace(self.lifetimes.take(self.source_row), count=self.source_count)
        return lifetimes, take_rows(self.covariates, self.source_row)

    def frame(self) -> pd.DataFrame:
        """Return the distinct rows as a table."""
        bounds = dict(
            zip(["lower", "upper", "count", "entry"], self.lifetimes.arrays(), strict=True)
        )
        return pd.concat([pd.DataFrame(bounds), pd.DataFrame(self.covariates)], axis=1)


def _sorted_distinct_rows(keys: list[Any]) -> tuple[Ints, Ints]:
    """Like `distinct_rows`, but sorted, so that the order of a table changes no sum or draw."""
    head = keys[0][:1000]
    if len(np.unique(head)) == len(head):  # then the times alone may tell all rows apart
        order = np.argsort(keys[0])
        if np.diff(keys[0][order]).all():
            return order, _inverse(order)
    first, number = distinct_rows(keys)
    order = np.lexsort([key[first] for key in keys[::-1]])
    return first[order], _inverse(order)[number]


def _inverse(order: Ints) -> Ints:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def take_rows(covariates: dict[str, Any], rows: Any) -> dict[str, Any]:
    """Return some rows of every covariate."""
    return {name: column[rows] for name, column in covariates.items()}


def read_sample(
    table: Table, formula: Formula, columns: Columns, other_terms: Sequence[Terms] = ()
) -> Sample:
    """Read what a model uses of a table."""
    lifetimes, times = read_lifetimes(table, formula.time, columns)
    covariates = read_covariates(table, formula, other_terms, len(lifetimes))
    statuses = (columns.failed, columns.censored, columns.upper, times.marks)
    warn_of_unused(table, any(s is not None for s in statuses), columns.count is not None)
    return Sample.merge(
        lifetimes, covariates, "hours" if times.is_duration else None, table.set_aside
    )


def read_covariates(
    table: Table, formula: Formula, other_terms: Sequence[Terms], n_rows: int
) -> dict[str, Any]:
    """Read every column that the terms name, and the batch."""
    names = [name for terms in (formula.terms, *other_terms) for name in terms.columns]
    covariates = {name: table.covariate(name) for name in dict.fromkeys(names)}
    if formula.batch is not None:
        covariates[formula.batch] = table.covariate(formula.batch, as_labels=True)
    if any(table.matches(name) == table.matches(formula.time) for name in covariates):
        raise RelstanError(f"{formula.time!r} is the time, so it cannot also be a covariate.")
    if covariates and n_rows > len(table):
        raise RelstanError(
            "n_on_test cannot be used with covariates, because those of the units not listed are "
            "unknown. List the survivors of each condition in a row with a count."
        )
    return covariates
