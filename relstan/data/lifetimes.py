"""What is known of each unit's life: bounds on it, a count and an age at entry."""

import re
from dataclasses import dataclass

import numpy as np

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.basics.errors import RelstanError, warn, whole_number
from relstan.data.ages import Ages, read_ages
from relstan.data.columns import Columns
from relstan.data.plausibility import question_running_totals
from relstan.data.status import read_outcomes
from relstan.data.table import Table
from relstan.data.vocabulary import Outcome


@dataclass(frozen=True)
class Lifetimes:
    """Each row's life lies between `lower` and `upper`, and was observed from `entry`."""

    lower: Floats
    upper: Floats
    count: Floats
    entry: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def arrays(self) -> list[Floats]:
        """Return the four arrays, in the constructor's order."""
        return [self.lower, self.upper, self.count, self.entry]

    def take(self, rows: Ints | Mask) -> "Lifetimes":
        """Return some of the rows."""
        return Lifetimes(*(array[rows] for array in self.arrays()))

    @property
    def exact(self) -> Mask:
        """Rows that failed at a known time."""
        return self.lower == self.upper

    @property
    def survived(self) -> Mask:
        """Rows that had not failed when last seen."""
        return np.isinf(self.upper)

    @property
    def left(self) -> Mask:
        """Rows that failed at some time before they were first seen."""
        return self.lower == 0

    @property
    def interval(self) -> Mask:
        """Rows that failed between two known times."""
        return ~(self.exact | self.survived | self.left)

    @property
    def n_failed(self) -> float:
        """Units known to have failed, at a known time or not."""
        return float(self.count[~self.survived].sum())

    def typical_log_time(self) -> Floats:
        """Return one log time for each row: its known bound, or the middle of its two."""
        lower = np.where(self.left, self.upper / 2, self.lower)
        return (np.log(lower) + np.log(np.where(self.survived, lower, self.upper))) / 2

    def tally(self) -> dict[str, int]:
        """Count the units of each kind."""
        kinds = {
            "failed": self.exact,
            "right_censored": self.survived,
            "left_censored": self.left,
            "interval_censored": self.interval,
            "entered_late": self.entry > 0,
        }
        counts = {kind: int(self.count[rows].sum()) for kind, rows in kinds.items()}
        return {"units": int(self.count.sum()), **counts}


@dataclass(frozen=True)
class Reading:
    """A table's lifetimes: one for each row, and then one for each row's suspensions."""

    lifetimes: Lifetimes
    rows: Ints
    """The row of the table that each lifetime comes from."""
    time_unit: str | None
    has_status: bool

    @property
    def units(self) -> float:
        """The number of units."""
        return float(self.lifetimes.count.sum())


def read_lifetimes(
    table: Table, time: str, columns: Columns, otherwise_failed: Mask | None = None
) -> Reading:
    """Read and check the lifetimes, all but those that `n_on_test` adds.

    `otherwise_failed` is the status to use if nothing else gives one.
    """
    if len(table) == 0:
        raise RelstanError("The data have no rows.")
    _find_time(table, time)
    outcomes = read_outcomes(table, columns)
    ages = read_ages(table, time, columns, outcomes)
    table.refuse(ages.time < 0, time, "is negative", "A time is an age since new.")
    table.refuse(np.isinf(ages.time), time, "is infinite", "Give the age when last seen.")
    has_status = any(given is not None for given in (outcomes, ages.marks, ages.upper))
    if not has_status and otherwise_failed is not None:
        outcomes = np.where(otherwise_failed, Outcome.FAILED, Outcome.RIGHT)
        if ages.running is not None:
            advice = "Give the date of the failure."
            table.refuse(ages.running & otherwise_failed, time, "is empty for a failure", advice)

    lower, upper = _bounds(table, time, columns, ages, outcomes)
    count, withdrawn = _read_counts(table, columns)
    if ages.running is not None:
        count = _settle_first_day(table, time, ages, upper, lower, count)
    advice = "Give each unit's age when it failed, or when it was last seen running."
    table.refuse(np.isnan(lower), time, "is empty", advice)
    table.refuse(
        (upper == 0) & (count > 0),
        time,
        "has a failure at time 0",
        "No lifetime distribution allows that. If those units failed before some time, read them "
        "as left-censored: give that time in a column of upper bounds (upper=, --upper).",
    )
    table.refuse(
        (lower == 0) & np.isinf(upper) & (count > 0),
        time,
        "has a survivor at time 0",
        "Give the age when last seen. A unit that has not yet run takes a count of 0 (count=).",
    )

    entry: Floats = np.zeros(len(table))
    if ages.entry is not None:
        entry = ages.entry
        _check_entry(table, str(columns.entry), entry, lower, upper)
        lower = np.maximum(lower, entry)
    lifetimes, rows = Lifetimes(lower, upper, count, entry), np.arange(len(table))
    if withdrawn is not None:
        lifetimes, rows = _add_suspensions(table, time, lifetimes, withdrawn)
    if not lifetimes.count.any():
        raise RelstanError("No unit has run for any time, so there is nothing to fit.")
    return Reading(lifetimes, rows, ages.unit, has_status)


