"""Data with a column of failure modes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics import limits
from relstan.basics.arrays import Mask
from relstan.basics.errors import RelstanError, warn
from relstan.io.columns import Columns
from relstan.io.files.layout import key
from relstan.io.labels import find_levels
from relstan.io.table import Table
from relstan.io.vocabulary import HINT_OF_SURVIVAL, NONE, is_gap, may_be_gap, plain, says_survived
from relstan.models.lifetime.data.lifetimes import Lifetimes
from relstan.models.lifetime.data.reading import Reading, read_lifetimes

_NO_MODE = {"0", "no", "nil", "nothing", "kein", "nein", "non", *NONE}
_TAKEN_OUT = re.compile(r"\b(removed|retired|replaced|scrapped|sold|preventive|stopped|active)\b")
_MOST_MODES = 50


def read_modes(
    table: Table, time: str, mode: str, columns: Columns
) -> tuple[Reading, pd.Categorical]:
    """Return the lifetimes, and the mode of each (missing for a survivor)."""
    labels = table.identities(mode)
    levels = labels.categories.tolist()
    is_declared = isinstance(table.column(mode).dtype, pd.CategoricalDtype)

    def rows(chosen: list[bool], empty: bool = False) -> Mask:
        return np.array([*chosen, empty])[labels.codes]

    blank = [key(level) in _NO_MODE or is_gap(level) or may_be_gap(level) for level in levels]
    running = rows([says_survived(level) for level in levels])
    unnamed = rows(blank, empty=True)
    reading = read_lifetimes(table, time, columns, otherwise_failed=~(unnamed | running))
    lifetimes = reading.lifetimes
    failed = (~lifetimes.survived & (lifetimes.count > 0))[: len(table)]
    advice = "Name its mode, if only as 'unknown'."
    table.refuse(failed & (labels.codes < 0), mode, "is empty for a failure", advice)
    if not is_declared:
        table.refuse(failed & rows(list(map(is_gap, levels))), mode, "has no mode", advice)
        if (doubtful := failed & (unnamed | running) & ~rows([v == "0" for v in levels])).any():
            places = table.places(doubtful, table.column(mode))
            warn(
                f"Column {mode!r} seems to name no mode in {places}, but those rows failed, so it "
                "is read as one. Name their mode, or mend the status."
            )
    if not reading.has_status:
        unsure = rows([level.startswith(("?", "#")) and is_gap(level) for level in levels])
        table.refuse(unsure, mode, "may mean a survivor or a failure", f"{advice} Or empty it.")

    codes = np.full(len(lifetimes), -1)
    codes[: len(table)] = np.where(failed, labels.codes, -1)
    causes = pd.Categorical.from_codes(codes, labels.categories).remove_unused_categories()
    limits.check(len(causes.categories), _MOST_MODES, f"failure modes in {mode!r}", "Group them.")
    if len(causes.categories) < 2:
        raise RelstanError(f"Column {mode!r} names fewer than two failure modes. Use rs.Model.")
    both = np.isin(labels.codes, codes[codes >= 0]) & lifetimes.survived[: len(table)]
    table.refuse(both, mode, "names a failure mode for a survivor", "Empty it, or mend the status.")
    if not reading.has_status:
        _question_modes(mode, causes.categories.tolist())
    inexact = lifetimes.count[~lifetimes.survived & ~lifetimes.exact].sum()
    if inexact:
        warn(
            f"{inexact:.0f} failures are known only to an interval. The other modes are censored "
            "at its middle, which is an approximation: good only if few units fail in each one."
        )
    return reading, causes


def _question_modes(mode: str, causes: list[str]) -> None:
    letters = ["s", "r"] if "b" in map(key, causes) else ["s", "r", "c"]
    for cause in causes:
        words = plain(cause)
        if words in letters or HINT_OF_SURVIVAL.search(words) or _TAKEN_OUT.search(words):
            warn(
                f"{cause!r} in column {mode!r} is read as a failure mode. If it marks "
                "survivors, leave those cells empty or give failed=."
            )


def censor_other_modes(lifetimes: Lifetimes, is_this_mode: Mask) -> Lifetimes:
    """Return the lifetimes as one mode sees them: other failures only end the watch."""
    other = ~is_this_mode & ~lifetimes.survived
    lower = np.where(other, (lifetimes.lower + lifetimes.upper) / 2, lifetimes.lower)
    return replace(lifetimes, lower=lower, upper=np.where(other, np.inf, lifetimes.upper))


def any_mode(views: Sequence[Lifetimes]) -> Lifetimes:
    """Undo `censor_other_modes`: return the product's lifetimes from every mode's."""
    lower, upper = np.min([v.lower for v in views], 0), np.min([v.upper for v in views], 0)
    return replace(views[0], lower=lower, upper=upper)


def mode_named(name: Any, modes: Sequence[str]) -> str:
    """Return the mode that a user means, however it is spelt."""
    return modes[find_levels([name], modes, "failure mode")[0]]
