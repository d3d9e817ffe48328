"""From a source to a table: `sources` finds the files, and `parsing` reads each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow as pa

from bmp_core.base import limits
from bmp_core.base.faults import Faults, has_credentials, listed, refusal, suggestion, without_credentials
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.parsing import data_rows, parse_file
from bmp_core.tables.schema import Schema
from bmp_core.tables.settings import NO_CREDENTIALS, SourceSettings, TableSettings
from bmp_core.tables.sources.files import DayFolder, File, find_day_folders, find_files
from bmp_core.tables.table import Table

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
    folder: Path = Path(),
    zone: ZoneInfo | None = None,
) -> Table:
    """Read all of a file, a folder, a glob, a URL or a query, relative to `folder`.

    `others` keeps the extra columns, and `empty` allows a table with no rows. A table that cannot be read at
    all raises `InputError`. Faults in single rows go to the table's `faults`, which the caller must check.
    """
    reader = Reader(source, Schema(tuple(required), tuple(optional), others), settings, folder, zone)
    faults = Faults()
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
        schema: Schema,
        settings: TableSettings | None = None,
        folder: Path = Path(),
        zone: ZoneInfo | None = None,
        query_name: str = "query",
    ) -> None:
        self.source, self.folder, self.zone = as_section(source), folder, zone
        self.name = self.source.path or query_name
        self.settings = settings or TableSettings()
        self.schema = replace(schema, titles=self._titles(schema))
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
        files = [file for part in parts for file in _files_of(part, faults)]
        limits.check_limit(self.name, sum(file.size for file in files), limits.TABLE_BYTES, "bytes")
        unreadable, broken_rows = Faults(), Faults()
        sheets = [self._query(self.source.sql, broken_rows)] if self.source.sql else []
        rows = 0
        for file in files:
            with unreadable.catching():
                parsed, its_faults = self._parsed.get(file) or parse_file(file, self.schema, self.settings)
                if keep:
                    self._parsed[file] = parsed, its_faults
                sheets += parsed
                rows += sum(len(sheet.rows) for sheet in parsed)
                broken_rows.include(its_faults)
            limits.check_limit(self.name, rows, limits.TABLE_ROWS, "rows")
        sheets = [sheet for sheet in sheets if len(sheet.rows)] or sheets
        for column in self.schema.optional:
            if any(column in sheet.columns for sheet in sheets):
                cause = f"the header lacks {column!r}, which other files of {self.name} have"
                for name in (sheet.name for sheet in sheets if column not in sheet.columns):
                    unreadable.add(name, cause)
        if not (empty or unreadable.found or broken_rows.found or any(len(each.rows) for each in sheets)):
            cause = "the table has a header and no rows" if sheets else "its files are empty"
            unreadable.add(self.name, cause)
        faults.include(broken_rows)
        unreadable.check()
        table = Table(self.name, sheets or [self._no_rows()], self.schema, self.settings, faults, self.zone)
        pa.default_memory_pool().release_unused()
        return table

    def _titles(self, schema: Schema) -> dict[str, str]:
        """`columns`, by the names that the schema has for them."""
        titles = {}
        for key, title in self.source.columns.items():
            ((name,),) = schema.names([key])
            if name not in schema.known and not (schema.others and name):
                hint = suggestion(name, schema.known) or f"; they are {listed(schema.known)}"
                raise refusal(self.name, f"columns: {listed([key])} is not a column of this table{hint}")
            titles[name] = title
        return titles

    def _query(self, sql: str, faults: Faults) -> Sheet:
        # Imported here, since most campaigns need neither database.
        from bmp_core.tables.queries import over_files, postgres

        if variable := self.source.database_env:
            sheet = postgres.run(sql, variable, self.name, self.schema, self.zone)
        else:
            sheet = over_files.run(sql, self.name, self.schema, self.folder, self.settings, self.zone, faults)
        return data_rows(sheet, self.schema, faults)

    def _no_rows(self) -> Sheet:
        nothing = Cells.joined([])
        return Sheet(self.name, dict.fromkeys(self.schema.required, nothing), nothing.codes, nothing.typed)


def _files_of(part: Part, faults: Faults) -> list[File]:
    if isinstance(part, File):
        return [part]
    files, noted = part.listing
    faults.include(noted)
    return files
