"""Parquet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bmp_core.base import limits
from bmp_core.base.faults import refusal
from bmp_core.tables.arrow import BATCH, read_batches
from bmp_core.tables.cells import Sheet
from bmp_core.tables.header import Layout

PARQUET_MARK = b"PAR1"


def read_parquet(path: Path, name: str, layout: Layout) -> Sheet | None:
    """None for a file with neither rows nor columns, as some writers leave for an empty part."""
    try:
        with pa.OSFile(bytes(path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False, page_checksum_verification=True)
            # Some writers leave the footer's own count at 0.
            count = sum(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))
            limits.check_limit(name, count, limits.TABLE_ROWS, "rows")
            if not (count or file.schema_arrow.names):
                return None
            return read_batches(
                file.schema_arrow,
                lambda titles: file.iter_batches(BATCH, columns=titles, use_threads=False),
                name,
                layout,
            )
    except (pa.ArrowException, OSError) as error:
        raise refusal(name, f"cannot be read as Parquet: {str(error).splitlines()[0]}") from None
