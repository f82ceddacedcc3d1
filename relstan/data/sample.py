"""The data of one model: lifetimes and covariates, with identical rows merged."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.data.columns import Columns
from relstan.data.covariates import read_covariates
from relstan.data.formula import Formula, Terms
from relstan.data.lifetimes import Lifetimes, Reading, add_survivors, read_lifetimes
from relstan.data.ragged import without_padding
from relstan.data.table import Data, Table, as_frame
from relstan.data.unused import warn_of_unused


@dataclass(frozen=True)
class Sample:
    """Distinct rows. `source_row` and `source_count` give each row of the table its place."""

    lifetimes: Lifetimes
    covariates: dict[str, Any]
    source_row: Ints
    source_count: Floats
    time_unit: str | None = None
    set_aside: tuple[str, ...] = ()
    names: dict[str, str] = field(default_factory=dict, kw_only=True)
    """The user's columns, by the keywords that named them."""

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
        covariates = _without_unused_levels(take_rows(covariates, first))
        return cls(merged, covariates, number, lifetimes.count, time_unit, tuple(set_aside))

    def describe(self) -> str:
        """Say how many units were read as failed, and as censored of each kind."""
        tally = self.lifetimes.tally()
        kinds = [
            f"{n:,} {kind.replace('_censored', '-censored').replace('_', ' ')}"
            for kind, n in tally.items()
            if kind != "units" and (n or kind in ("failed", "right_censored"))
        ]
        unit = f"; times in {self.time_unit}" if self.time_unit else ""
        return f"{tally['units']:,} units: {', '.join(kinds)}{unit}"

    def named_by(self, columns: Columns) -> "Sample":
        """Return the sample with the names of the columns that it was read from."""
        given = vars(columns).items()
        names = {k: name for k, name in given if isinstance(name, str) and name in columns.names}
        return replace(self, names=names)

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


@dataclass(frozen=True)
class Decoded:
    """What a model uses of a table, as numbers and levels, before any rows are merged."""

    lifetimes: Lifetimes
    covariates: dict[str, Any]
    time_unit: str | None = None
    set_aside: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table, reading: Reading, covariates: dict[str, Any]) -> "Decoded":
        """Give each lifetime the covariates of its row."""
        if len(reading.rows) > len(table):
            covariates = take_rows(covariates, reading.rows)
        return cls(reading.lifetimes, covariates, reading.time_unit, tuple(table.set_aside))

    def take(self, rows: Ints) -> "Decoded":
        """Return some of the lifetimes, with only the levels that they have."""
        covariates = _without_unused_levels(take_rows(self.covariates, rows))
        return Decoded(self.lifetimes.take(rows), covariates, self.time_unit)

    def completed(self, n_on_test: int | None) -> "Decoded":
        """Add the survivors of a Type II test."""
        if n_on_test is None:
            return self
        lifetimes = add_survivors(self.lifetimes, n_on_test)
        if self.covariates and len(lifetimes) > len(self.lifetimes):
            raise RelstanError(
                "n_on_test cannot be used with covariates, because those of the units not listed "
                "are unknown. List the survivors of each condition in a row with a count."
            )
        return replace(self, lifetimes=lifetimes)

    def sample(self) -> Sample:
        """Merge identical rows."""
        if not self.lifetimes.count.any():
            raise RelstanError("The count is 0 in every row, so there are no units.")
        return Sample.merge(self.lifetimes, self.covariates, self.time_unit, self.set_aside)


def _without_unused_levels(covariates: dict[str, Any]) -> dict[str, Any]:
    return {
        name: column.remove_unused_categories() if hasattr(column, "codes") else column
        for name, column in covariates.items()
    }


def open_table(data: Data, formula: Formula, columns: Columns, others: Sequence[Any] = ()) -> Table:
    """Return the rows that hold a model's sample. `others` are further columns that it uses."""
    table = Table(as_frame(data, wanted=formula.time))
    names = [*formula.terms.columns, *filter(None, [formula.batch]), *columns.names, *others]
    return without_padding(table, formula.time, names)


def decode(
    table: Table, formula: Formula, columns: Columns, other_terms: Sequence[Terms] = ()
) -> tuple[Decoded, Ints]:
    """Read what a model uses of a table. Also return the row that each lifetime comes from."""
    reading = read_lifetimes(table, formula.time, columns)
    covariates = read_covariates(table, formula, other_terms)
    warn_of_unused(table, formula.time, columns, reading)
    return Decoded.of(table, reading, covariates), reading.rows
