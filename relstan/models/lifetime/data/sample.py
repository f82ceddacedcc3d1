"""The data of one model: lifetimes and covariates, with identical rows merged."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints, distinct_rows
from relstan.basics.errors import RelstanError
from relstan.formula.covariates import read_covariates, take_rows, without_unused_levels
from relstan.formula.terms import Formula, Terms
from relstan.io.columns import Columns
from relstan.io.table import Data, Table, as_frame
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.data.ragged import without_padding
from relstan.models.lifetime.data.reading import Reading, add_survivors, read_lifetimes
from relstan.models.lifetime.data.spells import Spells, join_spells, question_spells
from relstan.models.lifetime.data.unused import warn_of_unused


@dataclass(frozen=True)
class Sample:
    """Distinct rows. `source_row` and `source_count` give each row of the table its place."""

    lifetimes: Lifetimes
    covariates: dict[str, Any]
    source_row: Ints
    source_count: Floats
    time_unit: str | None = None
    set_aside: tuple[str, ...] = ()
    spells: Spells | None = None
    names: dict[str, str] = field(default_factory=dict, kw_only=True)
    """The user's columns, by the keywords that named them."""
    origin: float = field(default=0.0, kw_only=True)
    """What the lifetimes are measured from. It is below 0 only where some values are."""

    def __len__(self) -> int:
        return len(self.lifetimes)

    @classmethod
    def merge(
        cls,
        lifetimes: Lifetimes,
        covariates: dict[str, Any],
        time_unit: str | None = None,
        set_aside: Sequence[str] = (),
        spells: Spells | None = None,
    ) -> "Sample":
        """Merge identical rows, and leave out those that stand for no unit."""
        if not lifetimes.count.all():
            kept = lifetimes.count > 0
            lifetimes, covariates = lifetimes.take(kept), take_rows(covariates, kept)
            spells = spells and spells.take(np.flatnonzero(kept))
        if spells is not None:  # units that end alike may have different pasts
            rows, aside = np.arange(len(lifetimes)), tuple(set_aside)
            every = without_unused_levels(_joined(covariates, spells.covariates))
            covariates = take_rows(every, rows)
            spells = replace(spells, covariates=take_rows(every, slice(len(rows), None)))
            return cls(lifetimes, covariates, rows, lifetimes.count, time_unit, aside, spells)
        keys = [array for name, array in lifetimes.named().items() if name != "count"]
        keys += [getattr(column, "codes", column) for column in covariates.values()]
        first, number = _sorted_distinct_rows(keys)
        merged = replace(
            lifetimes.take(first), count=np.bincount(number, lifetimes.count).astype(float)
        )
        covariates = without_unused_levels(take_rows(covariates, first))
        return cls(merged, covariates, number, lifetimes.count, time_unit, tuple(set_aside))

    @cached_property
    def tested(self) -> tuple[dict[str, Any], Floats]:
        """The covariates of every row and then of every earlier spell, with the units in each."""
        count, spells = self.lifetimes.count, self.spells
        if spells is None:
            return self.covariates, count
        return _joined(self.covariates, spells.covariates), np.append(count, count[spells.unit])

    def values(self, ages: Floats) -> Floats:
        """Return ages or bounds as the user wrote them, without the rounding of a shift."""
        if not self.origin:
            return ages
        decimals = 13 - int(np.ceil(np.log10(-self.origin)))
        return np.where(ages > 0, np.round(ages + self.origin, decimals) + 0.0, -np.inf)

    def bounds(self, rows: Lifetimes) -> dict[str, Floats]:
        """Return the arrays of some lifetimes in that way, by name."""
        return {n: a if n == "count" else self.values(a) for n, a in rows.named().items()}

    def describe(self) -> str:
        """Say how many units were read as failed, and as censored of each kind."""
        tally = self.lifetimes.tally()

        def kinds(*names: str) -> list[str]:
            words = {n: n.replace("_censored", "-censored").replace("_", " ") for n in names}
            return [f"{tally[name]:,} {words[name]}" for name in names if tally.get(name)]

        untimed = ", ".join(kinds("left_censored", "interval_censored", "dead_on_arrival"))
        said = [
            f"{self.lifetimes.n_failed:,.0f} failed" + f" ({untimed})" * bool(untimed),
            f"{tally['right_censored']:,} right-censored",
            *kinds("entered_late", "truncated"),
        ]
        unit = f"; times in {self.time_unit}" if self.time_unit else ""
        spells = "" if self.spells is None else f" in {len(self) + len(self.spells.unit):,} spells"
        return f"{tally['units']:,} units{spells}: {', '.join(said)}{unit}"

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
        bounds = self.bounds(self.lifetimes)
        return pd.concat([pd.DataFrame(bounds), pd.DataFrame(self.covariates)], axis=1)


