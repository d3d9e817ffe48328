"""How much noise each segment chooses with, where no fit says so."""

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import quoted
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import find_labels, report_missing, rows_by_key


def read_noise(table: Table, segments: tuple[str, ...]) -> Floats:
    segment, noise = find_labels(table, "segment", segments, "a segment with rewards"), table.numbers("noise")
    table.reject(
        (noise < limits.LEAST_NOISE) | (noise > limits.MONEY),
        lambda row: (
            f"noise {table.cell('noise', row)} is not between {limits.LEAST_NOISE:g} and {limits.MONEY:g}"
        ),
    )

    def name(key: int) -> str:
        return f"the noise of segment {quoted(segments[key])}"

    rows = rows_by_key(table, segment, len(segments), noise, name)
    report_missing(table, rows == UNKNOWN, lambda key: f"{name(key)} is missing")
    return np.append(noise, np.nan)[rows]
