"""Status columns as engineers write them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from relstan.arrays import Mask
from relstan.data.table import Table, label
from relstan.errors import RelstanError, listing, unknown, warn
from relstan.reading.layout import key

_TRUTH = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}
_FAILED = ["f", "fail", "failed", "failure", "dead", "event"]
SURVIVAL_WORDS = ["s", "c", "r", "suspended", "suspension", "censored", "running", "survived"]
SURVIVAL_WORDS += ["right censored", "alive"]
_OUTCOME = dict.fromkeys(_FAILED, True) | dict.fromkeys(SURVIVAL_WORDS, False)
_STATUS_NAME = re.compile(r"status|state|event|fail|cens|suspen|delta|observed|dead")
_COUNT_NAME = re.compile(
    r"(counts?|freq(uency)?|qty|quantity|n|num(ber)?|units|weights?)([ _](of[ _])?units)?|n_\w+"
)
_SETTLE = "Say which value means a failure, with failed_value= or --failed-value."


def read_failed(table: Table, name: str, says_failed: bool, failed_value: Any) -> Mask:
    """Read which rows failed.

    Truth values answer the question that the keyword asks (`says_failed`, or else censored).
    Words such as "suspended" mean what they say under either keyword.
    """
    labels = table.labels(name)
    table.refuse(labels.codes < 0, name, "is empty", "Say whether each unit failed.")
    found = [key(level) for level in labels.categories]
    if failed_value is not None:
        values = failed_value if pd.api.types.is_list_like(failed_value) else [failed_value]
        failing = [key(label(value)) for value in values]
        for value in failing:
            if value not in found and (len(found) > 1 or value not in _TRUTH | _OUTCOME):
                raise unknown(f"value of column {name!r}:", value, labels.categories)
        failed = [level in failing for level in found]
    elif found == ["f"]:
        raise RelstanError(
            f"Column {name!r} holds only 'F', which may mean failed or false. {_SETTLE}"
        )
    elif all(level in _TRUTH for level in found):
        failed = [_TRUTH[level] == says_failed for level in found]
    elif all(level in _OUTCOME for level in found):
        failed = [_OUTCOME[level] for level in found]
    else:
        known = max(_TRUTH, _OUTCOME, key=lambda words: sum(level in words for level in found))
        odd = np.array([level not in known for level in found])[labels.codes]
        raise RelstanError(
            f"Column {name!r} holds {listing(labels.categories, 8)}, and it is not clear which "
            f"mean a failure: see {table.places(odd, table.column(name))}. {_SETTLE}"
        )
    return np.array(failed)[labels.codes]


def warn_of_unused(table: Table, has_status: bool, has_count: bool) -> None:
    """Warn of a column that looks like a status or a count, when none was named."""
    for name, column in table.frame.items():
        if name in table.used or column.dtype.kind in "mM":
            continue
        head = {key(label(value)) for value in column.head(5000).dropna().astype(object)}
        if not has_status and _looks_like_status(key(name), head):
            warn(
                f"Column {name!r} looks like a status, but was not used: every row is read as a "
                f"failure. If some were censored, pass failed={name!r} or censored={name!r} "
                "(--failed, --censored)."
            )
        elif not has_count and _looks_like_count(key(name), head):
            warn(
                f"Column {name!r} looks like a count, but was not used: every row is read as one "
                f"unit. If rows stand for several, pass count={name!r} (--count)."
            )


def _looks_like_status(name: str, values: set[str]) -> bool:
    if _STATUS_NAME.search(name):
        return 0 < len(values) <= 3
    return len(values) > 1 and (values <= _OUTCOME.keys() or values <= _TRUTH.keys())


def _looks_like_count(name: str, values: set[str]) -> bool:
    return bool(_COUNT_NAME.fullmatch(name) and values - {"1"}) and all(map(str.isdigit, values))
