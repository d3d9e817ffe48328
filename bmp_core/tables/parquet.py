"""Parquet. Its values become text too, so that one set of rules reads every format."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bmp_core.base import limits
from bmp_core.base.faults import quoted, refusal
from bmp_core.tables.cells import Cells, Sheet
from bmp_core.tables.header import Layout

BATCH = 2**19


def read_parquet(path: Path, name: str, layout: Layout) -> Sheet:
    try:
        with pa.OSFile(bytes(path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            count = file.metadata.num_rows
            limits.check_limit(name, count, limits.TABLE_ROWS, "rows")
            columns = {}
            for column, position in layout.locate(file.schema_arrow.names, name, None).items():
                field = file.schema_arrow.field(position)
                if column in layout.known and not _holds_labels(field.type):
                    raise refusal(name, f"the column {quoted(column)} holds {field.type}, not single values")
                if column in layout.known or not _is_opaque(field.type):
                    batches = file.iter_batches(BATCH, columns=[field.name], use_threads=False)
                    columns[column] = Cells.joined([_cells(batch.column(0)) for batch in batches])
    except (pa.ArrowException, OSError) as error:
        raise refusal(name, f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    # A Parquet file has no rows for show, so one with nothing in the wanted columns is worth a warning.
    return Sheet(name, columns, np.arange(1, count + 1, dtype=np.int32), np.ones(count, dtype=bool))


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _holds_labels(kind: pa.DataType) -> bool:
    """Single values, or lists of them, such as the candidates of an adaptive offer."""
    return not pa.types.is_nested(kind.value_type if _is_list(kind) else kind)


def _as_json(lists: pa.Array) -> pa.Array:
    """Lists as a CSV file holds them: ["a","b"]."""
    items = pc.dictionary_encode(lists.values.cast(pa.string()), null_encoding="encode")
    texts = pa.array(
        [json.dumps(item, ensure_ascii=False) for item in items.dictionary.to_pylist()], pa.string()
    )
    inner = pc.binary_join(type(lists).from_arrays(lists.offsets, texts.take(items.indices)), ",")
    return pc.if_else(lists.is_null(), "", pc.binary_join_element_wise("[", inner, "]", ""))


def _is_opaque(kind: pa.DataType) -> bool:
    """Lists, blobs and shapes, which cannot be a feature."""
    blobs = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    return isinstance(kind, pa.BaseExtensionType) or any(test(kind) for test in (pa.types.is_nested, *blobs))


def _cells(column: pa.Array) -> Cells:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _is_list(column.type):
        column = _as_json(column)
    if isinstance(column.type, pa.UuidType):
        column = pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    values = encoded.dictionary
    texts = values.cast(pa.large_string())
    if pa.types.is_floating(values.type):
        # A column of labels with one gap is often saved as floats, and 12345678901.0 is no 1.2345678901e+10.
        values = values.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
        texts = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.large_string()), texts)
    elif pa.types.is_decimal(values.type):
        texts = pc.replace_substring_regex(texts, r"\.0+$", "")
    typed = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
    return Cells.of(texts, encoded.indices.to_numpy(), typed)
