"""The rows of a sheet that hold no data: empty ones, repeated headers and a closing total."""

import re

import numpy as np

from bmp_core.inputs.faults import Faults, quoted
from bmp_core.inputs.tables.cells import Sheet, matches
from bmp_core.inputs.tables.header import Layout
from bmp_core.model.arrays import Bools

TOTAL = re.compile(r"(grand )?totals?:?|(gesamt)?summe|gesamt(ergebnis)?|sum", re.IGNORECASE)


def data_rows(sheet: Sheet, layout: Layout, faults: Faults) -> Sheet:
    """Without the rows that hold no data. Any that held something else is named in a warning."""
    empty = np.ones(len(sheet.rows), dtype=bool)
    for cells in sheet.columns.values():
        empty &= cells.is_blank[cells.codes]
    headers = _repeated_headers(sheet, layout)
    total = _closing_total(sheet, layout, ~empty, faults)
    for skipped, reason in (
        (empty & sheet.has_more, "nothing in the columns that are read"),
        (headers, "the header again"),
        (total, "a total"),
    ):
        if skipped.any():
            first, more = sheet.rows[skipped.argmax()], int(skipped.sum()) - 1
            others = f" and {more:,} more" if more else ""
            faults.warn(f"{sheet.name}, row {first}{others}: skipped, as it holds {reason}")
    skipped = empty | headers | total
    return sheet.take(~skipped) if skipped.any() else sheet


def _repeated_headers(sheet: Sheet, layout: Layout) -> Bools:
    """Left where files were joined end to end."""
    repeated = np.ones(len(sheet.rows), dtype=bool)
    telling = layout.required if len(layout.required) > 1 else sheet.columns
    for name in sorted(telling, key=lambda name: len(sheet.columns[name].texts)):
        cells = sheet.columns[name]
        pattern = "(?i)" + r"[\s_-]*".join(map(re.escape, name.split("_")))
        repeated &= matches(cells.texts, pattern)[cells.codes]
        if not repeated.any():
            break
    return repeated


def _closing_total(sheet: Sheet, layout: Layout, filled: Bools, faults: Faults) -> Bools:
    total = np.zeros_like(filled)
    if np.count_nonzero(filled) < 2:
        return total
    last = len(filled) - 1 - int(filled[::-1].argmax())
    cells = next(cells for cells in sheet.columns.values() if cells.text(last))
    word = cells.text(last)
    if not TOTAL.fullmatch(word) or np.count_nonzero(matches(cells.texts, word)[cells.codes]) > 1:
        return total
    total[last] = True
    if all(sheet.columns[name].text(last) for name in layout.required):
        # Nothing is missing, so it could as well be a segment of that name.
        cause = f"{quoted(word)} looks like a total; delete the row, or move it up if it is data"
        faults.add(sheet.name, cause, int(sheet.rows[last]))
    return total
