"""How many customers each segment has."""

from bmp_core.base.arrays import Floats
from bmp_core.base.faults import quoted
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import find_labels, report_missing, rows_by_key


def read_sizes(table: Table, segments: tuple[str, ...]) -> Floats:
    segment = find_labels(table, "segment", segments, "a segment with rewards")
    sizes = table.numbers("size")
    table.reject(sizes < 0, lambda row: f"size {table.cell('size', row)} is negative")
    if not sizes.any():
        table.faults.add(table.title, "every size is 0")

    def name(key: int) -> str:
        return f"the size of segment {quoted(segments[key])}"

    rows = rows_by_key(table, segment, len(segments), sizes, name)
    report_missing(table, rows == UNKNOWN, lambda key: f"{name(key)} is missing")
    return sizes[rows]