def _find_time(table: Table, time: str) -> None:
    parts = re.split(r"[-+*/^]", time)
    if not table.matches(time) and any(table.matches(part.strip("( )")) for part in parts):
        raise RelstanError(
            f"The left of ~ must be the time column itself, not {time}. Compute that as a column "
            "first. For the time between two dates, name the start with since= (--since)."
        )
    table.column(time)


def _bounds(
    table: Table, time: str, columns: Columns, ages: Ages, outcomes: Ints | None
) -> tuple[Floats, Floats]:
    """Join what the times, their marks, the upper bounds and the status say."""
    lower, name = ages.time.copy(), columns.upper
    if outcomes is None and name is None and ages.marks is None and ages.running is None:
        return lower, lower.copy()
    upper = np.full(len(table), np.nan) if ages.upper is None else ages.upper
    if name is not None:
        table.refuse(upper < np.nan_to_num(lower), name, "is below the time", "Check their order.")
    left = np.zeros(len(table), bool)
    if ages.marks is not None:
        left, right = ages.marks == "<", ages.marks == ">"
        if outcomes is not None:
            clash = (right & (outcomes != Outcome.RIGHT)) | (
                left & ~np.isin(outcomes, [Outcome.FAILED, Outcome.LEFT])
            )
            problem = f"has a mark that contradicts {columns.status!r}"
            table.refuse(clash, time, problem, "Correct one of them.")
        implied = np.where(left, lower, np.inf)
        clash = (left | right) & ~np.isnan(upper) & (upper != implied)
        table.refuse(clash, name, "contradicts the mark on the time", "Correct one of them.")
        upper = np.where(left | right, implied, upper)

    if outcomes is not None:
        _check_outcomes(table, columns, outcomes, lower, upper)
        left |= outcomes == Outcome.LEFT
        np.copyto(lower, upper, where=(outcomes == Outcome.EXACT) & np.isnan(lower))
        upper = np.where(outcomes == Outcome.RIGHT, np.inf, np.fmax(lower, upper))
    else:
        upper = np.where(np.isnan(upper), lower if name is None else np.inf, upper)
        if ages.running is not None:
            upper[ages.running] = np.inf
    lower[(left | np.isnan(lower)) & np.isfinite(upper)] = 0
    return lower, upper


def _check_outcomes(
    table: Table, columns: Columns, outcomes: Ints, lower: Floats, upper: Floats
) -> None:
    interval = outcomes == Outcome.INTERVAL
    if columns.upper is None:
        advice = "Name the column of the intervals' ends with upper= (--upper)."
        table.refuse(interval, columns.status, "says 'interval', but there is no end,", advice)
        return
    differs = np.isfinite(upper) & (upper != lower)
    clash = np.where(outcomes == Outcome.RIGHT, differs, np.isinf(upper))
    table.refuse(
        clash, columns.upper, "contradicts the status", "Only a failure has an upper bound."
    )
    one_time = np.isin(outcomes, [Outcome.EXACT, Outcome.LEFT])
    table.refuse(
        (interval & ~differs) | (one_time & differs & (lower > 0)),
        columns.upper,
        "contradicts the status",
        "An interval has two different bounds, and an exact or left-censored row has one.",
    )


