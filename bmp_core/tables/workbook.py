"""Workbooks, through calamine."""

import zipfile
import zlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bmp_core.base import limits
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.header import SEARCHED_ROWS, Layout
from bmp_core.tables.xlsx import repacked, valueless_cells

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(path: Path, name: str, layout: Layout, sheet: str | None) -> Sheet:
    try:
        limits.check_limit(name, _unpacked_bytes(path), limits.WORKBOOK_BYTES, "unpacked bytes")
        book = _open(path)
        sheet = _choose(book, name, layout, sheet)
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise refusal(name, f"cannot be read as a workbook: {error}") from None
    if not rows:
        raise refusal(name, "the sheet is empty")
    top = _texts(rows[:SEARCHED_ROWS])
    header = layout.best_row(top)
    positions = layout.locate(top[header], name, header + 1)
    body = rows[header + 1 :]
    unwanted = set(range(len(top[header]))) - set(positions.values())
    return Sheet(
        name,
        {column: _cells([row[position] for row in body]) for column, position in positions.items()},
        np.arange(header + 2, len(rows) + 1, dtype=np.int32),
        np.array([any(row[position] != "" for position in unwanted) for row in body], dtype=bool),
        unread=layout.unread(top[header], positions.values()),
        valueless={
            (column, row): cause
            for (place, row), cause in valueless_cells(path, sheet).items()
            for column, position in positions.items()
            if position == place
        },
    )


def _open(path: Path) -> CalamineWorkbook:
    try:
        with path.open("rb") as file:
            return CalamineWorkbook.from_filelike(file)
    except CalamineError:
        if not zipfile.is_zipfile(path):
            raise
    return CalamineWorkbook.from_filelike(repacked(path))


def _unpacked_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def _choose(book: CalamineWorkbook, name: str, layout: Layout, wanted: str | None) -> str:
    """The sheet that was asked for, or else the only one with the table's header."""
    sheets = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if not sheets:
        raise refusal(name, "the workbook has no sheet of cells")
    if wanted is not None:
        for sheet in sheets:
            if sheet.casefold() == wanted.casefold():
                return sheet
        raise refusal(name, f"there is no sheet {quoted(wanted)}; the workbook has {listed(sheets)}")
    if len(sheets) == 1:
        return sheets[0]
    found = {}
    for sheet in sheets:
        top = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
        found[sheet] = max((layout.likeness(row)[0] for row in _texts(top)), default=0)
    fitting = [sheet for sheet in sheets if found[sheet] == len(layout.required)]
    if len(fitting) > 1:
        example = quoted(f"{name}#{fitting[0]}")
        raise refusal(name, f"the sheets {listed(fitting)} all have the columns; name one, as in {example}")
    return max(sheets, key=found.__getitem__)


def _text(cell: object) -> str:
    """A cell as it shows: the label 7 is stored as 7.0."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _texts(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _cells(column: Sequence[object]) -> Cells:
    # The type is part of the key because True equals 1.
    distinct: dict[tuple[type, object], int] = {}
    codes = np.array([distinct.setdefault((type(cell), cell), len(distinct)) for cell in column], np.int32)
    texts = pa.array([_text(cell) for _, cell in distinct], pa.string())
    return Cells.of(texts, codes, np.array([kind is float for kind, _ in distinct], dtype=bool))
