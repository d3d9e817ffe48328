"""The part of a table that is in force on a day.

Of snapshots, told apart by `as_of`, that is the latest up to the day. A log, such as purchases, counts up
to the day. Where folders hold the dates, only the files that the day needs are opened.
"""

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np
import pyarrow as pa

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults, quoted
from bmp_core.tables.cells import Cells
from bmp_core.tables.dates import AS_OF, Days, read_timestamps
from bmp_core.tables.parsing import folder_columns
from bmp_core.tables.reader import Part, Reader
from bmp_core.tables.schema import column_name
from bmp_core.tables.table import Table

_DATE_IN_NAME = re.compile(r"(?<!\d)20\d\d([-_/]?)[01]\d\1[0-3]\d")


@dataclass(eq=False)
class _Reading:
    """What some files hold."""

    faults: Faults = field(default_factory=Faults)
    table: Table | None = None  # None if it has faults
    as_of: Days | None = None  # by row
    dates: dict[str, Days] = field(default_factory=dict)  # the distinct days of each column that dates rows


class DatedTable:
    """`row_filter` drops rows before any is checked, and `check_cells` looks over a table that is faulty."""

    def __init__(
        self,
        reader: Reader,
        *,
        empty: bool = False,
        row_filter: Callable[[Table], Table] = lambda table: table,
        check_cells: Callable[[Table], None] = lambda _: None,
    ) -> None:
        self._reader, self._empty = reader, empty
        self._log = None if reader.schema.dated == AS_OF else reader.schema.dated
        self._row_filter, self.check_cells = row_filter, check_cells
        self._faults, self._files = Faults(), list[Part]()
        with self._faults.catching():
            self._files = list(reader.find(self._faults))
        self._column, self._key, self._folders = self._dated_folders()
        self._days = sorted(self._folders)
        self._spills = False
        self._last: tuple[int, _Reading] | None = None

    def key(self, day: date) -> tuple[int, ...]:
        """Equal for two days on which the same rows are in force. It has a 0 before the first date."""
        count, reading = self._reading(day)
        known = (np.searchsorted(dates, np.datetime64(day), "right") for dates in reading.dates.values())
        return (count, *map(int, known))

    def has_dates(self, day: date) -> bool:
        return bool(self._days or self._reading(day)[1].dates)

    def on(self, day: date, faults: Faults) -> tuple[Table | None, date | None]:
        """The table unless it is faulty, and its snapshot's date. A log is left for its reader to cut."""
        reading = self._reading(day)[1]
        faults.include(self._faults)
        faults.include(reading.faults)
        if reading.table is None or reading.as_of is None:
            return None if reading.table is None else reading.table.take(None, faults), None
        dates = reading.dates[AS_OF]
        if not (count := int(np.searchsorted(dates, np.datetime64(day), "right"))):
            faults.add(reading.table.name, f"{day} is before the first snapshot, of {dates[0]}")
            return None, None
        rows = None if len(dates) == 1 else np.flatnonzero(reading.as_of == dates[count - 1])
        table = reading.table.take(rows, faults)
        table.title = f"{table.name}, snapshot of {dates[count - 1]}"
        if ":" in (stamp := table.cell(AS_OF, 0)):
            (written,) = read_timestamps(Cells.constant(stamp, 1), None, None).days
            if not np.isnat(written) and written != dates[count - 1]:
                faults.assume(f"{table.title}: that is the day of {quoted(stamp)} in {self._reader.zone}.")
        return table, dates[count - 1].item()

    def _dated_folders(self) -> tuple[str, str, dict[date, list[Part]]]:
        """If every file is in a dated folder: the column that those fill, their key, and each day's files."""
        reader = self._reader
        filled = {
            each: folder_columns(reader.schema, each) for each in {file.partition for file in self._files}
        }
        for column in filter(None, (AS_OF, self._log)):
            if filled and all(column in columns for columns in filled.values()):
                keys, values = zip(*(columns[column] for columns in filled.values()), strict=True)
                days = read_timestamps(
                    Cells.of(pa.array(values)), reader.settings.date_order, reader.zone
                ).days
                if np.isnat(days).any():
                    break
                day_of, folders = dict(zip(filled, days.tolist(), strict=True)), dict[date, list[Part]]()
                for file in self._files:
                    folders.setdefault(day_of[file.partition], []).append(file)
                return column, keys[0], folders
        return "", "", {}

    def _reading(self, day: date) -> tuple[int, _Reading]:
        """With the number of folders that count, or 1 where all files are read."""
        count = (
            bisect_right(self._days, day.toordinal() + self._spills, key=date.toordinal) if self._days else 1
        )
        if not count and self._is_surely_dated():
            return 0, self._too_early(day)
        if self._last is None or self._last[0] != max(count, 1):
            self._last = None  # its memory is needed
            reading = self._read_folders(max(count, 1)) if self._days else self._read(self._files)
            if self._days and reading.table is not None and self._has_own_dates(reading.table):
                if not self._is_surely_dated():
                    self._days = []  # they may tell when the rows were exported, and not when they held
                    return self._reading(day)
                if not self._spills and self._may_spill(reading.table):
                    self._spills = True
                    return self._reading(day)
            self._last = max(count, 1), reading
        return self._last if count else (0, self._too_early(day))

    def _has_own_dates(self, table: Table) -> bool:
        return self._column in table and table.from_folders.get(self._column) != self._key

    def _is_surely_dated(self) -> bool:
        """Whether the folders' key has the meaning of the column that it fills."""
        title = self._reader.schema.titles.get(self._column, self._column)
        return column_name(self._key) in (column_name(title), AS_OF if self._column == AS_OF else "date")

    def _may_spill(self, table: Table) -> bool:
        """Whether a log's day may end in the next folder: those often follow UTC, which may be ahead."""
        zone = self._reader.zone
        western = zone is not None and "-" in f"{datetime(2025, 1, 1, tzinfo=zone):%z}"
        return western and self._column != AS_OF and len(table) > 0 and ":" in table.cell(self._column, 0)

    def _too_early(self, day: date) -> _Reading:
        reading, first = _Reading(), "snapshot" if self._column == AS_OF else "folder"
        reading.faults.add(self._reader.name, f"{day} is before the first {first}, of {self._days[0]}")
        return reading

    def _read_folders(self, count: int) -> _Reading:
        if self._column != AS_OF:
            return self._read([file for day in self._days[:count] for file in self._folders[day]], keep=True)
        passed = []
        for day in reversed(self._days[:count]):
            reading = self._read(self._folders[day], empty=day != self._days[0])
            if reading.table is None or len(reading.table):
                break
            passed.append(day)
        if passed and day != passed[0]:
            reading.faults.warn(
                f"{self._reader.name}: the folder of {passed[0]} has no rows, so that of {day} holds."
            )
        others = [other for other in reading.dates.get(AS_OF, np.array([])).tolist() if other != day]
        if others and self._is_surely_dated():
            reading.faults.add(
                self._folders[day][0].name, f"the folder is of {day}, but as_of says {others[0]}"
            )
            reading.table = None
        return reading

    def _read(self, files: list[Part], *, empty: bool = False, keep: bool = False) -> _Reading:
        reading = _Reading()
        if self._faults.found:
            return reading
        try:
            table = self._row_filter(
                self._reader.read(files, reading.faults, empty=empty or self._empty, keep=keep)
            )
        except InputError as error:
            reading.faults.found += error.faults
            return reading
        as_of = table.dates(AS_OF) if AS_OF in table and len(table) else None
        if reading.faults.found:  # with rows lost, matching it to other tables would only report them missing
            self.check_cells(table)
            return reading
        reading.table, reading.as_of = table, as_of
        if as_of is not None:
            reading.dates[AS_OF] = _distinct(as_of)
        if self._log and self._log in table:
            reading.dates[self._log] = _distinct(table.take(None, Faults()).dates(self._log))
        self._explain(table, reading, files)
        return reading

    def _explain(self, table: Table, reading: _Reading, files: list[Part]) -> None:
        for column in reading.dates:
            if column_name(key := table.from_folders.get(column, column)) != column:
                reading.faults.assume(f"{table.name}: the folders {quoted(f'{key}=...')} give its {column}.")
        named = {found[0] for file in files if (found := _DATE_IN_NAME.search(file.name))}
        if len(named) > 1 and not reading.dates:
            column = self._log or AS_OF
            reading.faults.warn(
                f"{table.name}: the dates in the files' names are not read, so all files count on every day; "
                f"give them a column {column}, or folders named {column}=2026-01-31."
            )


def no_dates(day: date) -> str:
    return f"the data has no dates, so the day {day} (--as-of) selects nothing, and all rows count."


def _distinct(days: Days) -> Days:
    found: Days = np.sort(pa.array(days.view(np.int64)).unique().to_numpy()).view(days.dtype)
    return found[~np.isnat(found)]
