"""Finding the table in a sheet of cells: its header row, and what is only padding."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from relstan.errors import RelstanError
from relstan.reading.numbers import is_number

SAMPLE_ROWS = 200

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u2060"))


def tidy(text: Any) -> str:
    """Drop stray spaces and invisible characters."""
    text = str(text)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def key(text: Any) -> str:
    """Return the form in which names and labels are compared."""
    return tidy(text).casefold()


def find_header(rows: Sequence[Sequence[str]], wanted: str | None) -> int | None:
    """Find the header: the fullest row of words that stands above a row with a number."""
    filled = [(i, [c for c in row if tidy(c)]) for i, row in enumerate(rows)]
    filled = [(i, cells) for i, cells in filled if cells]
    numeric = [[is_number(cell) for cell in cells] for _, cells in filled]
    named = [row for row in filled if wanted and key(wanted) in map(key, row[1])]
    above_numbers = [
        row
        for row, own, below in zip(filled, numeric, numeric[1:], strict=False)
        if not any(own) and any(below)
    ]
    first = filled[:1] if filled and not all(numeric[0]) else []
    candidates = [row for row in named if row in above_numbers] or named or above_numbers or first
    return max(candidates, key=lambda row: len(row[1]))[0] if candidates else None


def no_header(source: str) -> RelstanError:
    """Make the error for a file without column names."""
    return RelstanError(
        f"Found no row of column names in {source}. It is empty, or holds only numbers: "
        "put a row of names above the data."
    )


def name_columns(body: pd.DataFrame, header: Sequence[str], source: str) -> pd.DataFrame:
    """Name the columns, tidy the text, and drop blank rows and blank unnamed columns."""
    columns = {}
    for position, (_, column) in enumerate(body.items()):
        if pd.api.types.is_string_dtype(column.dtype):
            codes, cells = pd.factorize(column)
            tidied = np.array(
                [*(tidy(cell) or None for cell in cells.tolist()), None], dtype=object
            )
            column = pd.Series(tidied[codes], column.index)
        name = tidy(header[position]) if position < len(header) else None
        if name or column.notna().any():
            if name is None:
                line = column.first_valid_index()
                raise RelstanError(
                    f"Line {line} of {source} has more fields than the {len(header)} of its "
                    "header. Quote any value that holds the separator, such as a decimal comma."
                )
            columns[position] = column.rename(name or f"column_{position + 1}")
    table = pd.concat(columns.values(), axis=1).dropna(how="all")
    repeated = [name for name, times in Counter(table.columns).items() if times > 1]
    if repeated:
        raise RelstanError(f"{source} has two columns named {repeated[0]!r}. Rename one.")
    return table.rename_axis("line")
