"""Workbooks, through calamine. Only an xlsx file's own XML tells why a cell has no value."""

import html
import io
import re
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bmp_core.base import limits
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.schema import SEARCHED_ROWS, Schema

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CELL = rb'<c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_FORMULA = rb"<f\b(?:[^>]*/>|[^>]*>[^<]*</f>)"
_ERROR = re.compile(_CELL + rb'[^>]*?\bt="e"[^>]*>(?:' + _FORMULA + rb")?<v>([^<]*)")
_UNCALCULATED = re.compile(_CELL + rb'(?![^>]*\bt="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
NEVER_CALCULATED = "holds a formula that was never calculated; open the workbook in a spreadsheet and save it"


def read_workbook(path: Path, name: str, schema: Schema, sheet: str | None) -> Sheet:
    try:
        limits.check_limit(name, _unpacked_bytes(path), limits.WORKBOOK_BYTES, "unpacked bytes")
        book = _open(path)
        sheet = _choose(book, name, schema, sheet)
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise refusal(name, f"cannot be read as a workbook: {error}") from None
    if not rows:
        raise refusal(name, "the sheet is empty")
    top = _texts(rows[:SEARCHED_ROWS])
    header = schema.best_row(top)
    positions = schema.locate(top[header], name, header + 1)
    body = rows[header + 1 :]
    unwanted = set(range(len(top[header]))) - set(positions.values())
    return Sheet(
        name,
        {column: _cells([row[position] for row in body]) for column, position in positions.items()},
        np.arange(header + 2, len(rows) + 1, dtype=np.int32),
        np.array([any(row[position] != "" for position in unwanted) for row in body], dtype=bool),
        unread=schema.unread(top[header], positions.values()),
        why_blank={
            (column, row): cause
            for (place, row), cause in _cells_without_value(path, sheet).items()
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
    return CalamineWorkbook.from_filelike(_repacked(path))


def _unpacked_bytes(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def _choose(book: CalamineWorkbook, name: str, schema: Schema, wanted: str | None) -> str:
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
        found[sheet] = max((schema.likeness(row)[0] for row in _texts(top)), default=0)
    fitting = [sheet for sheet in sheets if found[sheet] == len(schema.required)]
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


def _repacked(path: Path) -> io.BytesIO:
    """calamine refuses an archive whose two records of a member's time differ, as some writers leave them."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            with archive.open(name) as member, copy.open(name, "w") as target:
                shutil.copyfileobj(member, target)
    packed.seek(0)
    return packed


def _cells_without_value(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Why a cell reads as empty although it is not, by its column's position and its row's number."""
    try:
        with zipfile.ZipFile(path) as archive:
            cells = archive.read(_part_of(archive, sheet))
    except (zipfile.BadZipFile, KeyError, ElementTree.ParseError):
        return {}  # another kind of workbook
    causes = {}
    for column, row, error in _ERROR.findall(cells) if b't="e"' in cells else ():
        causes[_position(column), int(row)] = f"holds the error {html.unescape(error.decode())[:20]!r}"
    for column, row in _UNCALCULATED.findall(cells) if b"<f" in cells else ():
        causes[_position(column), int(row)] = NEVER_CALCULATED
    return causes


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    def elements(part: str, tag: str) -> list[dict[str, str]]:
        found = ElementTree.fromstring(archive.read(part)).iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: value for key, value in each.items()} for each in found]

    ids = {each["name"]: each["id"] for each in elements("xl/workbook.xml", "sheet")}
    targets = {each["Id"]: each["Target"] for each in elements("xl/_rels/workbook.xml.rels", "Relationship")}
    return str(PurePosixPath("/xl", targets[ids[sheet]])).lstrip("/")


def _position(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1
