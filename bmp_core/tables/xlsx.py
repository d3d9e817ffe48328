"""What calamine does not tell of an xlsx file: why a cell has no value, and a way round a faulty archive."""

import html
import io
import re
import shutil
import zipfile
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

_CELL = rb'<c (?=[^>]*?\br="([A-Z]+)(\d+)")'
_FORMULA = rb"<f\b(?:[^>]*/>|[^>]*>[^<]*</f>)"
_ERROR = re.compile(_CELL + rb'[^>]*?\bt="e"[^>]*>(?:' + _FORMULA + rb")?<v>([^<]*)")
_UNCALCULATED = re.compile(_CELL + rb'(?![^>]*\bt="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
NEVER_CALCULATED = "holds a formula that was never calculated; open the workbook in a spreadsheet and save it"


def repacked(path: Path) -> io.BytesIO:
    """calamine refuses an archive whose two records of a member's time differ, as some writers leave them."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            with archive.open(name) as member, copy.open(name, "w") as target:
                shutil.copyfileobj(member, target)
    packed.seek(0)
    return packed


def valueless_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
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
