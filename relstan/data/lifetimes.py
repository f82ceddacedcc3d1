"""What is known of each unit's life: bounds on it, a count and an age at entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relstan.arrays import Floats, Ints, Mask
from relstan.data.status import read_failed
from relstan.data.table import Numbers, Table
from relstan.errors import RelstanError, warn, whole_number


@dataclass(frozen=True)
class Columns:
    """Which columns say what, as given to `Model`."""

    failed: str | None = None
    censored: str | None = None
    failed_value: Any = None
    upper: str | None = None
    count: str | None = None
    entry: str | None = None
    n_on_test: int | None = None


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


def read_lifetimes(
    table: Table, time: str, columns: Columns, otherwise_failed: Mask | None = None
) -> tuple[Lifetimes, Numbers]:
    """Read and check the lifetimes. Also return the time column as it was read.

    `otherwise_failed` is the status to use if nothing else gives one.
    """
    if len(table) == 0:
        raise RelstanError("The data have no rows.")
    times = table.numbers(time, allow_marks=True)
    table.refuse(times.values < 0, time, "is negative", "A time is an age since new.")
    table.refuse(np.isinf(times.values), time, "is infinite", "Give the age when last seen.")
    failed = _read_status(table, time, times, columns)
    if failed is None and columns.upper is None:
        failed = otherwise_failed

    lower = times.values.copy()
    if columns.upper is None:
        upper = lower.copy() if failed is None else np.where(failed, lower, np.inf)
    else:
        upper = _read_upper(table, columns.upper, times, failed)
        lower[np.isnan(lower) & np.isfinite(upper)] = 0
    if times.marks is not None:
        lower[times.marks == "<"] = 0
    table.refuse(np.isnan(lower), time, "is empty", "Fill in or remove those rows.")
    table.refuse(
        upper == 0,
        time,
        "has a failure at time 0",
        "No lifetime distribution allows that. If those units failed before some time, read them "
        "as left-censored: give that time in a column of upper bounds (upper=, --upper).",
    )
    table.refuse(
        (lower == 0) & np.isinf(upper),
        time,
        "has a survivor at time 0",
        "Such a row says nothing about life: remove it.",
    )

    entry: Floats = np.zeros(len(table))
    if columns.entry is not None:
        entry = _read_entry(table, columns.entry, times, lower, upper)
        lower = np.maximum(lower, entry)
    count = np.ones(len(table)) if columns.count is None else _read_count(table, columns.count)
    lifetimes = Lifetimes(lower, upper, count, entry)
    if columns.n_on_test is not None:
        lifetimes = _add_survivors(lifetimes, columns.n_on_test)
    return lifetimes, times


def _read_status(table: Table, time: str, times: Numbers, columns: Columns) -> Mask | None:
    if columns.failed is not None and columns.censored is not None:
        raise RelstanError("Give failed= or censored=, not both: each is the other's opposite.")
    name = columns.censored if columns.failed is None else columns.failed
    if name is None:
        if columns.failed_value is not None:
            raise RelstanError("failed_value= needs the column that holds it: give failed= too.")
        return None if times.marks is None or columns.upper is not None else times.marks != ">"
    failed = read_failed(table, name, columns.failed is not None, columns.failed_value)
    if times.marks is not None:
        clash = np.where(failed, times.marks == ">", times.marks == "<")
        table.refuse(clash, time, f"has a mark that contradicts {name!r}", "Correct one of them.")
    return failed


def _read_like_times(table: Table, name: str, times: Numbers) -> Floats:
    read = table.numbers(name)
    if read.is_duration != times.is_duration and np.isfinite(read.values).any():
        raise RelstanError(
            f"Column {name!r} and the times must both be durations or both be numbers, "
            "so that their units agree."
        )
    return read.values


def _read_upper(table: Table, name: str, times: Numbers, failed: Mask | None) -> Floats:
    upper, lower = _read_like_times(table, name, times), times.values
    table.refuse(upper < np.nan_to_num(lower), name, "is below the time", "Check their order.")
    if times.marks is not None:
        marked = times.marks != ""
        implied = np.where(times.marks == "<", lower, np.inf)
        clash = marked & ~np.isnan(upper) & (upper != implied)
        table.refuse(clash, name, "contradicts the mark on the time", "Correct one of them.")
        upper = np.where(marked, implied, upper)
    if failed is None:
        return np.where(np.isnan(upper), np.inf, upper)
    clash = np.where(failed, np.isinf(upper), np.isfinite(upper) & (upper != lower))
    table.refuse(clash, name, "contradicts the status", "Only a failure has an upper bound.")
    return np.where(failed, np.where(np.isnan(upper), lower, upper), np.inf)


def _read_entry(table: Table, name: str, times: Numbers, lower: Floats, upper: Floats) -> Floats:
    entry = _read_like_times(table, name, times)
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
    return entry


def _read_count(table: Table, name: str) -> Floats:
    count = table.numbers(name).values
    bad = ~((count >= 0) & (count < 2**53) & (count == np.round(count)))
    table.refuse(bad, name, "is not a whole number of units", "Give 0, 1, 2 and so on.")
    if not count.any():
        raise RelstanError(f"Column {name!r} is 0 in every row, so there are no units.")
    return count


def _add_survivors(listed: Lifetimes, n_on_test: int) -> Lifetimes:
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
