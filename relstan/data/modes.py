"""Data with a column of failure modes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from relstan import limits
from relstan.arrays import Mask
from relstan.data.formula import Formula
from relstan.data.lifetimes import Columns, Lifetimes, read_lifetimes
from relstan.data.status import SURVIVAL_WORDS, warn_of_unused
from relstan.data.table import Table
from relstan.errors import RelstanError, warn
from relstan.reading.layout import key

_NO_MODE = {"0", "-", "none", "na", "n/a", *(word for word in SURVIVAL_WORDS if len(word) > 1)}
_MOST_MODES = 50


def read_modes(
    table: Table, formula: Formula, mode: str, columns: Columns
) -> tuple[Lifetimes, pd.Categorical, bool]:
    """Return the lifetimes, each row's mode (missing for a survivor), and if times are hours."""
    labels = table.labels(mode)
    named = ~np.isin(
        labels.codes, [-1, *(i for i, c in enumerate(labels.categories) if key(c) in _NO_MODE)]
    )
    lifetimes, times = read_lifetimes(table, formula.time, columns, otherwise_failed=named)
    failed = ~lifetimes.survived
    table.refuse(
        failed[: len(table)] & (labels.codes < 0), mode, "is empty for a failure", "Name its mode."
    )
    codes = np.where(failed, np.resize(labels.codes, len(failed)), -1)
    causes = pd.Categorical.from_codes(codes, labels.categories).remove_unused_categories()
    limits.check(len(causes.categories), _MOST_MODES, f"failure modes in {mode!r}", "Group them.")
    if len(causes.categories) < 2:
        raise RelstanError(f"Column {mode!r} names fewer than two failure modes. Use rs.Model.")
    both = np.isin(labels.codes, codes[failed]) & ~failed[: len(table)]
    table.refuse(both, mode, "names a failure mode for a survivor", "Empty it, or mend the status.")
    if not (columns.failed or columns.censored or columns.upper) and times.marks is None:
        for cause in causes.categories:
            if key(cause) in ("s", "r") or (
                key(cause) == "c" and "B" not in causes.categories.str.upper()
            ):
                warn(
                    f"{cause!r} in column {mode!r} is read as a failure mode. If it marks "
                    "survivors, leave those cells empty or give failed=."
                )
    warn_of_unused(table, has_status=True, has_count=columns.count is not None)
    inexact = lifetimes.count[failed & ~lifetimes.exact].sum()
    if inexact:
        warn(
            f"{inexact:.0f} failures are known only to an interval. The other modes are censored "
            "at its middle, which is an approximation: good only if few units fail in each one."
        )
    return lifetimes, causes, times.is_duration


def censor_other_modes(lifetimes: Lifetimes, own: Mask) -> Lifetimes:
    """Return the lifetimes as one mode sees them: other failures only end the watch."""
    other = ~own & ~lifetimes.survived
    lower = np.where(other, (lifetimes.lower + lifetimes.upper) / 2, lifetimes.lower)
    return replace(lifetimes, lower=lower, upper=np.where(other, np.inf, lifetimes.upper))


def any_mode(views: Sequence[Lifetimes]) -> Lifetimes:
    """Undo `censor_other_modes`: return the product's lifetimes from every mode's."""
    lower, upper = np.min([v.lower for v in views], 0), np.min([v.upper for v in views], 0)
    return replace(views[0], lower=lower, upper=upper)
