"""A workbook's sheet as a grid of cells."""

import inspect
import io
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from relstan.basics.errors import RelstanError, listing, unknown, warn
from relstan.io.files.account import Account, name_lines
from relstan.io.files.grid import TEXT, Grid, as_shown, check_rows
from relstan.io.files.layout import SAMPLE_ROWS, Row, find_header, key, no_header, tidy
from relstan.io.files.ods import is_ods, read_ods_sheet
from relstan.io.files.sheet import Merged, SheetXml, address
from relstan.io.files.xlsx import Package

_XLS_FROM_1904 = bytes.fromhex("220002000100")  # the record Date1904, set


def open_sheet(
    content: bytes, sheet: str | int | None, source: str, most_cells: float = np.inf
) -> tuple[str, pd.DataFrame, SheetXml]:
    """Return a sheet's name, its cells by line and position, and what else is known of them."""
    from python_calamine import CalamineWorkbook

    package, book = Package.open(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
    name = _choose_sheet(book, package, sheet, source)
    if package is not None:
        xml = package.sheet(name)
    elif is_ods(content):
        xml = read_ods_sheet(content, name)
    else:
        xml = SheetXml(content, from_1904=_XLS_FROM_1904 in content, shows_errors=False)
    if xml.content is not content:
        book = CalamineWorkbook.from_filelike(io.BytesIO(xml.content))
    with_merges = package is not None or not is_ods(content)  # those of .ods come from its XML
    worksheet = _load(book, name, with_merges)
    check_rows(worksheet.height - SAMPLE_ROWS, source)  # before the cells are built
    if worksheet.height * worksheet.width > most_cells:
        raise RelstanError(f"{source} has over {most_cells:,} cells. Use longer periods.")
    if with_merges:
        xml.merged += worksheet.merged_cell_ranges or []
    return name, _frame(worksheet.to_python(skip_empty_area=False), xml), xml


def _load(book: Any, name: str, with_merges: bool) -> Any:
    """Newer calamine must be told whether to load merged cells, and older cannot be."""
    is_asked = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    return book.get_sheet_by_name(name, **{"load_merged_cells": with_merges} if is_asked else {})


def read_workbook(
    content: bytes, sheet: str | int | None, wanted: str | None, account: Account
) -> Grid:
    """Read one sheet. A cell that calamine gives as blank, but is not, becomes a flaw."""
    name, stored, xml = open_sheet(content, sheet, account.source)
    account.from_1904 = xml.from_1904
    column = {position: number for number, position in enumerate(stored.columns)}
    flaws = {(line, column[position]): flaw for (line, position), flaw in xml.flaws.items()}
    stored.columns = pd.RangeIndex(len(column))

    cells = pd.DataFrame(
        {i: list(map(str, c)) for i, c in stored.items()}, stored.index, dtype=TEXT
    )
    head = stored.head(SAMPLE_ROWS).itertuples()
    rows = [Row(line, line, [tidy(as_shown(cell)) for cell in row]) for line, *row in head]
    header = find_header(rows, wanted)
    if header is None:
        raise no_header(f"sheet {name!r} of {account.source}")
    body = stored.index > header.last
    check_rows(body.sum(), account.source)
    grid = Grid(header, cells[body].copy(), stored=stored[body].copy(), flaws=flaws)
    _fill_merged(grid, xml.merged, column)
    if not xml.shows_errors:
        _question_blanks(grid)
    for line, position in xml.marked:
        if position in column:
            grid.doubts[line, column[position]] = (
                f"{address(line, position)} (its censoring mark is only a number format, and is "
                "not read: type it in the cell)"
            )
    _question_rows(grid, xml.hidden, "hidden or filtered out", account.source)
    _question_rows(grid, xml.struck, "struck through", account.source)
    return grid


def _question_rows(grid: Grid, lines: list[int], state: str, source: str) -> None:
    if lines and (found := set(lines) & set(grid.cells.index[(grid.cells != "").any(axis=1)])):
        warn(
            f"In {source}, {name_lines(found, 'row')} {'are' if len(found) > 1 else 'is'} {state}, "
            "but read like the others."
        )


def _choose_sheet(book: Any, package: Package | None, sheet: str | int | None, source: str) -> str:
    from python_calamine import SheetVisibleEnum

    names = list(book.sheet_names)
    if sheet is None:
        has_values = package.has_values if package else lambda n: _load(book, n, False).height
        filled = list(filter(has_values, names)) or names
        shown = {
            about.name
            for about in book.sheets_metadata
            if about.visible == SheetVisibleEnum.Visible
        }
        filled = [name for name in filled if name in shown] or filled
        if len(filled) > 1:
            warn(
                f"{source} has data in the sheets {listing(filled)}, and only {filled[0]!r} was "
                "read. Choose with read_table(path, sheet=...) or --sheet."
            )
        return filled[0]
    for name in names:
        if isinstance(sheet, str) and key(name) == key(sheet):
            return name
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise unknown("sheet", sheet, names)


def _frame(rows: list[list[Any]], xml: SheetXml) -> pd.DataFrame:
    """Index the cells by line and position, with a mark in each flawed one."""
    frame = pd.DataFrame(rows, dtype=object)
    if xml.lines is None or xml.positions is None:
        frame.index += 1
    else:
        frame.index, frame.columns = xml.lines[: len(frame)], xml.positions[: frame.shape[1]]
        # One blank row stands for each gap, as it does in a sheet that was not squeezed.
        frame = frame.reindex(frame.index.union(frame.index[:-1] + 1), fill_value="")
    for (line, position), length in xml.durations.items():
        frame.at[line, position] = length
    if xml.flaws:
        lines, positions = (sorted(set(places)) for places in zip(*xml.flaws, strict=True))
        frame = frame.reindex(
            frame.index.union(lines), columns=frame.columns.union(positions), fill_value=""
        ).astype(object)
        for line, position in xml.flaws:
            frame.at[line, position] = "#ERROR!"
    return frame


def _fill_merged(grid: Grid, ranges: list[Merged], column: dict[int, int]) -> None:
    """A cell merged down its column holds for each of its rows. Merged across, it is unclear."""
    assert grid.stored is not None
    lines = grid.cells.index
    for (top, left), (bottom, right) in ranges:
        if top + 1 not in lines or left not in column:
            continue
        first, *across = [column[p] for p in range(left, right + 1) if p in column]
        if (value := grid.stored.at[top + 1, first]) == "":
            continue
        span = f"{address(top + 1, left)}:{address(bottom + 1, right)}"
        merged_lines = lines[lines.searchsorted(top + 1) : lines.searchsorted(bottom + 1, "right")]
        grid.stored.loc[merged_lines, first], grid.cells.loc[merged_lines, first] = (
            value,
            str(value),
        )
        grid.flaws |= dict.fromkeys(
            product(merged_lines, across), f"{span} (merged across columns)"
        )
        if bottom > top and isinstance(value, int | float):
            grid.doubts[top + 1, first] = f"{span} (merged, so each row is given {value:g})"


def _question_blanks(grid: Grid) -> None:
    """In the older formats, calamine does not tell an error cell from a blank."""
    blank = (grid.cells == "").to_numpy(bool)
    mostly_filled = 2 * (~blank).sum(axis=1) >= (~blank).sum(axis=1).max(initial=0)
    for position in range(blank.shape[1]):
        for line in grid.cells.index[np.flatnonzero(blank[:, position] & mostly_filled)[:3]]:
            grid.doubts[line, position] = (
                f"{address(line, position)} (blank, or an error that only .xlsx or .ods would show)"
            )
