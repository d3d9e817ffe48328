"""From a path or a glob to a table. A file's format is told by its first bytes, not by its name."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from bmp_core.base import limits
from bmp_core.base.faults import Faults, refusal
from bmp_core.tables.cells import Sheet
from bmp_core.tables.delimited import read_delimited
from bmp_core.tables.header import Layout
from bmp_core.tables.parquet import read_parquet
from bmp_core.tables.settings import TableSettings
from bmp_core.tables.table import Table
from bmp_core.tables.tidy import data_rows
from bmp_core.tables.workbook import read_workbook

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PACKED_MARKS = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ")


def read_table(
    source: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: bool = False,
    empty: bool = False,
    settings: TableSettings | None = None,
    faults: Faults | None = None,
    folder: Path = Path(),
) -> Table:
    """Read a file, a glob of files, or `book.xlsx#sheet`, relative to `folder`.

    `others` keeps the further columns, and `empty` allows a table with no rows. A table that cannot be
    read at all raises `InputError`. Faults in single rows go to `faults`, which the caller must check.
    """
    layout = Layout(tuple(required), tuple(optional), others)
    settings, faults, name = settings or TableSettings(), faults or Faults(), str(source)
    sheets, unreadable, broken_rows = [], Faults(), Faults()
    try:
        files, sheet = _find(name, folder)
        limits.check_limit(name, sum(path.stat().st_size for path in files), limits.TABLE_BYTES, "bytes")
    except (OSError, ValueError) as error:
        raise refusal(name, f"cannot be read: {getattr(error, 'strerror', error)}") from None
    for path, shown in files.items():
        with unreadable.catching():
            sheets.append(
                data_rows(_read(path, shown, sheet, layout, settings, broken_rows), layout, broken_rows)
            )
    for column in layout.optional:
        if any(column in each.columns for each in sheets):
            for lacking in (each for each in sheets if column not in each.columns):
                unreadable.add(lacking.name, f"the header lacks {column!r}, which other files of {name} have")
    if not (empty or unreadable.found or broken_rows.found or any(len(each.rows) for each in sheets)):
        unreadable.add(name, "the table has a header and no rows")
    faults.include(broken_rows)
    unreadable.check()
    table = Table(name, sheets, layout, settings, faults)
    pa.default_memory_pool().release_unused()
    return table


def _find(source: str, folder: Path) -> tuple[dict[Path, str], str | None]:
    """The files, each with its name in messages, and the sheet that is asked for."""
    sheet = None
    if not (folder / source).exists() and (found := re.fullmatch(r"(?i)(.+\.(?:xls.?|ods))#(.+)", source)):
        source, sheet = found[1], found[2]
    path, suffix = folder / source, "" if sheet is None else f"#{sheet}"
    if path.is_dir():
        raise refusal(source, "is a folder; name a file, or a glob such as 'folder/*.csv'")
    if path.exists():
        return {path: source + suffix}, sheet
    if not re.search(r"[*?\[]", source):
        raise refusal(source, "no such file" + (f" in {folder}" if folder.name else ""))
    # Brackets in the name of a folder that exists are no pattern.
    base = next(parent for parent in path.parents if parent.is_dir())
    files = sorted(base.glob(str(path.relative_to(base))))
    # Hidden files and a spreadsheet's lock files are nobody's data.
    files = [file for file in files if file.is_file() and not file.name.startswith((".", "~$"))]
    if not files:
        raise refusal(source, "no file matches")
    absolute = Path(source).is_absolute()
    return {
        file: (str(file) if absolute else os.path.relpath(file, folder)) + suffix for file in files
    }, sheet


def _read(
    path: Path, name: str, sheet: str | None, layout: Layout, settings: TableSettings, faults: Faults
) -> Sheet:
    try:
        if not path.is_file():
            raise refusal(name, "is a pipe or a device; save the table as a file")
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(b"PAR1"):
            return read_parquet(path, name, layout)
        if head.startswith(WORKBOOK_MARKS):
            return read_workbook(path, name, layout, sheet)
        if head.startswith(PACKED_MARKS):
            raise refusal(name, "the file is compressed; unpack it, or save it as Parquet")
        return read_delimited(path, name, layout, settings.encoding, faults)
    except OSError as error:
        raise refusal(name, f"cannot be read: {error.strerror or error}") from None
