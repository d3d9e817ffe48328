"""Typed columns, from Parquet or a query.

Whole numbers, floats, dates and timestamps stay as they are stored, and mean what their text would.
Any other value becomes text, so that one set of rules reads every format.
"""

import json
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bmp_core.base import limits
from bmp_core.base.faults import quoted, refusal
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.schema import Schema

PARQUET_MARK = b"PAR1"
BATCH = 2**19


def read_parquet(path: Path, name: str, schema: Schema) -> Sheet | None:
    """None for a file with neither rows nor columns, as some writers leave for an empty part."""
    try:
        with pa.OSFile(bytes(path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False, page_checksum_verification=True)
            # Some writers leave the footer's own count at 0.
            count = sum(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
            limits.check_limit(name, count, limits.TABLE_ROWS, "rows")
            if not (count or file.schema_arrow.names):
                return None
            batches = partial(file.iter_batches, BATCH, None, use_threads=False)  # of all row groups
            return read_batches(file.schema_arrow, batches, name, schema)
    except (pa.ArrowException, OSError) as error:
        raise refusal(name, f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None


def read_batches(
    stored: pa.Schema,
    batches: Callable[[list[str]], Iterable[pa.RecordBatch]],
    name: str,
    schema: Schema,
    decimals: Collection[str] = (),
) -> Sheet:
    """`batches` gives at least the columns that it is asked for. `decimals` are numbers that come as text."""
    positions = schema.locate(stored.names, name, None)
    fields = {column: stored.field(position) for column, position in positions.items()}
    for column, field in fields.items():
        if column in schema.known and not _holds_labels(field.type):
            raise refusal(name, f"the column {quoted(column)} holds {field.type}, not single values")
    titles = {c: field.name for c, field in fields.items() if c in schema.known or not _is_opaque(field.type)}
    parts: dict[str, list[Cells]] = {title: [] for title in titles.values()}
    count = 0
    for batch in batches(list(parts)):
        count += batch.num_rows
        limits.check_limit(name, count, limits.TABLE_ROWS, "rows")
        for title, cells in parts.items():
            cells.append(_cells(batch.column(title), title in decimals))
    joined = {title: Cells.joined(parts.pop(title)) for title in list(parts)}
    return Sheet(
        name,
        {column: joined[title] for column, title in titles.items()},
        np.arange(1, count + 1, dtype=np.int32),
        # Such a table has no rows for show, so one with nothing in the wanted columns is worth a warning.
        np.ones(count, dtype=bool),
        unread=schema.unread(stored.names, [positions[column] for column in titles]),
    )


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _holds_labels(kind: pa.DataType) -> bool:
    """Single values, or lists of them, such as the candidates of an adaptive offer."""
    return not pa.types.is_nested(kind.value_type if _is_list(kind) else kind)


def _as_json(lists: pa.Array) -> pa.Array:
    """Lists as a CSV file holds them: ["a","b"]."""
    items = pc.dictionary_encode(lists.values.cast(pa.string()), null_encoding="encode")
    quoted_items = [json.dumps(item, ensure_ascii=False) for item in items.dictionary.to_pylist()]
    texts = pa.array(quoted_items, pa.string())
    inner = pc.binary_join(type(lists).from_arrays(lists.offsets, texts.take(items.indices)), ",")
    return pc.if_else(lists.is_null(), "", pc.binary_join_element_wise("[", inner, "]", ""))


def _is_opaque(kind: pa.DataType) -> bool:
    """Lists, blobs, shapes and intervals, which cannot be a feature."""
    blobs = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    tests = (pa.types.is_nested, pa.types.is_interval, *blobs)
    return isinstance(kind, pa.BaseExtensionType) or any(test(kind) for test in tests)


def _cells(column: pa.Array, is_decimal: bool) -> Cells:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _is_list(column.type):
        column = _as_json(column)
    if isinstance(column.type, pa.UuidType):
        column = pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    return Cells.stored(encoded.dictionary, encoded.indices.to_numpy(), is_decimal)
