"""A part is one table of a run, in a file named by its content.

Runs with an equal table share its file, so a journey that stays the same for years is stored once.
"""

import hashlib
import io
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from bmp_core.warehouse.errors import damage
from bmp_core.warehouse.layout import PART_DIGITS, Layout, put_in_place
from bmp_core.warehouse.parquet import file_digest, is_consistent, open_bytes, write_table
from bmp_core.warehouse.schema import STORED, TEXT, columns_of


class Part(NamedTuple):
    table: str
    name: str
    format: int
    digests: tuple[str, ...]  # none from format 1; several once another PyArrow has written the file again

    def path(self, layout: Layout) -> Path:
        return layout.part(self.table, self.name)


def part_name(table: pa.Table) -> str:
    sink = _Hasher()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.hashed.hexdigest()[:PART_DIGITS]


def write_part(layout: Layout, name: str, part: str, table: pa.Table) -> str:
    """Returns the file's digest."""
    # As a column, the name lets DuckDB skip the files of the runs that a query does not ask for.
    named = pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int8()), len(table)), [part])
    path = layout.part(name, part)
    staged = layout.staging / path.name
    with staged.open("wb") as file:
        write_table(table.append_column("part", named), file)
    digest = file_digest(staged)
    put_in_place(staged, path)
    return digest


def is_intact(layout: Layout, part: Part) -> bool:
    if not part.digests:
        return is_consistent(
            part.path(layout), pa.schema(columns_of(part.table, part.format) | {"part": TEXT})
        )
    try:
        return file_digest(part.path(layout)) in part.digests
    except PermissionError:
        raise
    except OSError:
        return False


def read_part(layout: Layout, part: Part) -> pa.Table:
    """Its rows, in the columns of today's format. A damaged file is refused."""
    if not is_intact(layout, part):
        raise damage(part.path(layout))
    table = open_bytes(part.path(layout).read_bytes()).read(use_threads=False)
    return padded(table, pa.schema(STORED[part.table]))


def padded(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With nulls in the columns that it lacks."""
    if table.schema.equals(schema):
        return table
    columns = [
        table[field.name].cast(field.type)
        if field.name in table.schema.names
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def tuples(table: pa.Table, *columns: str) -> list[tuple[Any, ...]]:
    return list(zip(*(table[name].to_pylist() for name in columns), strict=True))


class _Hasher(io.RawIOBase):
    def __init__(self) -> None:
        self.hashed = hashlib.sha256()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.hashed.update(data)
        return len(data)
