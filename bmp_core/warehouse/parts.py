"""A part is one table of a run, in a file named by its content.

Runs with an equal table share its file, so a journey that stays the same for years is stored once.
"""

import hashlib
import io
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bmp_core.warehouse.layout import Layout, put_in_place

_DIGITS = 32


def store_part(layout: Layout, name: str, table: pa.Table) -> str:
    part = _digest(table)
    path = layout.part(name, part)
    if not _is_sound(path):
        # As a column, the name lets DuckDB skip the files of the runs that a query does not ask for.
        named = pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int8()), len(table)), [part])
        write_parquet(layout, table.append_column("part", named), path)
    return part


def write_parquet(layout: Layout, table: pa.Table, path: Path) -> None:
    staged = layout.staging / path.name
    with staged.open("wb") as file:
        pq.write_table(table, file, compression="zstd", store_schema=False, write_page_checksum=True)
    put_in_place(staged, path)


def remove_unpublished(layout: Layout, name: str, published: Collection[str]) -> None:
    for path in layout.table(name).glob("[0-9a-f]" * _DIGITS + ".parquet"):
        if path.stem not in published:
            path.unlink()


def _is_sound(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            pq.read_metadata(file)
    except (OSError, pa.ArrowInvalid):
        return False
    return True


class _Hasher(io.RawIOBase):
    def __init__(self) -> None:
        self.hashed = hashlib.sha256()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.hashed.update(data)
        return len(data)


def _digest(table: pa.Table) -> str:
    sink = _Hasher()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.hashed.hexdigest()[:_DIGITS]
