"""Units whose stress changes: a row for each spell, joined into one lifetime for each unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.basics.errors import RelstanError, warn
from relstan.io.columns import Columns
from relstan.io.table import Table
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.data.reading import Reading


@dataclass(frozen=True)
class Spells:
    """What came before each unit's last spell, which is its row of the lifetimes.

    `resumed` has each unit's age when that began, or 0 if it has no other. The other arrays have
    a value for each earlier spell, in order of `unit` and age. A first spell runs from age 0.
    """

    resumed: Floats
    unit: Ints
    length: Floats
    covariates: dict[str, Any]

    def take(self, units: Ints) -> "Spells":
        """Return the spells of some units, which may repeat."""
        first = np.searchsorted(self.unit, units)
        sizes = np.searchsorted(self.unit, units, "right") - first
        owner = np.repeat(np.arange(len(units)), sizes)
        rows = first[owner] + np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner]
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return Spells(self.resumed[units], owner, self.length[rows], covariates)


def join_spells(
    table: Table,
    time: str,
    columns: Columns,
    reading: Reading,
    covariates: dict[str, Any],
    constant: Sequence[str],
) -> tuple[Reading, Spells]:
    """Return a lifetime for each unit, at the row of its last spell. `constant` may not change."""
    name = _check_keywords(columns)
    labels = table.identities(name, "Name the unit of every spell.")
    rows = reading.lifetimes
    order = np.lexsort([rows.upper, rows.lower, rows.entry, labels.codes])
    before, after = order[:-1], order[1:]
    same = labels.codes[before] == labels.codes[after]

    def pairs(faulty: Mask) -> Mask:
        return np.isin(np.arange(len(table)), [before[same & faulty], after[same & faulty]])

    if columns.entry is None:
        advice = "Name the column of each spell's starting age with entry= (--entry)."
        table.refuse(pairs(same), name, "names a unit more than once", advice)
    advice = "A unit fails once, in its last spell. For one that is repaired, use RepairModel."
    if not reading.has_status:
        advice = "Say which spells end in a failure, with failed= (--failed)."
    table.refuse(pairs(~rows.survived[before]), name, "has a spell after its failure", advice)
    gap = rows.entry[after] - rows.lower[before]
    gap[np.abs(gap) < 1e-9 * rows.lower[before]] = 0
    advice = f"A spell runs from {columns.entry!r} to {time!r}, both ages since new."
    table.refuse(pairs(gap < 0), name, "has spells that overlap", advice)
    steady = {
        column: getattr(covariates[column], "codes", covariates[column]) for column in constant
    }
    for column, values in (steady | {columns.count: rows.count}).items():
        advice = "A count, a batch and the terms of vary= must hold for a unit's whole life."
        changes = pairs(values[before] != values[after])
        table.refuse(changes, column, f"changes between spells of one {name!r}", advice)
    if (rests := pairs(gap > 0)).any():
        warn(
            f"The spells in {table.places(rests)} leave gaps. A gap is read as rest, in which the "
            "unit neither ages nor fails. If it was running, add a spell for that time."
        )

    is_first, is_last = np.append(True, ~same), np.append(~same, True)
    last, earlier = order[is_last], order[~is_last]
    began = np.where(is_first, 0, rows.entry[order])
    spells = Spells(
        began[is_last],
        (is_first.cumsum() - 1)[~is_last],
        rows.lower[earlier] - began[~is_last],
        {column: values[earlier] for column, values in covariates.items()},
    )
    lifetimes = replace(rows.take(last), entry=rows.entry[order[is_first]])
    return replace(reading, lifetimes=lifetimes, rows=last), spells


def _check_keywords(columns: Columns) -> Any:
    for other in ("suspensions", "n_on_test", "truncated_at"):
        if getattr(columns, other) is not None:
            raise RelstanError(
                f"id= cannot be used with {other}=: that speaks of units or ages for which no "
                "spell gives the stress."
            )
    return columns.id


def question_spells(table: Table, columns: Columns, rows: Lifetimes) -> None:
    """Warn of rows that begin where others end, and share the value of an unused column."""
    if columns.entry is None or not (late := np.flatnonzero(rows.entry[: len(table)])).size:
        return None
    for name, column in table.frame.items():
        if name in table.used or column.dtype.kind in "mMb":
            continue
        head = column.iloc[:20_000].astype(str).tolist()
        ends = {(head[i], rows.lower[i]) for i in np.flatnonzero(rows.survived[: len(head)])}
        asked = [(head[i], rows.entry[i]) for i in late[late < len(head)]]
        # One unit has one spell that begins at an age, where a group of units has many.
        follows = sum(start in ends for start in set(asked))
        if follows > 0.7 * len(asked) > 0:
            return warn(
                f"Rows begin where others with the same {name!r} end, as spells of one unit do, "
                f"but each is read as a unit of its own. If they are spells, pass id={name!r} "
                "(--id)."
            )
    return None
