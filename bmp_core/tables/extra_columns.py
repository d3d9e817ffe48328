"""A table's extra columns: which became features or covariates, and which were left out."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bmp_core.base.faults import Faults, listed, quoted
from bmp_core.tables.cells import Cells
from bmp_core.tables.dates import AS_OF, read_days
from bmp_core.tables.numbers import read_numbers
from bmp_core.tables.schema import column_name
from bmp_core.tables.table import Table

_ID_TITLE = re.compile(
    r"(.*_)?(id|uuid|guid|key|pk|idx|index|sku|upc|ean)|id_.*|level_\d|row_?(id|n(r|o|um|umber)?|names?)?"
    r"|(customer|user|order|product|segment|state|line|record)_?(id|no|nr|num|number|code)|no\.?|nr\.?|#|\.\.\.1"
)
_DATE_TITLE = re.compile("date|time|day|^d[ts]$|as_?of|snapshot|valid_from")
_SHORTEST_COUNT = 5  # fewer values may well count up by chance
_FEWEST_DISTINCT = 100
_SAMPLE = 20


def account_for(table: Table, used: Sequence[str], role: str, setting: str, *, chosen: bool) -> None:
    """Say in the summary which columns are `used` in a `role`, and warn of a doubtful choice."""
    table.faults.assume(f"{role.capitalize()} from {table.name}: {', '.join(used) or 'none'}.")
    warn_of_choice(table, used, role, setting, chosen=chosen)


def warn_of_choice(table: Table, used: Sequence[str], role: str, setting: str, *, chosen: bool) -> None:
    """Of unread dates, and unless the `setting` has `chosen` the columns, of ids and of those left out."""
    unused = [column for column in table.others if column not in used]
    unused = [column for column in unused if not _warn_of_dates(table, column)]
    if chosen or not len(table):
        return
    fix = f"list the columns to use in {setting}"
    for column in used:
        if likeness := _id_likeness(table, column):
            cause = f"{quoted(column)} is among the {role}, but looks like {likeness}"
            table.faults.warn(f"{table.name}: {cause}; to keep it or leave it out, {fix}.")
    for column in unused:
        cause = f"{quoted(column)} is left out of the {role}, as it {_why_left_out(table, column)}"
        table.faults.warn(f"{table.name}: {cause}; to use it, give it a number in every row, or else {fix}.")


def warn_of_unread(table: Table) -> None:
    if not table.unread:
        return
    subject = "the column {} is" if len(table.unread) == 1 else "the columns {} are"
    warning = f"{table.name}: {subject.format(listed(table.unread))} not read."
    dates = [title for title in table.unread if _DATE_TITLE.search(column_name(title))]
    if dates and not _is_dated(table):
        warning += f" If {quoted(dates[0])} dates the rows, {_how_to_date(table, dates[0])}"
    table.faults.warn(warning)


def _is_dated(table: Table) -> bool:
    return AS_OF in table or (table.schema.dated or AS_OF) in table


def _warn_of_dates(table: Table, column: str) -> bool:
    """Of a column of dates in a table that has none, and so counts whole on every day."""
    if _is_dated(table) or not len(table):
        return False
    sample = [table.cell(column, row) for row in range(min(len(table), _SAMPLE))]
    numbers = read_numbers(Cells.of(pa.array(sample))).point
    if np.isnat(read_days(sample, "dmy")).any() or not np.isnan(numbers).any():
        return False
    cause = f"{quoted(column)} holds dates but is not read, so every row counts on every day"
    table.faults.warn(f"{table.name}: {cause}. If it dates the rows, {_how_to_date(table, column)}")
    return True


def _how_to_date(table: Table, title: str) -> str:
    schema, dated = table.schema, table.schema.dated or AS_OF
    if schema.how_to_map is None:
        return f"call it {dated}"
    return f"write {schema.how_to_map({**schema.titles, dated: title})}"


def _id_likeness(table: Table, column: str) -> str | None:
    if _ID_TITLE.fullmatch(column):
        return "an id or a row number"
    values = table.take(None, Faults()).features([column])[1].ravel()
    whole = (values == np.round(values)).all()
    if len(values) < _SHORTEST_COUNT or not whole or np.ptp(values) < len(values) - 1:
        return None
    counting = np.sort(values) if len(values) >= _SAMPLE else values
    if counting[0] >= 0 and (np.diff(counting) == 1).all():
        return "a row number"
    return "an id" if len(values) >= _FEWEST_DISTINCT and len(np.unique(values)) == len(values) else None


def _why_left_out(table: Table, column: str) -> str:
    if column in table.from_folders:
        return "is the key of a partition"
    labels = table.take(None, Faults()).labels(column, blank=True)
    if not len(labels.values):
        return table.why_blank(column, 0).split(";")[0]
    commonest = np.bincount(labels.codes + 1)[1:].argmax()
    return f"holds text such as {quoted(labels.values[int(commonest)].as_py())}"
