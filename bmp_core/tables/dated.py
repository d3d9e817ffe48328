"""The part of a table that is in force on a day.

Of snapshots, told apart by `as_of`, that is the latest up to the day. A log, such as purchases, counts up
to the day.

Where every file lies in a dated folder, only the folders that the day needs are opened. If the files then
turn out to have dates of their own, those outrank the folders', with two consequences:

- A key that is not the column's own name, such as `dt=`, may tell when the rows were exported, and not when
  they held. Then all files are read.
- Folders often follow UTC, so west of Greenwich a log's evening lies in the next one, which is read too.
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
from bmp_core.tables.dates import AS_OF, Days, read_days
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


@dataclass(frozen=True, eq=False)
class _Folders:
    """The files of a table by the day of their folder."""

    column: str  # that the folders fill
    key: str  # that they have for it
    certain: bool  # whether the key has the meaning of the column
    days: list[date]  # in order
    files: dict[date, list[Part]]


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
        self._folders = self._dated_folders()
        self._days_ahead = 0  # 1 where the next folder is read too
        self._last: tuple[int, _Reading] | None = None

    def key(self, day: date) -> tuple[int, ...]:
        """Equal for two days on which the same rows are in force. It has a 0 before the first date."""
        count, reading = self._reading(day)
        return (count, *(_count_until(day, dates) for dates in reading.dates.values()))

    def has_dates(self, day: date) -> bool:
        return bool(self._folders or self._reading(day)[1].dates)

    def on(self, day: date, faults: Faults) -> tuple[Table | None, date | None]:
        """The table unless it is faulty, and its snapshot's date. A log is left for its reader to cut."""
        reading = self._reading(day)[1]
        faults.include(self._faults)
        faults.include(reading.faults)
        if reading.table is None:
            return None, None
        if reading.as_of is None:
            return reading.table.take(None, faults), None
        dates = reading.dates[AS_OF]
        if not (count := _count_until(day, dates)):
            faults.add(reading.table.name, f"{day} is before the first snapshot, of {dates[0]}")
            return None, None
        snapshot = dates[count - 1]
        table = reading.table.take(
            None if len(dates) == 1 else np.flatnonzero(reading.as_of == snapshot), faults
        )
        table.title = f"{table.name}, snapshot of {snapshot}"
        if ":" in (stamp := table.cell(AS_OF, 0)):
            (written,) = read_days([stamp])
            if not np.isnat(written) and written != snapshot:
                faults.assume(f"{table.title}: that is the day of {quoted(stamp)} in {self._reader.zone}.")
        return table, snapshot.item()

    def _dated_folders(self) -> _Folders | None:
        """None unless every file is in a dated folder."""
        reader, partitions = self._reader, {file.partition for file in self._files}
        filled = {partition: folder_columns(reader.schema, partition) for partition in partitions}
        for column in filter(None, (AS_OF, self._log)):
            if filled and all(column in columns for columns in filled.values()):
                keys, values = zip(*(columns[column] for columns in filled.values()), strict=True)
                days = read_days(values, reader.settings.date_order, reader.zone)
                if np.isnat(days).any():
                    break
                day_of, files = dict(zip(filled, days.tolist(), strict=True)), dict[date, list[Part]]()
                for file in self._files:
                    files.setdefault(day_of[file.partition], []).append(file)
                title = column_name(reader.schema.titles.get(column, column))
                certain = column_name(keys[0]) in (title, AS_OF if column == AS_OF else "date")
                return _Folders(column, keys[0], certain, sorted(files), files)
        return None

    def _reading(self, day: date) -> tuple[int, _Reading]:
        """With the number of folders that count, or 1 where all files are read."""
        if (folders := self._folders) is None:
            self._last = self._last or (1, self._read(self._files))
            return self._last
        count = bisect_right(folders.days, day.toordinal() + self._days_ahead, key=date.toordinal)
        # Even before the first folder, that one must show whether an uncertain key dates the rows.
        if (count or not folders.certain) and (self._last is None or self._last[0] != max(count, 1)):
            self._last = None  # its memory is needed
            reading = self._read_folders(folders, folders.days[: max(count, 1)])
            if self._revise_folders(folders, reading.table):
                return self._reading(day)
            self._last = max(count, 1), reading
        if count and self._last:
            return self._last
        reading, first = _Reading(), "snapshot" if folders.column == AS_OF else "folder"
        reading.faults.add(self._reader.name, f"{day} is before the first {first}, of {folders.days[0]}")
        return 0, reading

    def _revise_folders(self, folders: _Folders, table: Table | None) -> bool:
        """Change which folders are read, if the files' own dates call for it, and say whether they did."""
        column, zone = folders.column, self._reader.zone
        if table is None or column not in table or table.from_folders.get(column) == folders.key:
            return False
        if not folders.certain:
            self._folders = None
            return True
        western = zone is not None and "-" in f"{datetime(2025, 1, 1, tzinfo=zone):%z}"
        if (
            western
            and column != AS_OF
            and not self._days_ahead
            and len(table)
            and ":" in table.cell(column, 0)
        ):
            self._days_ahead = 1
            return True
        return False

    def _read_folders(self, folders: _Folders, days: list[date]) -> _Reading:
        """All of a log's, or the latest snapshot that has rows."""
        if folders.column != AS_OF:
            return self._read([file for day in days for file in folders.files[day]], keep=True)
        for day in reversed(days):
            reading = self._read(folders.files[day], empty=day != days[0])
            if reading.table is None or len(reading.table):
                break
        if day != days[-1]:
            cause = f"the folder of {days[-1]} has no rows, so that of {day} holds."
            reading.faults.warn(f"{self._reader.name}: {cause}")
        others = [other for other in reading.dates.get(AS_OF, np.array([])).tolist() if other != day]
        if others and folders.certain:
            reading.faults.add(
                folders.files[day][0].name, f"the folder is of {day}, but as_of says {others[0]}"
            )
            reading.table = None
        return reading

    def _read(self, files: list[Part], *, empty: bool = False, keep: bool = False) -> _Reading:
        reading = _Reading()
        if self._faults.found:
            return reading
        try:
            table = self._reader.read(files, reading.faults, empty=empty or self._empty, keep=keep)
            table = self._row_filter(table)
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


def _count_until(day: date, dates: Days) -> int:
    return int(np.searchsorted(dates, np.datetime64(day), "right"))


def _distinct(days: Days) -> Days:
    found: Days = np.sort(pa.array(days.view(np.int64)).unique().to_numpy()).view(days.dtype)
    return found[~np.isnat(found)]
