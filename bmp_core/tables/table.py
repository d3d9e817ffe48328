"""A table that has been read. Its columns are converted on request, and faults are noted, not raised."""

import copy
from collections.abc import Callable, Sequence
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.errors import Fault
from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.tables.cells import Cells, Codes, Sheet
from bmp_core.tables.column import UNKNOWN, Column, Labels, joined
from bmp_core.tables.dates import Ambiguity, Days, Instants
from bmp_core.tables.ids import warn_of_ids
from bmp_core.tables.numbers import resolve_decimal_mark
from bmp_core.tables.schema import Schema, column_name
from bmp_core.tables.settings import TableSettings

WHICH_DECIMAL = 'its mark may be for decimals or for thousands; set tables.decimal to "." or ","'
WHICH_ORDER = 'the day or the month may come first; set tables.date_order to "dmy" or "mdy"'
_NO_DATE = {
    Ambiguity.NONE: "is not a date such as 2026-01-31",
    Ambiguity.ORDER: f"is ambiguous: {WHICH_ORDER}",
    Ambiguity.ZONE: "ends in no time zone that has one meaning; write an offset such as +01:00",
}


class Table:
    def __init__(
        self,
        name: str,
        sheets: Sequence[Sheet],
        schema: Schema,
        settings: TableSettings,
        faults: Faults,
        zone: ZoneInfo | None = None,
    ) -> None:
        self.name = name
        self.title = name  # for a fault of the whole; a snapshot's has its date
        self.faults = faults
        self.schema = schema
        names = dict.fromkeys(column for sheet in sheets for column in sheet.columns)
        self.others = tuple(column for column in names if column not in schema.known)
        self.unread = tuple(dict.fromkeys(title for sheet in sheets for title in sheet.unread))
        self.from_folders = {column: key for sheet in sheets for column, key in sheet.from_folders.items()}
        self._columns = {
            column: Column([_cells(sheet, column) for sheet in sheets], settings.date_order, zone)
            for column in names
        }
        self._files = [sheet.name for sheet in sheets]
        self._file_ends = np.cumsum([len(sheet.rows) for sheet in sheets])
        self._semicolons = [sheet.semicolons for sheet in sheets]
        self._why_blank = {sheet.name: sheet.why_blank for sheet in sheets}
        self._decimal = settings.decimal
        self._resolved: dict[tuple[str, ...], list[Floats]] = {}
        self._rows = joined([sheet.rows for sheet in sheets])
        self._kept: Ints | None = None

    def __len__(self) -> int:
        return len(self._rows if self._kept is None else self._kept)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def take(self, rows: Ints | None, faults: Faults) -> "Table":
        """A view of some rows, or of all, with its own faults. It shares the conversions made so far."""
        view = copy.copy(self)
        view.faults = faults
        if rows is not None:
            view._kept = rows if self._kept is None else self._kept[rows]
        return view

    def without(self, column: str) -> "Table":
        """A view in which an extra column that has served its purpose is none."""
        view = copy.copy(self)
        view.others = tuple(other for other in self.others if other != column)
        return view

    def where(self, row: int) -> tuple[str, int]:
        """A row's file, and its number there."""
        index = row if self._kept is None else self._kept[row]
        return self._files[np.searchsorted(self._file_ends, index, side="right")], int(self._rows[index])

    def cell(self, column: str, row: int) -> str:
        return self._columns[column].text(row if self._kept is None else self._kept[row])

    def why_blank(self, column: str, row: int) -> str:
        file, number = self.where(row)
        return self._why_blank[file].get((column, number), "is empty")

    def reject(self, rows: Bools | Ints, cause: Callable[[int], str]) -> None:
        """Note a fault in each of these rows."""

        def fault(row: int) -> Fault:
            file, number = self.where(row)
            return Fault(file, cause(row), number)

        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        self.faults.add_many(self.name, len(indices), map(fault, map(int, indices)))

    def reject_numbers(self, column: str, rows: Bools, cause: str) -> None:
        """The same for numbers that are out of range, which are shown as they are written."""
        self.reject(rows, lambda row: f"{column} {self.cell(column, row)} {cause}")

    def text(self, column: str) -> pa.Array:
        """Each row's label, for a column that is only passed on."""
        self._blanks(column, allowed=False)
        texts = self._columns[column].texts().take(self._codes(column))
        warn_of_ids(self.name, column, texts, self.faults)
        return texts

    def labels(self, column: str, *, blank: bool = False) -> Labels:
        values, label_of = self._columns[column].labels
        codes = self._codes(column)
        self._blanks(column, allowed=blank)
        in_use = np.zeros(len(label_of), dtype=bool)
        in_use[codes] = True
        present = np.zeros(len(values), dtype=bool)
        present[label_of[in_use & ~self._columns[column].is_blank]] = True
        position = np.where(present, np.cumsum(present) - 1, UNKNOWN)
        values = values if present.all() else values.filter(present)
        warn_of_ids(self.name, column, values, self.faults)
        return Labels(values, position[label_of][codes])

    def numbers(self, column: str, *, blank: float | None = None) -> Floats:
        """Finite numbers, and NaN in faulty rows. An empty cell is a fault, unless `blank` stands for it."""
        return self._checked(column, self._resolve((column,))[0], blank)

    def numeric_others(self) -> list[str]:
        """But for the keys of partitions, which are mostly there to split the files."""
        own = (name for name in self.others if name not in self.from_folders)
        return [name for name in own if self._columns[name].is_numeric(self._codes(name))]

    def features(self, listed_columns: Sequence[str] | None = None) -> tuple[tuple[str, ...], Floats]:
        """Those listed that it has, or else every extra numeric column, as rows x features. True is 1."""
        wanted = self.numeric_others() if listed_columns is None else map(column_name, listed_columns)
        names = tuple(name for name in dict.fromkeys(wanted) if name in self.others)
        values = np.empty((len(self), len(names)))
        for index, (name, numbers) in enumerate(zip(names, self._resolve(names), strict=True)):
            values[:, index] = self._checked(name, np.fmax(numbers, self._columns[name].flags), None)
        return names, values

    def flags(self, column: str) -> Bools:
        values = np.fmax(self._resolve((column,))[0], self._columns[column].flags)[self._codes(column)]
        unclear = (values != 0) & (values != 1) & ~self._blanks(column, allowed=False)
        self._reject_cells(column, unclear, "is neither true nor false")
        return np.equal(values, 1)

    def dates(self, column: str, *, blank: bool = False) -> Days:
        """Days, and NaT in faulty rows. A timestamp with a zone counts on its day in the table's zone."""
        return self._dated(column, self._columns[column].timestamps.days, blank)

    def times(self, column: str, *, blank: bool = False) -> Instants:
        """In UTC, and NaT in faulty rows. A time with no zone is in the table's; a day is its midnight."""
        return self._dated(column, self._columns[column].timestamps.instants, blank)

    def until(self, column: str, day: date | None, noun: str = "row") -> tuple["Table", Days]:
        """The rows of a log that are known on a day, and their days. A faulty date stays, to be checked."""
        days = self.dates(column)
        later = days > np.datetime64(day or date.max)
        if not later.any():
            return self, days
        if later.all():
            raise refusal(self.title, f"{day} is before the first {noun}, of {days.min()}")
        return self.take(np.flatnonzero(~later), self.faults), days[~later]

    def _dated(self, column: str, by_value: Days, blank: bool) -> Days:
        codes = self._codes(column)
        values = by_value[codes]
        unread = np.isnat(values) & ~self._blanks(column, allowed=blank)
        if unread.any():
            ambiguity = self._columns[column].timestamps.ambiguities[codes]
            for kind, cause in _NO_DATE.items():
                self._reject_cells(column, unread & (ambiguity == kind), cause)
        return values

    def _codes(self, column: str) -> Codes:
        codes = self._columns[column].codes
        return codes if self._kept is None else codes[self._kept]

    def _blanks(self, column: str, *, allowed: bool) -> Bools:
        blanks = self._columns[column].is_blank[self._codes(column)]
        if not allowed:
            self.reject(blanks, lambda row: f"{_title(column)} {self.why_blank(column, row)}")
        return blanks

    def _reject_cells(self, column: str, rows: Bools, cause: str) -> None:
        self.reject(rows, lambda row: f"{_title(column)} {quoted(self.cell(column, row))} {cause}")

    def _resolve(self, columns: tuple[str, ...]) -> list[Floats]:
        """Each column's number for each of its texts."""
        if columns not in self._resolved:
            readings = [self._columns[column].readings for column in columns]
            files = [
                resolve_decimal_mark([by_file[file] for by_file in readings], self._decimal, semicolons)
                for file, semicolons in enumerate(self._semicolons)
            ]
            self._resolved[columns] = [joined(parts) for parts in zip(*files, strict=True)]
        return self._resolved[columns]

    def _checked(self, column: str, by_text: Floats, blank: float | None) -> Floats:
        codes = self._codes(column)
        values = by_text[codes]
        blanks = self._blanks(column, allowed=blank is not None)
        unread = ~np.isfinite(values) & ~blanks
        if unread.any():
            ambiguous = unread & self._columns[column].ambiguous_numbers[codes]
            self._reject_cells(column, unread & ~ambiguous, "is not a finite number")
            self._reject_cells(column, ambiguous, f"is ambiguous: {WHICH_DECIMAL}")
            values[unread] = np.nan
        if blank is not None:
            values[blanks] = blank
        self._check_currency(column)
        return values

    def _check_currency(self, column: str) -> None:
        if (by_text := self._columns[column].currencies) is None:
            return
        signs = by_text[self._codes(column)]
        if len(marked := np.flatnonzero(signs)):
            cause = f"is in another currency than {quoted(self.cell(column, marked[0]))}"
            self._reject_cells(column, (signs != 0) & (signs != signs[marked[0]]), cause)


def _title(column: str) -> str:
    return column if column.isidentifier() else quoted(column)


def _cells(sheet: Sheet, column: str) -> Cells:
    """A column that only other files have is empty in this one."""
    return sheet.columns.get(column) or Cells.constant("", len(sheet.rows))
