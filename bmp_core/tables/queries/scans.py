"""The files that a query names, as DuckDB scans them.

DuckDB's own guess at a CSV file's types makes 7 of `007` and true of `T`, and takes a side on 01/02/2026.
So all is read as text, and a column that the query names gets a type only where every cell plainly has it.
"""

import glob
import os
import shutil
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import duckdb

from bmp_core.base import limits
from bmp_core.base.faults import Faults, refusal
from bmp_core.base.text import sql_literal
from bmp_core.tables.formats.arrow import PARQUET_MARK
from bmp_core.tables.formats.encoding import find_encoding
from bmp_core.tables.formats.workbook import WORKBOOK_MARKS
from bmp_core.tables.settings import TableSettings
from bmp_core.tables.sources.files import File, find_files
from bmp_core.tables.sources.unpacking import unpacked

_TIMESTAMP = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?"
_PLAIN_TYPES = {
    "BIGINT": r"0|-?[1-9]\d{0,17}",
    "DOUBLE": r"-?(0|[1-9]\d{0,14})(\.\d+)?|-?\d(\.\d+)?e-\d+",
    "BOOLEAN": "true|false|True|False|TRUE|FALSE",
    "DATE": r"\d{4}-\d\d-\d\d",
    "TIMESTAMP": _TIMESTAMP,
    "TIMESTAMPTZ": _TIMESTAMP + r"(Z| UTC|[-+]\d\d(:\d\d)?)",
}


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Scans:
    def __init__(
        self,
        connection: duckdb.DuckDBPyConnection,
        folder: Path,
        scratch: Path,
        settings: TableSettings,
        faults: Faults,
    ) -> None:
        self.connection = connection
        self._folder, self._scratch, self._settings, self._faults = folder, scratch, settings, faults
        self._names: dict[str, str] = {}  # of each file that DuckDB may open, by its location
        self._views: dict[str, str] = {}

    @property
    def paths(self) -> list[str]:
        return [*self._names, *map(glob.escape, self._names)]

    def with_file_names(self, message: str) -> str:
        """With the files' names in place of where they were put."""
        for location, name in self._names.items():
            message = message.replace(location, name)
        return message

    def file_list(self, paths: Sequence[str]) -> str:
        return _as_list([file for path in paths for file in self._plain_files(path)])

    def view(self, path: str, named: Collection[str]) -> str:
        """The name of a view of a path's files. The `named` columns, in lower case, are given types."""
        if path not in self._views:
            self._views[path] = f"file {len(self._views) + 1}"
            query = self._select(path, self._plain_files(path), named)
            self.connection.execute(f"CREATE VIEW {_identifier(self._views[path])} AS {query}")
        return self._views[path]

    def _select(self, path: str, files: list[File], named: Collection[str]) -> str:
        keys = {key.lower() for file in files for key, _ in file.partition}
        options = f"union_by_name = true, hive_partitioning = {bool(keys)}"
        options += ", hive_types_autocast = false" * bool(keys)
        kinds = {_format(file) for file in files}
        if len(kinds) > 1 or "workbook" in kinds:
            raise refusal(path, "a query reads CSV, Parquet or JSON, and one of them for each path")
        if "csv" in kinds:
            files = [self._as_utf8(file) for file in files]
            options += ", all_varchar = true, header = true"
        scan = f"read_{min(kinds)}({_as_list(files)}, {options})"
        titles = [row[0] for row in self.connection.execute(f"DESCRIBE FROM {scan}").fetchall()]
        texts = [t for t in titles if t.lower() in named and ("csv" in kinds or t.lower() in keys)]
        # Where the comma may be the decimal mark, 1.234 is for the table's reader to decide.
        decimal = self._settings.decimal
        points = decimal == "." or not (decimal or any(map(_has_semicolons, files)))
        types = self._types(scan, texts, points)
        casts = [f"{_identifier(title)}::{kind} AS {_identifier(title)}" for title, kind in types.items()]
        return f"SELECT * {'REPLACE (' + ', '.join(casts) + ')' if casts else ''} FROM {scan}"

    def _types(self, scan: str, titles: list[str], points: bool) -> dict[str, str]:
        """The first rows rule out most types, so that the scan of all has few to test."""
        pairs = [(t, kind) for t in titles for kind in _PLAIN_TYPES if points or kind != "DOUBLE"]
        for rows in (f"(FROM {scan} LIMIT 1000)", scan):
            if not pairs:
                break
            tests = (
                f"bool_and(regexp_full_match({_identifier(title)}, {sql_literal(_PLAIN_TYPES[kind])})"
                f" AND (try_cast({_identifier(title)} AS {kind}) IS NULL) = ({_identifier(title)} IS NULL))"
                for title, kind in pairs
            )
            (passed,) = self.connection.execute(f"SELECT {', '.join(tests)} FROM {rows}").fetchall()
            pairs = [
                pair for pair, ok in zip(pairs, passed, strict=True) if ok or (ok is None and rows != scan)
            ]
        return dict(reversed(pairs))

    def _plain_files(self, path: str) -> list[File]:
        found = find_files(path.replace("\\", "/"), self._folder, self._faults)
        limits.check_limit(path, sum(file.size for file in found), limits.TABLE_BYTES, "bytes")
        files = []
        for file in found:
            for plain in unpacked(file):
                if plain.size or plain.alone:
                    files.append(self._admit(plain, lasting=plain.location == file.location))
        if not files:
            raise refusal(path, "its files are empty")
        return files

    def _admit(self, file: File, *, lasting: bool) -> File:
        location = Path(file.location).absolute()
        if not lasting:
            location = Path(shutil.move(location, self._new_place(file)))
        elif "=" in str(location) and os.name == "posix":
            # DuckDB would take any folder such as x=9 above the table for a partition.
            (link := self._new_place(file)).symlink_to(location)
            self._names[str(location)], location = file.name, link
        self._names[location.as_posix()] = file.name
        return replace(file, location=location.as_posix())

    def _new_place(self, file: File) -> Path:
        folders = (
            f"{quote(key, safe='')}={quote(value, safe='') or 'NULL'}" for key, value in file.partition
        )
        place = self._scratch.joinpath("files", *folders, f"{len(self._names)}.data")
        place.parent.mkdir(parents=True, exist_ok=True)
        return place

    def _as_utf8(self, file: File) -> File:
        path = Path(file.location)
        encoding = find_encoding(path, file.name, self._settings.encoding, self._faults)
        if encoding == "utf-8":
            return file
        place = self._new_place(file)
        try:
            with (
                path.open(encoding=encoding, newline="") as text,
                place.open("w", encoding="utf-8", newline="") as copy,
            ):
                shutil.copyfileobj(text, copy)
        except UnicodeError:
            raise refusal(file.name, f"the text is not valid {encoding}; save it as UTF-8") from None
        self._names[place.as_posix()] = file.name
        return replace(file, location=place.as_posix())


def _format(file: File) -> str:
    head = file.head(8)
    if head.startswith(WORKBOOK_MARKS):
        return "workbook"
    return "parquet" if head.startswith(PARQUET_MARK) else "json" if ".json" in file.name.lower() else "csv"


def _has_semicolons(file: File) -> bool:
    header = file.head(2**12).partition(b"\n")[0]
    return header.count(b";") > header.count(b",")


def _as_list(files: Sequence[File]) -> str:
    return f"[{', '.join(sql_literal(glob.escape(file.location)) for file in files)}]"
