"""Turning a table's text into numbers, with one decimal mark for the whole of it."""

import numpy as np
import pandas as pd

from relstan.basics.arrays import Floats
from relstan.basics.errors import RelstanError
from relstan.reading.account import Account
from relstan.reading.grid import TEXT
from relstan.reading.layout import SAMPLE_ROWS
from relstan.reading.numbers import IDENTIFIER, NumberText, ambiguous_decimal, plain_numbers

_TRUTH = {"True": True, "TRUE": True, "true": True, "False": False, "FALSE": False, "false": False}
_WHOLE_OR_THOUSANDS = r"[+-]?(?:\d+|[1-9]\d{0,2}\.\d{3})|(?i:[+-]?inf|nan)"


def convert_numbers(
    table: pd.DataFrame, decimal: str | None, separator: str | None, account: Account
) -> pd.DataFrame:
    """Convert the columns that hold numbers. One that can be read two ways enters the account.

    `separator` is that of a text file's fields, and None for a workbook.
    """
    columns = {str(name): column for name, column in table.items()}
    parsed, clues = {}, set()
    for name, column in columns.items():
        if not pd.api.types.is_string_dtype(column.dtype):
            columns[name] = _whole_if_exact(column) if column.dtype.kind == "f" else column
        elif _holds_identifiers(column):
            columns[name] = _as_text(column)
        elif column.dtype == TEXT and (plain := _plain(column)) is not None:
            columns[name] = _whole_if_exact(pd.Series(plain, column.index))
            if (plain[np.isfinite(plain)] % 1).any() or _any_head(column, r".*\..*"):
                clues.add(".")
                if decimal == ",":
                    raise _other_mark(name, decimal)
        elif NumberText.read(column.head(20)) and (text := NumberText.read(column)):
            parsed[name] = text
            clues |= text.decimals if len(text.decimals) == 1 else set()
        elif column.head(1).isin(_TRUTH).all() and column.isin(_TRUTH).all():
            columns[name] = column.map(_TRUTH).astype(bool)
        else:
            columns[name] = _as_text(column)
    account.decimal = decimal or (next(iter(clues)) if len(clues) == 1 else None)

    for name, text in parsed.items():
        if decimal and decimal not in text.decimals:
            raise _other_mark(name, decimal)
        if account.decimal is None and (example := text.example(".,")):
            # Where semicolons separate the fields, 1.234 may well be a thousand and more.
            if text.example(",") or separator == ";" or clues:
                example = text.example(",") or example
                account.ambiguous[name] = str(ambiguous_decimal(name, example))
                columns[name] = _as_text(columns[name])
                continue
            _question_point(name, text, example, separator, account)
        own = next(iter(text.decimals)) if len(text.decimals) == 1 else account.decimal or "."
        values = pd.Series(text.values(own), table.index)
        if any(text.marks):
            cells = [f"{m}{v!r}" for m, v in zip(text.row_marks(), values.tolist(), strict=True)]
            columns[name] = pd.Series(cells, index=table.index).where(values.notna())
        else:
            columns[name] = _whole_if_exact(values)
    return pd.DataFrame(columns, table.index, copy=False)


def _any_head(column: pd.Series, pattern: str) -> bool:
    return bool(column.head(SAMPLE_ROWS).astype(TEXT).str.fullmatch(pattern, na=False).any())


def _holds_identifiers(column: pd.Series) -> bool:
    """Tell whether a column of digits has some, as in part 007, that a number would lose."""
    if not _any_head(column, IDENTIFIER.pattern):
        return False
    text = NumberText.read(column)
    return text is not None and all(body == "nan" or body.isdecimal() for body in text.bodies)


def _plain(column: pd.Series) -> Floats | None:
    """Return bare numbers, unless each of their points could be a thousands separator."""
    values = plain_numbers(column)
    if values is None:
        return None

    def are_open(cells: pd.Series) -> bool:
        return bool(cells.str.fullmatch(_WHOLE_OR_THOUSANDS, na=True).all())

    has_point = column.str.contains(".", regex=False, na=False)
    pointed = column[has_point] if has_point.any() else None
    return (
        None if pointed is not None and are_open(pointed.head(50)) and are_open(pointed) else values
    )


def _question_point(
    name: str, text: NumberText, example: str, separator: str | None, account: Account
) -> None:
    """Every point has three digits after it. Bare numbers beside them suggest thousands."""
    bare = [abs(float(body.lstrip("="))) for body in text.bodies if body.lstrip("=+-").isdecimal()]
    message = str(ambiguous_decimal(name, example))
    if separator != "," and any(bare):
        account.unreadable[name] = message
    elif separator != "," or any(bare):
        account.doubtful[name] = f"{message} It was read as {example}."


def _whole_if_exact(values: pd.Series) -> pd.Series:
    array = values.to_numpy()
    whole = (np.abs(array) < 2**53).all() and (array == np.round(array)).all()
    return values.astype(np.int64) if whole else values


def _as_text(column: pd.Series) -> pd.Series:
    """Give text the type that pandas itself would."""
    if column.dtype == TEXT and pd.Series(["text"]).dtype != object:
        return column.astype(str)
    return pd.Series(column.to_numpy(object, na_value=np.nan), column.index, dtype=object)


def _other_mark(column: str, decimal: str) -> RelstanError:
    return RelstanError(
        f"Column {column!r} holds numbers that do not have {decimal!r} as their decimal mark. "
        "Leave decimal out, or give the other mark."
    )
