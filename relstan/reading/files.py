"""Reading a table from a file or from standard input."""

import io
import os
import sys
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from relstan import limits
from relstan.disk import PathLike
from relstan.errors import RelstanError, listing, unknown, warn
from relstan.reading.layout import SAMPLE_ROWS, find_header, name_columns, no_header
from relstan.reading.numbers import convert_numbers
from relstan.reading.text import read_text

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SMALLER = "Keep only the columns in use, or merge identical rows with a count."


def read_table(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file as people save them.

    The format, encoding, separator, header row and decimal mark are found from the content.

    Parameters
    ----------
    path : path
        The file, or ``"-"`` for standard input.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. The default is the first with data.
    decimal : {".", ","}, optional
        The decimal mark. Needed only when the numbers can be read both ways, as ``1,234`` can.
    encoding : str, optional
        The text encoding, if the one detected garbles a name.

    Returns
    -------
    pandas.DataFrame
        A time with a censoring mark (``52*``, ``52+``) stays text, spelled ``>52.0``.
    """
    table = read_lines(path, sheet=sheet, decimal=decimal, encoding=encoding)
    for reason in table.attrs.get("unreadable", {}).values():
        raise RelstanError(reason)
    return table.reset_index(drop=True)


def read_lines(
    path: PathLike,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    wanted: str | None = None,
) -> pd.DataFrame:
    """Read a table for a model: rows keep their line numbers, and unused columns may be odd.

    `wanted` is a column that the header is known to hold.
    """
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ["'.'", "','"])
    if not isinstance(path, str | os.PathLike):
        raise RelstanError(f"Expected the path of a file, not a {type(path).__name__}.")
    source = "standard input" if path == "-" else str(path)
    content = _content(path, source)
    if sheet is not None and not content.startswith(_WORKBOOKS):
        raise RelstanError(f"{source} is not a workbook, so it has no sheets. Leave sheet out.")
    try:
        if content.startswith(b"PAR1"):
            return _read_parquet(content, source)
        if content.startswith(_WORKBOOKS):
            return _read_workbook(content, source, sheet, decimal, wanted)
    except RelstanError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise RelstanError(
            f"Cannot read {source} ({error}). It may be damaged, locked with a password or an "
            "archive: save the table again, as CSV if need be."
        ) from error
    return read_text(content, source, decimal, encoding, wanted)


def _content(path: PathLike, source: str) -> bytes:
    what = f"bytes in {source}"
    try:
        if path == "-":
            content = _read_limited(sys.stdin.buffer)
        else:
            file = Path(path).expanduser()
            limits.check(file.stat().st_size, limits.FILE_BYTES, what, _SMALLER)
            with file.open("rb") as stream:
                content = _read_limited(stream)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise RelstanError(f"Cannot read {source}: {reason}. Check the path.") from error
    limits.check(len(content), limits.FILE_BYTES, what, _SMALLER)
    return content


def _read_limited(stream: Any) -> bytes:
    content = io.BytesIO()
    while content.tell() <= limits.FILE_BYTES and (piece := stream.read(1 << 24)):
        content.write(piece)
    return content.getvalue()


def _read_parquet(content: bytes, source: str) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    rows, columns = file.metadata.num_rows, file.metadata.num_columns
    limits.check(rows, limits.ROWS, f"rows in {source}", _SMALLER)
    limits.check(8 * rows * columns, 2 * limits.FILE_BYTES, f"unpacked bytes in {source}", _SMALLER)
    table = file.read().to_pandas()
    return table.reset_index(drop=not any(table.index.names))


def _read_workbook(
    content: bytes, source: str, sheet: str | int | None, decimal: str | None, wanted: str | None
) -> pd.DataFrame:
    if content.startswith(b"PK"):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check(unpacked, limits.FILE_BYTES, f"unpacked bytes in {source}", _SMALLER)
    with pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        name = _choose_sheet(book, sheet, source)
        cells = pd.read_excel(
            book, name, header=None, dtype=object, keep_default_na=False, na_values=[""]
        )
    rows = cells.head(SAMPLE_ROWS).map(lambda c: "" if pd.isna(c) else str(c)).to_numpy().tolist()
    header = find_header(rows, wanted)
    if header is None:
        raise no_header(f"sheet {name!r} of {source}")
    body = cells.iloc[header + 1 :].infer_objects()
    body.index += 1
    return convert_numbers(name_columns(body, rows[header], source), decimal, separator=None)


def _choose_sheet(book: pd.ExcelFile, sheet: str | int | None, source: str) -> str:
    names = [str(name) for name in book.sheet_names]
    if sheet is None:
        filled = [name for name in names if book.book.get_sheet_by_name(name).height] or names
        if len(filled) > 1:
            warn(
                f"{source} has data in the sheets {listing(filled)}, and only {filled[0]!r} was "
                "read. Choose with read_table(path, sheet=...) or --sheet."
            )
        return filled[0]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold() and isinstance(sheet, str):
            return name
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise unknown("sheet", sheet, names)