def _joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    return {
        name: pd.concat([pd.Series(column), pd.Series(second[name])]).values
        for name, column in first.items()
    }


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


@dataclass(frozen=True)
class Decoded:
    """What a model uses of a table, as numbers and levels, before any rows are merged."""

    lifetimes: Lifetimes
    covariates: dict[str, Any]
    time_unit: str | None = None
    set_aside: tuple[str, ...] = ()
    spells: Spells | None = None
    origin: float = 0.0

    @classmethod
    def of(
        cls,
        table: Table,
        reading: Reading,
        covariates: dict[str, Any],
        spells: Spells | None = None,
    ) -> "Decoded":
        """Give each lifetime the covariates of its row."""
        if len(reading.rows) > len(table) or spells is not None:
            covariates = take_rows(covariates, reading.rows)
        aside = tuple(table.set_aside)
        return cls(reading.lifetimes, covariates, reading.time_unit, aside, spells, reading.origin)

    def take(self, rows: Ints) -> "Decoded":
        """Return some of the lifetimes, with only the levels that they have."""
        covariates, spells = (
            take_rows(self.covariates, rows),
            self.spells and self.spells.take(rows),
        )
        if spells is None:
            covariates = without_unused_levels(covariates)
        return Decoded(
            self.lifetimes.take(rows), covariates, self.time_unit, (), spells, self.origin
        )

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
        merged = Sample.merge(
            self.lifetimes, self.covariates, self.time_unit, self.set_aside, self.spells
        )
        return replace(merged, origin=self.origin)


def open_table(data: Data, formula: Formula, columns: Columns, others: Sequence[Any] = ()) -> Table:
    """Return the rows that hold a model's sample. `others` are further columns that it uses."""
    table = Table(as_frame(data, wanted=formula.time))
    names = [*formula.terms.columns, *formula.group_columns, *columns.names, *others]
    return without_padding(table, formula.time, names)


def decode(
    table: Table, formula: Formula, columns: Columns, other_terms: Sequence[Terms] = ()
) -> tuple[Decoded, Ints]:
    """Read what a model uses of a table. Also return the row that each lifetime comes from."""
    reading = read_lifetimes(table, formula.time, columns)
    covariates = read_covariates(table, formula, other_terms)
    steady = [*formula.group_columns, *(c for terms in other_terms for c in terms.columns)]
    reading, spells = by_unit(table, formula.time, columns, reading, covariates, steady)
    return Decoded.of(table, reading, covariates, spells), reading.rows


def by_unit(
    table: Table,
    time: str,
    columns: Columns,
    reading: Reading,
    covariates: dict[str, Any],
    steady: Sequence[str],
) -> tuple[Reading, Spells | None]:
    """Question the columns that are left, and join any spells. The `steady` may not change."""
    if columns.id is not None:
        table.column(columns.id)
    warn_of_unused(table, time, columns, reading)
    if columns.id is None:
        question_spells(table, columns, reading.lifetimes)
        return reading, None
    return join_spells(table, time, columns, reading, covariates, steady)
