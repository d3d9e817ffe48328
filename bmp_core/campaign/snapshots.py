"""A campaign's tables, each read once, and the part of each that is in force on a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults
from bmp_core.campaign.columns import COLUMNS, Columns
from bmp_core.campaign.settings import Campaign
from bmp_core.estimation.purchases.reading import DATE
from bmp_core.tables import Table, read_table
from bmp_core.tables.dates import AS_OF, Days


class DayTables:
    """The tables in force on one day, with the faults found in them so far."""

    def __init__(self, columns: dict[str, Columns]) -> None:
        self._columns = columns
        self.faults = Faults()
        self.dates: list[date] = []  # of the snapshots
        self._tables: dict[str, Table] = {}
        self._used: set[str] = set()

    def get(self, key: str) -> Table | None:
        self._used.add(key)
        return self._tables.get(key)

    def __getitem__(self, key: str) -> Table:
        table = self.get(key)
        if table is None:
            raise InputError  # its fault has been noted
        return table

    def add(self, key: str, table: Table, rows: Ints | None = None, snapshot: date | None = None) -> None:
        self._tables[key] = table.take(rows, self.faults)
        if snapshot:
            self._tables[key].title = f"{table.name}, snapshot of {snapshot}"
            self.dates.append(snapshot)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Raise all faults at the end, also those of the tables that the work did not get as far as."""
        try:
            yield
        except InputError as error:
            self.faults.found += error.faults
            for key, table in self._tables.items():
                if key not in self._used:
                    self._columns[key].proofread(table)
        self.faults.check()


class Snapshots:
    def __init__(self, campaign: Campaign) -> None:
        self._columns = {key: replace(COLUMNS[key], features=campaign.listed(key)) for key in COLUMNS}
        self._faults = Faults()
        self._tables: dict[str, Table] = {}
        self._as_of: dict[str, Days] = {}
        for key, source in campaign.sources().items():
            with self._faults.catching():
                self._read(key, source, campaign)
        self._dates = {key: np.unique(days) for key, days in self._as_of.items()}
        purchases = self._tables.get("purchases")
        if purchases is not None and DATE in purchases:
            # They count up to the day, so each of their dates changes what is known, as a snapshot does.
            self._dates[DATE] = np.unique(purchases.take(None, Faults()).dates(DATE))

    def _read(self, key: str, source: str, campaign: Campaign) -> None:
        columns, faults = self._columns[key], Faults()
        table = read_table(
            source,
            columns.labels + columns.numbers + columns.flags,
            (*columns.optional, AS_OF),
            others=columns.others,
            empty=columns.empty,
            settings=campaign.tables,
            faults=faults,
            folder=campaign.folder,
        )
        days = table.dates(AS_OF) if AS_OF in table and len(table) else None
        if faults.found:  # with rows lost, matching it to other tables would only report them as missing
            columns.proofread(table)
        else:
            self._tables[key] = table
            if days is not None:
                self._as_of[key] = days
        self._faults.include(faults)

    def edition(self, day: date) -> tuple[int, ...]:
        """Equal for two days on which the same data is in force."""
        return tuple(
            int(np.searchsorted(dates, np.datetime64(day), "right")) for dates in self._dates.values()
        )

    def on(self, day: date) -> DayTables:
        """A fault in one snapshot is a fault only on the days on which that is in force."""
        found = DayTables(self._columns)
        found.faults.include(self._faults)
        editions = dict(zip(self._dates, self.edition(day), strict=True))
        for key, table in self._tables.items():
            if key not in editions:
                found.add(key, table)
            elif editions[key] == 0:
                found.faults.add(table.name, f"{day} is before the first snapshot, of {self._dates[key][0]}")
            else:
                latest = self._dates[key][editions[key] - 1]
                found.add(key, table, np.flatnonzero(self._as_of[key] == latest), latest.item())
        return found
