"""The Parquet and CSV files that hold a row for each customer."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv as arrow_csv

from bmp_core.base.arrays import Ints
from bmp_core.base.faults import refusal
from bmp_core.tables import UNKNOWN
from bmp_core.warehouse.output import FORMULA, check_output, whole_file

logger = logging.getLogger(__name__)

_USERS_TEXT = ("customer", "state", "action", "audience")


def check_file(output: Path, warehouse: Path, sources: dict[str, str | Path]) -> None:
    """`sources` are the tables that it must not replace, each under what it is."""
    check_output(output, warehouse)
    if output.suffix.lower() not in _WRITERS:
        raise refusal(str(output), "the name must end in .parquet or .csv")
    for what, source in sources.items():
        if output.resolve() == Path(source).resolve():
            raise refusal(str(output), f"is {what}; name another file")


def is_csv(output: Path) -> bool:
    return output.suffix.lower() == ".csv"


def write_batches(batches: Iterator[pa.Table], output: Path) -> None:
    """There must be at least one, so that a file with no rows still has its columns."""
    with whole_file(output) as file:
        _WRITERS[output.suffix.lower()](batches, file)


def by_row(values: pa.Array, codes: Ints) -> pa.Array:
    """Null where a code is `UNKNOWN`."""
    column = values.take(pa.array(codes, mask=codes == UNKNOWN))
    return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column


def unguarded(texts: pa.Array) -> pa.Array:
    """Without the apostrophes that keep a spreadsheet from running them."""
    return pc.if_else(pc.match_substring_regex(texts, FORMULA), pc.utf8_ltrim(texts, "'"), texts)


def _write_parquet(batches: Iterator[pa.Table], file: BinaryIO) -> None:
    first = next(batches)
    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)


def _write_csv(batches: Iterator[pa.Table], file: BinaryIO) -> None:
    guarded = 0
    for number, batch in enumerate(batches):
        for name in set(_USERS_TEXT).intersection(batch.column_names):
            risky = pc.match_substring_regex(batch[name], FORMULA)
            if count := pc.sum(risky).as_py():
                texts = pc.if_else(risky, pc.binary_join_element_wise("'", batch[name], ""), batch[name])
                batch = batch.set_column(batch.column_names.index(name), name, texts)
                guarded += count
        arrow_csv.write_csv(batch, file, arrow_csv.WriteOptions(include_header=number == 0))
    if guarded:
        logger.warning(
            "Cells that a spreadsheet would run as formulas (%s) were given a leading apostrophe. "
            "Parquet keeps them as they are.",
            f"{guarded:,}",
        )


_WRITERS = {".parquet": _write_parquet, ".csv": _write_csv}