def _settle_first_day(
    table: Table, time: str, ages: Ages, upper: Floats, lower: Floats, count: Floats
) -> Floats:
    """Bound the failures of the day of the start, in place. Return counts of 0 for new units."""
    if ages.day is not None and (first := (upper == 0) & (count > 0)).any():
        upper[first] = ages.day
        warn(
            f"Column {time!r} has a failure on the day of the start in {table.places(first)}. It "
            "is read as left-censored at one day. Check that the unit was not dead on arrival."
        )
    if (new := (lower == 0) & np.isinf(upper) & (count > 0)).any():
        table.set_aside.append(f"{table.places(new)} (not yet run)")
    return np.where(new, 0, count)


def _check_entry(table: Table, name: str, entry: Floats, lower: Floats, upper: Floats) -> None:
    advice = "Give the age at which observation began, or 0 for a unit watched from new."
    table.refuse(~np.isfinite(entry) | (entry < 0), name, "is empty, infinite or negative", advice)
    late = (entry > upper) | ((entry == upper) & (lower < upper))
    table.refuse(late, name, "is not before the failure", advice)
    unseen = np.isinf(upper) & (lower < entry)
    if unseen.any():
        warn(
            f"In {table.places(unseen)} a survivor was last seen before its entry in {name!r}. "
            "It is read as last seen at entry, so it adds nothing. Check those rows."
        )


def _read_counts(table: Table, columns: Columns) -> tuple[Floats, Floats | None]:
    """Return the units that each row stands for, and the further units withdrawn there."""
    name, other = columns.count, columns.suspensions
    count = np.ones(len(table)) if name is None else table.numbers(name).values
    withdrawn = None
    if other is not None:
        if name is not None and table.matches(name) == table.matches(other):
            raise RelstanError(f"count= and suspensions= both name {name!r}. Give each its own.")
        # A life table leaves one of the two blank, where the other is filled.
        withdrawn = table.numbers(other).values
        count = np.where(np.isnan(count) & ~np.isnan(withdrawn), 0, count)
        withdrawn = np.where(np.isnan(withdrawn), 0, withdrawn)
    for column, values in ((name, count), (other, withdrawn)):
        if column is not None and values is not None:
            bad = ~((values >= 0) & (values < 2**53) & (values == np.round(values)))
            table.refuse(bad, column, "is not a whole number of units", "Give 0, 1, 2 and so on.")
            question_running_totals(column, values, count if values is withdrawn else None)
    if not count.any() and (withdrawn is None or not withdrawn.any()):
        raise RelstanError(f"Column {name!r} is 0 in every row, so there are no units.")
    return count, withdrawn


def _add_suspensions(
    table: Table, time: str, listed: Lifetimes, withdrawn: Floats
) -> tuple[Lifetimes, Ints]:
    spans = ~listed.exact & ~listed.survived & (withdrawn > 0)
    if spans.any():
        warn(
            f"In {table.places(spans)} the suspensions are read as withdrawn at the start of the "
            "row's interval. If they ran to its end, move them to the row that starts there."
        )
    if (new := (listed.lower == 0) & (withdrawn > 0)).any():
        table.set_aside.append(f"the suspensions in {table.places(new)} ({time!r} is 0)")
    rows = np.flatnonzero((withdrawn > 0) & ~new)
    added = [listed.lower[rows], np.full(len(rows), np.inf), withdrawn[rows], listed.entry[rows]]
    arrays = (np.concatenate(pair) for pair in zip(listed.arrays(), added, strict=True))
    return Lifetimes(*arrays), np.concatenate([np.arange(len(listed)), rows])


def add_survivors(listed: Lifetimes, n_on_test: int) -> Lifetimes:
    """Complete a Type II test: the units not listed survived to the last failure."""
    missing = whole_number("n_on_test", n_on_test, 1) - listed.count.sum()
    if missing < 0:
        raise RelstanError(
            f"n_on_test is {n_on_test}, but the data list {listed.count.sum():.0f} units. "
            "Give the number that started the test, failures included."
        )
    if not listed.n_failed or listed.entry.any():
        raise RelstanError(
            "n_on_test needs a failure to end the test, and every unit watched from new. "
            "List the survivors in a row with a count instead."
        )
    end = listed.upper[~listed.survived & (listed.count > 0)].max()
    added = [end, np.inf, missing, 0.0]
    arrays = (np.append(array, value) for array, value in zip(listed.arrays(), added, strict=True))
    return Lifetimes(*arrays) if missing else listed
