"""From a source to a table: `sources` finds the files, and each is parsed by what its first bytes show."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow as pa

from bmp_core.base import limits
from bmp_core.base.faults import Faults, has_credentials, listed, refusal, suggestion, without_credentials
from bmp_core.tables.arrow import read_batches
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.delimited import read_delimited
from bmp_core.tables.header import Layout, column_name
from bmp_core.tables.parquet import PARQUET_MARK, read_parquet
from bmp_core.tables.settings import TableSettings
from bmp_core.tables.sources.day_folders import DayFolder, find_day_folders
from bmp_core.tables.sources.files import File, find_files
from bmp_core.tables.sources.partitions import Partition, looks_like_a_day
from bmp_core.tables.sources.settings import NO_CREDENTIALS, SourceSettings
from bmp_core.tables.sources.unpacking import unpacked
from bmp_core.tables.table import Table
from bmp_core.tables.tidy import data_rows
from bmp_core.tables.workbook import WORKBOOK_MARKS, read_workbook

Source = str | Path | SourceSettings
Part = File | DayFolder


def read_table(
    source: Source,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: bool = False,
    empty: bool = False,
    settings: TableSettings | None = None,
    faults: Faults | None = None,
    folder: Path = Path(),
    zone: ZoneInfo | None = None,
) -> Table:
    """Read all of a file, a folder, a glob, a URL or a query, relative to `folder`.

    `others` keeps the further columns, and `empty` allows a table with no rows. A table that cannot be
    read at all raises `InputError`. Faults in single rows go to `faults`, which the caller must check.
    """
    reader = Reader(source, Layout(tuple(required), tuple(optional), others), settings, folder, zone)
    faults = faults or Faults()
    return reader.read(reader.find(faults), faults, empty=empty)


def as_section(source: Source) -> SourceSettings:
    """A path from the command line is taken as it is written."""
    if isinstance(source, SourceSettings):
        return source
    if has_credentials(path := str(source)):
        raise refusal(without_credentials(path), NO_CREDENTIALS)
    return SourceSettings.model_construct(path=path)


class Reader:
    """One source, of which any parts can be read as a table. `query_name` names it if it has no path."""

    def __init__(
        self,
        source: Source,
        layout: Layout,
        settings: TableSettings | None = None,
        folder: Path = Path(),
        zone: ZoneInfo | None = None,
        query_name: str = "query",
    ) -> None:
        self.source, self.folder, self.zone = as_section(source), folder, zone
        self.name = self.source.path or query_name
        self.settings = settings or TableSettings()
        self.layout = replace(layout, titles=self._titles(layout))
        self._listed: dict[DayFolder, tuple[list[File], Faults]] = {}
        self._parsed: dict[File, tuple[list[Sheet], Faults]] = {}

    def find(self, faults: Faults) -> Sequence[Part]:
        """A query has none."""
        if (path := self.source.path) is None:
            return []
        return find_day_folders(path, self.folder) or find_files(path, self.folder, faults)

    def read(
        self, parts: Sequence[Part], faults: Faults, *, empty: bool = False, keep: bool = False
    ) -> Table:
        """`keep` saves the files' cells, for later tables that have the same files and more."""
        files = [file for part in parts for file in self._files_of(part, faults)]
        limits.check_limit(self.name, sum(file.size for file in files), limits.TABLE_BYTES, "bytes")
        unreadable, broken_rows = Faults(), Faults()
        sheets = [self._query(self.source.sql, broken_rows)] if self.source.sql else []
        rows = 0
        for file in files:
            with unreadable.catching():
                parsed, its_faults = self._parsed.get(file) or self._parse(file)
                if keep:
                    self._parsed[file] = parsed, its_faults
                sheets += parsed
                rows += sum(len(sheet.rows) for sheet in parsed)
                broken_rows.include(its_faults)
            limits.check_limit(self.name, rows, limits.TABLE_ROWS, "rows")
        sheets = [sheet for sheet in sheets if len(sheet.rows)] or sheets
        for column in self.layout.optional:
            if any(column in each.columns for each in sheets):
                for each in (each for each in sheets if column not in each.columns):
                    unreadable.add(
                        each.name, f"the header lacks {column!r}, which other files of {self.name} have"
                    )
        if not (empty or unreadable.found or broken_rows.found or any(len(each.rows) for each in sheets)):
            unreadable.add(
                self.name, "the table has a header and no rows" if sheets else "its files are empty"
            )
        faults.include(broken_rows)
        unreadable.check()
        table = Table(self.name, sheets or [self._no_rows()], self.layout, self.settings, faults, self.zone)
        pa.default_memory_pool().release_unused()
        return table

    def _files_of(self, part: Part, faults: Faults) -> list[File]:
        if isinstance(part, File):
            return [part]
        if part not in self._listed:
            noted = Faults()
            self._listed[part] = part.files(self.folder, noted), noted
        faults.include(self._listed[part][1])
        return self._listed[part][0]

    def _titles(self, layout: Layout) -> dict[str, str]:
        """`columns`, by the names that the layout has for them."""
        titles = {}
        for key, title in self.source.columns.items():
            ((name,),) = layout.names([key])
            if name not in layout.known and not (layout.others and name):
                hint = suggestion(name, layout.known) or f"; they are {listed(layout.known)}"
                raise refusal(self.name, f"columns: {listed([key])} is not a column of this table{hint}")
            titles[name] = title
        return titles

    def _query(self, sql: str, faults: Faults) -> Sheet:
        # Imported here, since most campaigns need neither database.
        from bmp_core.tables.queries import over_files, postgres

        if self.source.database_env:
            running = postgres.run(sql, self.source.database_env, self.name, self.zone)
        else:
            running = over_files.run(sql, self.name, self.folder, self.settings, self.zone, faults)
        with running as (rows, decimals):
            sheet = read_batches(rows.schema, lambda _: rows, self.name, self.layout, decimals)
        return data_rows(sheet, self.layout, faults)

    def _parse(self, file: File) -> tuple[list[Sheet], Faults]:
        sheets, faults = [], Faults()
        try:
            for plain in unpacked(file):
                layout = _without_folders(self.layout, plain.partition)
                if sheet := _parse_plain(plain, layout, self.settings, faults):
                    sheets.append(
                        _with_folders(data_rows(sheet, layout, faults), self.layout, plain.partition)
                    )
        except OSError as error:
            raise refusal(file.name, f"cannot be read: {error.strerror or error}") from None
        return sheets, faults

    def _no_rows(self) -> Sheet:
        nothing = Cells.joined([])
        return Sheet(self.name, dict.fromkeys(self.layout.required, nothing), nothing.codes, nothing.typed)


