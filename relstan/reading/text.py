"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd

from relstan import limits
from relstan.errors import RelstanError
from relstan.reading.layout import SAMPLE_ROWS, find_header, key, name_columns, no_header
from relstan.reading.numbers import IDENTIFIER, convert_numbers

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_SEPARATORS = "\t;|, "
_ONE_COLUMN = "\x1f"


def _guess_encoding(content: bytes, wanted: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    if wanted and not wanted.isascii():
        for encoding in _CODE_PAGES:
            if key(wanted) in key(head.decode(encoding, errors="replace")):
                return encoding
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A table has too few letters to tell close code pages apart: take the commonest.
    western = [m for m in matches if "cp1252" in m.could_be_from_charset]
    if best is None or (western and western[0].chaos <= best.chaos + 0.1):
        return "cp1252"
    return best.encoding


def _decode(content: bytes, encoding: str | None, wanted: str | None, source: str) -> str:
    encoding = encoding or _guess_encoding(content, wanted)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise RelstanError(
            f"Cannot read {source} as {encoding} text ({error}). Name its encoding, as "
            "read_table(path, encoding='cp1250') or --encoding, or save it as UTF-8."
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise RelstanError(f"{source} is not text, Excel or Parquet. Save the table as CSV.")
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text


def _layout(text: str, wanted: str | None) -> tuple[str, list[list[str]], int | None]:
    """Choose the separator under which the rows best match their header."""
    sample = text[:1_000_000].split("\n")[:SAMPLE_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?', sample[0])
    layouts = []
    for separator in [declared[1]] if declared else [*_SEPARATORS, _ONE_COLUMN]:
        rows = list(csv.reader(sample, delimiter=separator, skipinitialspace=True))
        header = find_header(rows, wanted)
        if header is None:
            continue
        width, below = len(rows[header]), [row for row in rows[header + 1 :] if any(row)]
        even = np.mean([len(row) == width for row in below]) if below else 1.0
        split = width > 1 and (any(len(row) > 1 for row in below) or not below)
        if declared or separator == _ONE_COLUMN or (split and (separator != " " or even == 1)):
            layouts.append((split and separator != " ", split, even > 0.9, separator, rows, header))
    if not layouts:
        return _ONE_COLUMN, [], None
    return max(layouts, key=lambda layout: layout[:3])[3:]


def _parse(
    content: bytes, separator: str, header: int, width: int, as_text: list[int]
) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            io.BytesIO(content),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            skiprows=header + 1,
            skip_blank_lines=False,
            skipinitialspace=True,
            dtype=dict.fromkeys(as_text, str),
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )


def _needs_its_text(column: pd.Series, position: int, sample: list[list[str]]) -> bool:
    """Tell whether pandas may have misread a column: as 1.234 for 1234, or 7 for part 007."""
    if column.dtype.kind not in "iuf":
        return column.dtype == object
    if any(IDENTIFIER.fullmatch(row[position].strip()) for row in sample if len(row) > position):
        return True
    values = column.dropna().to_numpy()
    return column.dtype.kind == "f" and np.allclose(
        values.clip(-1e3, 1e3).round(3), values, 1e-15, 0
    )


def read_text(
    content: bytes, source: str, decimal: str | None, encoding: str | None, wanted: str | None
) -> pd.DataFrame:
    """Read delimited text into a table indexed by line number."""
    text = _decode(content, encoding, wanted, source)
    limits.check(text.count("\n"), limits.ROWS, f"rows in {source}", "Merge rows with a count.")
    try:
        separator, rows, header = _layout(text, wanted)
        if header is None:
            raise no_header(source)
        parse = partial(_parse, text.encode(), separator, header, max(map(len, rows[header:])))
        body = parse([])
        if doubtful := [i for i in body.columns if _needs_its_text(body[i], i, rows[header + 1 :])]:
            body = parse(doubtful)
    except (csv.Error, pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise RelstanError(
            f"Cannot split {source} into columns ({str(error).strip()}). Check that line for a "
            "stray quote or separator."
        ) from error
    body.index += header + 2
    table = name_columns(body, rows[header], source)
    return convert_numbers(table, decimal, separator)
