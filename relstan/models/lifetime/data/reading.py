"""Reading and checking the lifetimes in a table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.basics.errors import RelstanError, switch, warn, whole_number
from relstan.io.ages import Ages, read_ages
from relstan.io.columns import Columns
from relstan.io.counts import question_at_risk, question_running_totals, read_counts
from relstan.io.status import read_outcomes
from relstan.io.table import Table
from relstan.io.vocabulary import Outcome
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.data.one_shot import check_one_shot, passes


@dataclass(frozen=True)
class Reading:
    """A table's lifetimes: one for each row, and then one for each row's suspensions."""

    lifetimes: Lifetimes
    rows: Ints
    """The row of the table that each lifetime comes from."""
    time_unit: str | None
    has_status: bool
    origin: float = 0.0
    """The value that a lifetime of 0 stands for: see `_from_origin`."""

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
    is_one_shot = switch("one_shot", columns.one_shot) or columns.tested is not None
    if is_one_shot:
        check_one_shot(columns)
    outcomes = read_outcomes(table, columns)
    ages = read_ages(table, time, columns, outcomes)
    ages, origin = _from_origin(ages) if columns.signed else (ages, 0.0)
    advice = "A time is an age since new. For values of either sign, use a family such as normal."
    table.refuse(ages.time < 0, time, "is negative", advice)
    table.refuse(np.isinf(ages.time), time, "is infinite", "Give the age when last seen.")
    has_status = is_one_shot or any(
        given is not None for given in (outcomes, ages.marks, ages.upper)
    )
    if not has_status and otherwise_failed is not None:
        outcomes = np.where(otherwise_failed, Outcome.FAILED, Outcome.RIGHT)
        if ages.running is not None:
            advice = "Give the date of the failure."
            table.refuse(ages.running & otherwise_failed, time, "is empty for a failure", advice)

    lower, upper = _bounds(table, time, columns, ages, outcomes)
    count, withdrawn = _read_counts(table, columns, lower, upper)
    if ages.running is not None:
        count = _settle_first_day(table, time, ages, upper, lower, count, columns.dead_on_arrival)
    advice = "Give each unit's age when it failed, or when it was last seen running."
    table.refuse(np.isnan(lower), time, "is empty", advice)
    table.refuse(
        (upper == 0) & (count > 0) & (not columns.dead_on_arrival),
        time,
        "has a failure at time 0",
        "If those units never worked, pass dead_on_arrival=True (--dead-on-arrival). If they "
        "failed before some time, read them as left-censored: give that time in a column of upper "
        "bounds (upper=, --upper).",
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
    if count[lifetimes.dead].any() and count[lifetimes.left].any():
        warn(
            "A left-censored unit may also have been dead on arrival, and is read so. If those "
            "units are known to have worked at first, give them a small lower bound above 0."
        )
    if ages.cutoff is not None:
        lifetimes = _truncated(table, str(columns.truncated_at), lifetimes, ages.cutoff)
        for other in ("suspensions", "n_on_test"):
            if getattr(columns, other) is not None:
                raise RelstanError(
                    f"truncated_at= cannot be used with {other}=, which adds survivors."
                )
    if withdrawn is not None:
        lifetimes, rows = _add_suspensions(table, time, lifetimes, withdrawn)
    if is_one_shot:
        lifetimes = replace(lifetimes, lower=np.where(lifetimes.survived, lifetimes.lower, 0.0))
    if not lifetimes.count.any():
        raise RelstanError("No unit has run for any time, so there is nothing to fit.")
    return Reading(lifetimes, rows, ages.unit, has_status, origin)


def _from_origin(ages: Ages) -> tuple[Ages, float]:
    """Measure values from an origin below them all, if some are negative or one is exactly 0.

    Lifetimes are positive, with 0 for "no lower bound". In such data 0 is a value like any other,
    and only an empty cell or -inf leaves a bound open.
    """
    named = ("time", "upper", "entry", "cutoff")
    given = {name: values for name in named if (values := getattr(ages, name)) is not None}
    values = np.concatenate([*given.values()])
    is_bound = False if ages.upper is None else np.isfinite(ages.upper) & (ages.upper > 0)
    is_zero = ((ages.time == 0) & np.logical_not(is_bound)) | (given.get("upper", 1) == 0)
    finite = values[np.isfinite(values)]
    if ages.running is not None or not ((values < 0).any() or is_zero.any()) or not len(finite):
        if ages.running is None and np.any((ages.time == 0) & is_bound):
            warn(
                "No value is negative, so a lower bound of 0 is read as none, as for a lifetime. "
                "If the value is known to be above 0, write a small bound such as 1e-9."
            )
        return ages, 0.0
    if np.any(given.get("entry", 1) == 0):
        warn(
            "Values may be negative here, so an entry of 0 truncates at 0. For none, leave it out."
        )
    origin = float(min(finite.min(), 0) - (np.ptp(finite) or 1))
    moved = {name: np.where(a == -np.inf, np.nan, a - origin) for name, a in given.items()}
    if "entry" in moved:
        moved["entry"] = np.nan_to_num(moved["entry"], posinf=np.inf)
    return replace(ages, **moved), origin  # type: ignore[arg-type]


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
    table: Table,
    time: str,
    ages: Ages,
    upper: Floats,
    lower: Floats,
    count: Floats,
    may_be_dead: bool,
) -> Floats:
    """Bound the failures of the day of the start, in place. Return counts of 0 for new units."""
    if ages.day is not None and not may_be_dead and (first := (upper == 0) & (count > 0)).any():
        upper[first] = ages.day
        warn(
            f"Column {time!r} has a failure on the day of the start in {table.places(first)}. It "
            "is read as left-censored at one day. If it never worked, pass dead_on_arrival=True."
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


def _truncated(table: Table, name: str, rows: Lifetimes, cutoff: Floats) -> Lifetimes:
    cutoff, counted = np.where(np.isnan(cutoff), np.inf, cutoff), rows.count > 0
    advice = "A truncated row is in the data because it failed. Leave a survivor's cell empty."
    table.refuse(
        rows.survived & np.isfinite(cutoff) & counted, name, "is given for a survivor", advice
    )
    advice = "Give the age by which the unit had to fail, to be in the data."
    table.refuse((cutoff < rows.upper) & counted, name, "is before the failure", advice)
    table.refuse((cutoff <= rows.entry) & counted, name, "leaves no time to fail in", advice)
    return replace(rows, cutoff=cutoff)


def _read_counts(
    table: Table, columns: Columns, lower: Floats, upper: Floats
) -> tuple[Floats, Floats | None]:
    """Return the units that each row stands for, and the further units withdrawn there."""
    name, other = columns.count, columns.suspensions
    count: Floats = np.ones(len(table))
    withdrawn, may_be_blank = None, np.zeros(len(table), bool)
    if other is not None:
        if name is not None and table.matches(name) == table.matches(other):
            raise RelstanError(f"count= and suspensions= both name {name!r}. Give each its own.")
        # A life table leaves one of the two blank, where the other is filled.
        may_be_blank = ~np.isnan(table.numbers(other).values)
        withdrawn = read_counts(table, other, "units", blank_is_0=True)
    if name is not None:
        count = read_counts(table, name, "units", may_be_blank)
        if columns.tested is None:  # there, failures rise with age by nature
            failed = np.isfinite(upper)
            question_running_totals(name, count[failed], upper[failed], "units")
    if withdrawn is not None and not question_running_totals(other, withdrawn, lower, "units"):
        question_at_risk(other, withdrawn, count)
    if columns.tested is not None:
        withdrawn = passes(table, columns, count)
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