def _parse_plain(file: File, layout: Layout, settings: TableSettings, faults: Faults) -> Sheet | None:
    """None for an empty part."""
    path = Path(file.location)
    with path.open("rb") as stream:
        head = stream.read(8)
    if len(head) < 8 and not head.strip() and not file.alone:
        if "part-" not in file.name:
            faults.warn(f"{file.name}: skipped, as the file is empty.")
        return None
    if head.startswith(PARQUET_MARK):
        return read_parquet(path, file.name, layout)
    if head.startswith(WORKBOOK_MARKS):
        return read_workbook(path, file.name, layout, file.member)
    return read_delimited(path, file.name, layout, settings.encoding, faults)


def folder_columns(layout: Layout, partition: Partition) -> dict[str, tuple[str, str]]:
    """The columns that a file's folders can fill, each with the key and the value.

    A lone key that holds a day, whatever it is called, dates the table.
    """
    names = layout.names(key for key, _ in partition)
    columns = {name: pair for each, pair in zip(names, partition, strict=True) for name in each}
    days = [name for name, (_, value) in columns.items() if looks_like_a_day(value)]
    if layout.dated and layout.dated not in columns and len(days) == 1 and days[0] not in layout.known:
        columns[layout.dated] = columns.pop(days[0])
    return columns


def _without_folders(layout: Layout, partition: Partition) -> Layout:
    """What the file itself must have."""
    filled = folder_columns(layout, partition)
    if not filled:
        return layout
    keys = {column_name(key) for key, _ in partition}
    return replace(
        layout,
        required=tuple(name for name in layout.required if name not in filled),
        optional=layout.optional + tuple(name for name in layout.required if name in filled),
        titles={name: title for name, title in layout.titles.items() if column_name(title) not in keys},
    )


def _with_folders(sheet: Sheet, layout: Layout, partition: Partition) -> Sheet:
    """A file's own column outranks its folder's."""
    if not partition:
        return sheet
    columns, keys, unread = dict(sheet.columns), {}, list(sheet.unread)
    for name, (key, value) in folder_columns(layout, partition).items():
        if name not in layout.known and not layout.others:
            unread.append(key)
        elif name not in columns:
            columns[name], keys[name] = Cells.constant(value, len(sheet.rows)), key
    return replace(sheet, columns=columns, from_folders=keys, unread=tuple(unread))
