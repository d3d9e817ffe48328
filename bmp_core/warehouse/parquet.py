"""Writing a Parquet file, and telling later whether it is still the same.

DuckDB checks no page's checksum, and those checksums leave out the headers, the schema and the statistics.
So bmp keeps a SHA-256 of each whole file. A part's is in the ledger. A ledger file carries its own, as a
*seal*: the digest of the file with zeros in the seal's place. Format 1 kept neither, and its files are
checked against what they say twice.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import BinaryIO

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bmp_core.warehouse.database import open_duckdb, scan

UNREADABLE = (OSError, ValueError, KeyError, pa.ArrowException)
_SEAL, _BLANK = b"bmp-seal:", b"0" * 64


def write_table(table: pa.Table, file: BinaryIO, metadata: dict[str, bytes] | None = None) -> None:
    with pq.ParquetWriter(
        file, table.schema, compression="zstd", store_schema=False, write_page_checksum=True
    ) as writer:
        writer.write_table(table)
        if metadata:
            writer.add_key_value_metadata(metadata)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_bytes(data: bytes) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)


def sealed(table: pa.Table, header: bytes) -> bytes:
    sink = pa.BufferOutputStream()
    write_table(table, sink, {"bmp": header, "seal": _SEAL + _BLANK})
    data = sink.getvalue().to_pybytes()
    before, _, after = data.rpartition(_SEAL + _BLANK)
    return b"".join((before, _SEAL, hashlib.sha256(data).hexdigest().encode(), after))


def has_seal(data: bytes) -> bool:
    before, _, rest = data.rpartition(_SEAL)
    seal, after = rest[: len(_BLANK)], rest[len(_BLANK) :]
    return hashlib.sha256(before + _SEAL + _BLANK + after).hexdigest().encode() == seal


def is_consistent(path: Path, schema: pa.Schema) -> bool:
    """Whether a file has this schema, its checksums and statistics fit its rows, and DuckDB reads those."""
    try:
        file = open_bytes(path.read_bytes())
        groups = [file.read_row_group(index, use_threads=False) for index in range(file.num_row_groups)]
        table = pa.concat_tables([pa.Table.from_batches([], file.schema_arrow), *groups])
        table.validate(full=True)
        if not table.schema.equals(schema) or len(table) != file.metadata.num_rows:
            return False
        with _duckdb().cursor() as cursor:
            again = cursor.sql(f"FROM {scan(path.parent, [path.stem])}").to_arrow_table()
        if not again.schema.equals(schema):
            return False
        return all(map(_same, table.columns, again.columns)) and all(
            _fits(file.metadata, index, group) for index, group in enumerate(groups)
        )
    except PermissionError:
        raise
    except (*UNREADABLE, duckdb.Error):
        return False


@cache
def _duckdb() -> duckdb.DuckDBPyConnection:
    """Opening one takes far longer than reading a small file."""
    return open_duckdb().execute("SET threads = 1; SET enable_external_file_cache = false")


def _same(one: pa.ChunkedArray, other: pa.ChunkedArray) -> bool:
    if pa.types.is_floating(one.type):  # as bits, since NaN equals nothing
        return bool(one.combine_chunks().view(pa.int64()).equals(other.combine_chunks().view(pa.int64())))
    return bool(one.equals(other))


def _fits(file: pq.FileMetaData, group: int, rows: pa.Table) -> bool:
    """DuckDB skips rows, and answers `max`, on the word of the statistics."""
    metadata = file.row_group(group)
    for index, values in zip(range(metadata.num_columns), rows.flatten().columns, strict=True):
        # PyArrow would abort the process on the statistics of a column that has two types.
        if metadata.column(index).physical_type != file.schema.column(index).physical_type:
            return False
        stated = metadata.column(index).statistics
        if stated is None or pa.types.is_list(values.type):
            continue
        if stated.null_count != values.null_count:
            return False
        least, most = (bound.as_py() for bound in pc.min_max(values).values())
        if stated.has_min_max and (stated.min, stated.max) != (least, most):
            return False
    return bool(metadata.num_rows == len(rows))
