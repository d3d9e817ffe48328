"""The rows of a sheet that hold no data: empty ones, repeated headers and a closing total."""

import re

import numpy as np

from bmp_core.base.arrays import Bools
from bmp_core.base.faults import Faults, quoted
from bmp_core.tables.cells import Sheet, matches
from bmp_core.tables.header import Layout, column_name

TOTAL = re.compile(r"(grand )?totals?:?|(gesamt)?summe|gesamt(ergebnis)?|sum", re.IGNORECASE)


def data_rows(sheet: Sheet, layout: Layout, faults: Faults) -> Sheet:
    """Without the rows that hold no data. Any that held something else is named in a warning."""
    empty = np.ones(len(sheet.rows), dtype=bool)
    for cells in sheet.columns.values():
        empty &= cells.is_blank[cells.codes]
    headers = _repeated_headers(sheet, layout)
    footer = _footer(sheet, layout, ~empty, faults)
    for skipped, reason in (
        (empty & sheet.has_more, "nothing in the columns that are read"),
        (headers, "the header again"),
        (footer, "a total"),
    ):
        if skipped.any():
            first, more = sheet.rows[skipped.argmax()], int(skipped.sum()) - 1
            others = f" and {more:,} more" if more else ""
            faults.warn(f"{sheet.name}, row {first}{others}: skipped, as it holds {reason}")
    skipped = empty | headers | footer
    return sheet.take(~skipped) if skipped.any() else sheet


def _repeated_headers(sheet: Sheet, layout: Layout) -> Bools:
    """Left where files were joined end to end."""
    repeated = np.ones(len(sheet.rows), dtype=bool)
    telling = layout.required if len(layout.required) > 1 else sheet.columns
    for name in sorted(telling, key=lambda name: len(sheet.columns[name].values)):
        cells = sheet.columns[name]
        if not cells.is_text:
            return np.zeros_like(repeated)
        words = column_name(layout.titles.get(name, name)).split("_")
        pattern = "(?i)" + r"[\s_-]*".join(map(re.escape, words))
        repeated &= matches(cells.texts, pattern)[cells.codes]
        if not repeated.any():
            break
    return repeated


def _footer(sheet: Sheet, layout: Layout, filled: Bools, faults: Faults) -> Bools:
    """A last row that is a total. One that only might be, or might be a note, is a fault."""
    footer = np.zeros_like(filled)
    if np.count_nonzero(filled) < 2:
        return footer
    last = len(filled) - 1 - int(filled[::-1].argmax())
    used = [cells for cells in sheet.columns.values() if cells.text(last)]
    word = used[0].text(last)
    if TOTAL.fullmatch(word) and np.count_nonzero(matches(used[0].texts, word)[used[0].codes]) == 1:
        footer[last] = True
        if all(sheet.columns[name].text(last) for name in layout.required):
            cause = f"{quoted(word)} looks like a total; delete the row, or move it up if it is data"
            faults.add(sheet.name, cause, int(sheet.rows[last]))
    elif len(used) == 1 and len(layout.required) > 2:
        footer[last] = True
        cause = (
            f"the last row holds only {quoted(word)}; delete it if it is a note, else the file is cut short"
        )
        faults.add(sheet.name, cause, int(sheet.rows[last]))
    return footer
