"""Columns that the call leaves out, but that look as if they would change the answer."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats, Ints, Mask
from relstan.basics.errors import listing, warn
from relstan.io.columns import Columns
from relstan.io.counts import is_named_as_count, numbers_the_rows
from relstan.io.files.layout import key
from relstan.io.labels import label
from relstan.io.status import meanings
from relstan.io.table import Table
from relstan.io.units import SECONDS, unit_of
from relstan.io.vocabulary import (
    CAUSE,
    HINT_OF_SURVIVAL,
    NONE,
    TRUTH,
    Outcome,
    is_gap,
    keyword_for,
    may_be_gap,
    plain,
    plain_name,
    says_survived,
)
from relstan.models.lifetime.data.reading import Reading

_STATUS = re.compile(
    r"status|\bstate|event|fail|\bcens|censor|zensi|suspen|delta|observed|dead|outcome|surviv"
    r"|run ?out|ausf[ae]ll|ausgefallen|zustand|\betat\b|statut|defaill|panne|estado|fall[oa]\b"
    r"|falha|\bstato\b|guast|отказ|статус|故障|状态|\bbroke|fractured|ruptured|\bok\b|alive|running"
)
_PLANNED = re.compile(r"\b(preventa?t?ive|scheduled|planned|vorbeugend|geplant|preventi(f|vo))\b")
_US_STATES = frozenset(
    re.findall(
        r"\w\w",
        "al ak az ar ca co ct dc de fl ga hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv nh "
        "nj nm ny nc nd oh ok or pa ri sc sd tn tx ut vt va wa wv wi wy",
    )
)
_MEASURES = (set(SECONDS), {"km", "miles"}, {"°C", "°F"})
_UNIT_NAME = re.compile(r"\b(units?|uom|\w*einheit|unite|unidad|unita)\b")
_SURVIVORS = re.compile(
    r"\bcens|censor|zensi|suspen|sospes|surviv|supervivi|withdraw|run ?outs|unfailed|not failed"
    r"|durchlaufer|intakt|uberleb|still running|\b(removed|removals|retirados|retires)$"
)
_EXPOSURE = re.compile(r"cycl|hour|day|mile|start|repair|rev|layer|turn|pin|cell|blade|phase")
LABEL = re.compile(
    r"\b(id|index|serial|sn|no|nr|number|unit|item|specimen|sample|part|rig|bench|station|stand"
    r"|position|slot|channel|cavity|line|shift|lot|batch|group|run|oven|chamber|machine|site|plant"
    r"|supplier|vendor|operator|design|type|grade|model|version|rev|sex|side|year|week|month|\w*"
    r"stand|charge|los|probe|banc|lote|banco)\b"
)
CONDITION = re.compile(
    r"temp|celsius|kelvin|volt|\bk?v\b|load|stress|strain|humid|\brh\b|press|speed|rpm|current"
    r"|amp|force|torque|coat|treat|dose|size|length|width|thick|diam|mass|price|cost|\blast\b"
    r"|spannung|druck|kraft|tension|carga"
)
_UPPER = re.compile(
    r"\b(upper|ub|high|hi|right|end|stop|to|until|found|bis|ende|ober\w+|fin|sup\w*|hasta|max)\b"
)
_LOWER = re.compile(r"\b(lower|lb|low|lo|left|start|from|last|von|unter\w+|debut|inf\w*|desde)\b")
_ENTRY = re.compile(r"entry|enter|trunc|eintritt|entree|entrada|\b(start|initial) age|age at start")
_GLANCE = 2000


@dataclass(frozen=True)
class _Unused:
    """A column that was not used, beside what was read."""

    name: Any
    column: pd.Series
    time: str
    columns: Columns
    reading: Reading

    @cached_property
    def words(self) -> str:
        return plain_name(self.name)

    @cached_property
    def glance(self) -> pd.Series:
        """Rows from all over the column, which rule most columns out at little cost."""
        return self.column.iloc[:: max(1, len(self.column) // _GLANCE)]

    @cached_property
    def failed(self) -> Mask:
        return ~self.reading.lifetimes.survived[: len(self.column)]

    @cached_property
    def times(self) -> Floats:
        return self.reading.lifetimes.lower[: len(self.column)]

    @cached_property
    def numbers(self) -> Floats:
        """The values, or NaN throughout if they are not numbers."""
        if self.column.dtype.kind in "iuf":
            return self.column.to_numpy(float, na_value=np.nan)
        if pd.to_numeric(self.column.head(20).astype(object), errors="coerce").isna().all():
            return np.broadcast_to(np.nan, len(self.column))
        return pd.to_numeric(self.column.astype(object), errors="coerce").to_numpy(float)

    @cached_property
    def counts(self) -> Floats | None:
        """The values that are present, if they could count units."""
        values = self.numbers[~np.isnan(self.numbers)]
        return (
            values if values.any() and ((values >= 0) & (values == values.round())).all() else None
        )

    def status(self) -> str | None:
        if self.columns.status is not None or not self._may_be_status():
            return None
        read = "it disagrees with the rows that are read as failures"
        keywords = [named] if (named := keyword_for(self.name)) else ["failed", "censored"]
        remedy = " or ".join(f"{keyword}={self.name!r}" for keyword in keywords)
        return (
            f"looks like a status, but was not used: "
            f"{'every row is read as a failure' if self.failed.all() else read}. If it says which "
            f"were censored, pass {remedy} (--{', --'.join(keywords)})."
        ) + (
            " If instead every row is a failure, at which that many other units were withdrawn, "
            f"pass suspensions={self.name!r} (--suspensions)."
        ) * bool(self.failed.all() and self.counts is not None and named != "failed")

    def _may_be_status(self) -> bool:
        if self.glance.nunique() > 50:
            return False
        is_named = bool(_STATUS.search(self.words))
        is_label = not is_named and bool(LABEL.search(self.words) or CONDITION.search(self.words))
        if is_label:
            seen = {key(value) for value in self.glance.dropna().unique()}
            if seen != {"f", "s"} and not any(map(says_survived, seen)):
                return False
        codes, distinct = pd.factorize(self.column)
        levels = [key(label(value)) for value in distinct[:_GLANCE]]
        codes = np.where(codes < _GLANCE, codes, -1)
        found = {level for level in levels if level and not is_gap(level)}
        if not found or ("state" in self.words and found <= _US_STATES and found != {"ok"}):
            return False
        if len(found) > 1 and self._in_failures(
            codes, [bool(_PLANNED.search(plain(v))) for v in levels]
        ):
            return True
        if CAUSE.search(self.words) and np.isnan(self.numbers).all():
            none = [
                v not in found or v in NONE or may_be_gap(v) or says_survived(v) for v in levels
            ]
            if not all(none) and self._in_failures(codes, none, blank=True):
                return True
        said = dict(zip(sorted(found), meanings(sorted(found)), strict=True))
        if None not in said.values() and not found <= {"left", "right"}:
            if Outcome.LEFT in said.values() and self.columns.upper is None:
                return True
            if len(found) > 1 or is_named or (codes < 0).any():
                survived = [said.get(level) is Outcome.RIGHT for level in levels]
                if any(survived):
                    return self._in_failures(codes, survived)
                return bool((codes < 0)[self.failed].any())
        hints = [
            bool(HINT_OF_SURVIVAL.search(plain(level))) or (is_named and says_survived(level))
            for level in levels
        ]
        if self._in_failures(codes, hints):
            return True
        if not self.failed.all():  # it agrees if no value stands for both outcomes
            is_flag = len(found) == 2 and found <= TRUTH.keys()
            mixed = np.intersect1d(codes[self.failed], codes[~self.failed]).size > 0
            return is_named and is_flag and mixed
        if is_named:
            return len(found) <= 3
        return len(found) > 1 and found <= TRUTH.keys() and not is_label

    def _in_failures(self, codes: Ints, chosen: list[bool], blank: bool = False) -> bool:
        """Tell whether a row that is read as a failure has one of the chosen levels."""
        return bool(np.array([*chosen, blank])[codes[self.failed]].any())

    def mixed_units(self) -> str | None:
        if self.column.dtype.kind != "O" or self.columns.since is not None:
            return None
        if not all(unit_of(label(cell)) for cell in self.column.head(20).dropna()):
            return None
        found = {unit_of(label(cell)) or "" for cell in self.column.dropna().unique()}
        is_named = _UNIT_NAME.search(self.words) and any(len(unit) > 1 for unit in found)
        if len(found - {""}) < 2 or not (
            is_named or any(found <= measures for measures in _MEASURES)
        ):
            return None
        return (
            f"holds different units ({listing(sorted(found - {''}))}), but was not used: the "
            "numbers are read as they stand. Convert the rows to one unit."
        )

    def suspensions(self) -> str | None:
        if not (_SURVIVORS.search(self.words) or "risk" in self.words):
            return None
        if self.columns.suspensions or self.columns.n_on_test or not self.failed.all():
            return None
        if _SURVIVORS.search(self.words) and (self.numbers > 0).any():
            if self.columns.count is None and not (self.numbers > 2).any():
                return None  # a flag, which `status` reports
        elif "risk" not in self.words or not (self.numbers > self.reading.units).any():
            return None
        return (
            "looks as if it holds survivors, but was not used: every unit is read as a failure. "
            "Name the number withdrawn at each time with suspensions= (--suspensions), or give "
            "each survivor's time a row, with a status."
        )

    def count(self) -> str | None:
        if self.columns.count is not None or not (self._named_count() or self._tallies_a_grid()):
            return None
        return (
            "looks like a count, but was not used: every row is read as one unit. If rows stand "
            f"for several, pass count={self.name!r} (--count)."
        )

    def _named_count(self) -> bool:
        if not is_named_as_count(self.name) or _EXPOSURE.search(self.words) or self.counts is None:
            return False
        if numbers_the_rows(self.name, self.numbers):
            return False
        is_flag = self.counts.max() == 1 and _STATUS.search(self.words)
        return bool((self.counts != 1).any()) and not is_flag

    def _tallies_a_grid(self) -> bool:
        """Tell grouped data: one row for each of some regular times, and uneven whole numbers."""
        if not 5 <= len(self.times) <= _GLANCE or self.counts is None:
            return False
        steps, changes = np.diff(self.times), np.diff(self.counts)
        if steps.min() <= 0 or not np.allclose(steps / steps.min(), np.round(steps / steps.min())):
            return False
        return (
            np.median(steps) < 1.5 * steps.min()
            and len(np.unique(self.counts)) > 3
            and changes.min() < 0 < changes.max()
            and not (LABEL.search(self.words) or CONDITION.search(self.words))
        )

    def upper(self) -> str | None:
        if self.columns.upper is not None or self.columns.since is not None:
            return None
        if len(self.column) > 10 * _GLANCE and not self._thinned().upper():
            return None
        if (self.numbers < self.times).any():
            return None
        bounds, times = self.numbers[self.failed], self.times[self.failed]
        finite = np.isfinite(bounds)
        if len(np.unique(bounds[finite][:_GLANCE])) < 2 or (bounds == times).all():
            return None  # a constant is the end of the test
        is_named = _UPPER.search(self.words) and _LOWER.search(plain_name(self.time))
        is_named = is_named or re.search(r"\b(upper|ub|obergrenze)\b", self.words)
        exact, grid = (bounds == times).sum(), np.isin(bounds[finite], times).mean()
        if not (is_named or exact > 0.2 * len(times) or (grid > 0.5 and self._is_next(bounds))):
            return None
        return (
            f"looks like an upper bound, but was not used: each failure is read as exactly at "
            f"{self.time!r}. If units failed between the two, pass upper={self.name!r} (--upper)."
        )

    def _thinned(self) -> "_Unused":
        rows = np.arange(0, len(self.column), len(self.column) // _GLANCE)
        reading = replace(self.reading, lifetimes=self.reading.lifetimes.take(rows))
        return replace(self, column=self.column.iloc[rows], reading=reading)

    def _is_next(self, bounds: Floats) -> bool:
        """Tell whether each bound is no later than the next time, as at inspections."""
        times = self.times[self.failed]
        grid = np.append(np.unique(times), np.inf)
        return not (np.isfinite(bounds) & (bounds > grid[np.searchsorted(grid, times) + 1])).any()

    def entry(self) -> str | None:
        if self.columns.entry is not None or self.columns.since is not None:
            return None
        is_start = _LOWER.search(self.words) and _UPPER.search(plain_name(self.time))
        if not (is_start or _ENTRY.search(self.words)) or CONDITION.search(self.words):
            return None
        if not (self.numbers > 0).any() or ((self.numbers < 0) | (self.numbers > self.times)).any():
            return None
        return (
            "looks like an age at entry, but was not used: every unit is read as watched from "
            f"new. If not, pass entry={self.name!r} (--entry). If it is the last time that a unit "
            "was seen working, make it the time, with upper=."
        )


def warn_of_unused(table: Table, time: str, columns: Columns, reading: Reading) -> None:
    """Warn once of each unused column that looks like a status, a count, a unit or a bound."""
    for name, column in [*table.frame.items(), *_index_levels(table.frame)]:
        if name in table.used or column.dtype.kind in "mMc":
            continue
        if column.dtype == object and column.head(_GLANCE).map(pd.api.types.is_list_like).any():
            continue
        unused = _Unused(name, column, time, columns, reading)
        for judge in (
            unused.mixed_units,
            unused.suspensions,
            unused.count,
            unused.status,
            unused.upper,
            unused.entry,
        ):
            if doubt := judge():
                where = "" if name in table.frame else " It is in the index: call reset_index()."
                warn(f"Column {name!r} {doubt}{where}")
                break


def _index_levels(frame: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    """Return the named levels of the index, other than a file's line numbers, as columns."""
    return [
        (name, pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name not in (None, "line") and name not in frame
    ]
