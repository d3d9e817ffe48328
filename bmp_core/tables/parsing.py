"""From one file to its rows of data, with the columns that its partition folders fill."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmp_core.base.arrays import Bools
from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.tables.cells import Cells, Sheet, matches
from bmp_core.tables.formats.arrow import PARQUET_MARK, read_parquet
from bmp_core.tables.formats.delimited import read_delimited
from bmp_core.tables.formats.workbook import WORKBOOK_MARKS, read_workbook
from bmp_core.tables.schema import Schema, column_name
from bmp_core.tables.settings import TableSettings
from bmp_core.tables.sources.files import File, Partition, looks_like_a_day
from bmp_core.tables.sources.unpacking import unpacked

TOTAL = re.compile(r"(grand )?totals?:?|(gesamt)?summe|gesamt(ergebnis)?|sum", re.IGNORECASE)


def parse_file(file: File, schema: Schema, settings: TableSettings) -> tuple[list[Sheet], Faults]:
    """A sheet for the file, or for each that is packed in it, and the faults of single rows."""
    sheets, faults = [], Faults()
    try:
        for plain in unpacked(file):
            own = _without_folders(schema, plain.partition)
            if sheet := _parse_plain(plain, own, settings, faults):
                sheets.append(_with_folders(data_rows(sheet, own, faults), schema, plain.partition))
    except OSError as error:
        raise refusal(file.name, f"cannot be read: {error.strerror or error}") from None
    return sheets, faults


def _parse_plain(file: File, schema: Schema, settings: TableSettings, faults: Faults) -> Sheet | None:
    """By the format that its first bytes show; None for an empty part."""
    path, head = Path(file.location), file.head(8)
    if len(head) < 8 and not head.strip() and not file.alone:
        if "part-" not in file.name:
            faults.warn(f"{file.name}: skipped, as the file is empty.")
        return None
    if head.startswith(PARQUET_MARK):
        return read_parquet(path, file.name, schema)
    if head.startswith(WORKBOOK_MARKS):
        return read_workbook(path, file.name, schema, file.member)
    return read_delimited(path, file.name, schema, settings.encoding, faults)


def folder_columns(schema: Schema, partition: Partition) -> dict[str, tuple[str, str]]:
    """The columns that a file's folders can fill, each with the key and the value.

    A lone key that holds a day, whatever it is called, dates the table.
    """
    names = schema.names(key for key, _ in partition)
    columns = {name: pair for each, pair in zip(names, partition, strict=True) for name in each}
    days = [name for name, (_, value) in columns.items() if looks_like_a_day(value)]
    if schema.dated and schema.dated not in columns and len(days) == 1 and days[0] not in schema.known:
        columns[schema.dated] = columns.pop(days[0])
    return columns


def _without_folders(schema: Schema, partition: Partition) -> Schema:
    """What the file itself must have."""
    filled = folder_columns(schema, partition)
    if not filled:
        return schema
    keys = {column_name(key) for key, _ in partition}
    return replace(
        schema,
        required=tuple(name for name in schema.required if name not in filled),
        optional=schema.optional + tuple(name for name in schema.required if name in filled),
        titles={name: title for name, title in schema.titles.items() if column_name(title) not in keys},
    )


def _with_folders(sheet: Sheet, schema: Schema, partition: Partition) -> Sheet:
    """A file's own column outranks its folder's."""
    if not partition:
        return sheet
    columns, keys, unread = dict(sheet.columns), {}, list(sheet.unread)
    for name, (key, value) in folder_columns(schema, partition).items():
        if name not in schema.known and not schema.others:
            unread.append(key)
        elif name not in columns:
            columns[name], keys[name] = Cells.constant(value, len(sheet.rows)), key
    return replace(sheet, columns=columns, from_folders=keys, unread=tuple(unread))


def data_rows(sheet: Sheet, schema: Schema, faults: Faults) -> Sheet:
    """Without empty rows, repeated headers and a closing total. Any that held something gets a warning."""
    empty = np.ones(len(sheet.rows), dtype=bool)
    for cells in sheet.columns.values():
        empty &= cells.is_blank[cells.codes]
    headers = _repeated_headers(sheet, schema)
    footer = _footer(sheet, schema, ~empty, faults)
    for skipped, reason in (
        (empty & sheet.has_more, "nothing in the columns that are read"),
        (headers, "the header again"),
        (footer, "a total"),
    ):
        if skipped.any():
            first, more = sheet.rows[skipped.argmax()], int(skipped.sum()) - 1
            others = f" and {more:,} more" if more else ""
            faults.warn(f"{sheet.name}, row {first}{others}: skipped, as it holds {reason}")
    skipped = empty | headers | footer
    return sheet.take(~skipped) if skipped.any() else sheet


def _repeated_headers(sheet: Sheet, schema: Schema) -> Bools:
    """Left where files were joined end to end."""
    repeated = np.ones(len(sheet.rows), dtype=bool)
    telling = schema.required if len(schema.required) > 1 else sheet.columns
    for name in sorted(telling, key=lambda name: len(sheet.columns[name].values)):
        cells = sheet.columns[name]
        if not cells.is_text:
            return np.zeros_like(repeated)
        words = column_name(schema.titles.get(name, name)).split("_")
        pattern = "(?i)" + r"[\s_-]*".join(map(re.escape, words))
        repeated &= matches(cells.texts, pattern)[cells.codes]
        if not repeated.any():
            break
    return repeated


def _footer(sheet: Sheet, schema: Schema, filled: Bools, faults: Faults) -> Bools:
    """A last row that is a total. One that only might be, or might be a note, is a fault."""
    footer = np.zeros_like(filled)
    if np.count_nonzero(filled) < 2:
        return footer
    last = len(filled) - 1 - int(filled[::-1].argmax())
    used = [cells for cells in sheet.columns.values() if cells.text(last)]
    word = used[0].text(last)
    if TOTAL.fullmatch(word) and np.count_nonzero(matches(used[0].texts, word)[used[0].codes]) == 1:
        footer[last] = True
        if all(sheet.columns[name].text(last) for name in schema.required):
            cause = f"{quoted(word)} looks like a total; delete the row, or move it up if it is data"
            faults.add(sheet.name, cause, int(sheet.rows[last]))
    elif len(used) == 1 and len(schema.required) > 2:
        footer[last] = True
        cause = (
            f"the last row holds only {quoted(word)}; delete it if it is a note, else the file is cut short"
        )
        faults.add(sheet.name, cause, int(sheet.rows[last]))
    return footer
