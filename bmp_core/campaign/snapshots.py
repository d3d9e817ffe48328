"""A campaign's tables, and the part of each that is in force on a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults, refusal
from bmp_core.campaign.columns import COLUMNS, Columns
from bmp_core.campaign.settings import Campaign
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.dated import DatedTable
from bmp_core.tables.dates import AS_OF
from bmp_core.tables.extra_columns import warn_of_unread
from bmp_core.tables.reader import Reader, as_section
from bmp_core.tables.schema import Schema, as_setting
from bmp_core.tables.settings import SourceSettings

if TYPE_CHECKING:
    from bmp_core.warehouse.forgotten import Forgotten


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

    def add(self, key: str, source: DatedTable, day: date) -> None:
        table, snapshot = source.on(day, self.faults)
        if table is not None:
            self._tables[key] = table
            warn_of_unread(table)
        if snapshot:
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
    def __init__(self, campaign: Campaign, forgotten: "Forgotten | None" = None) -> None:
        self._columns = {key: replace(COLUMNS[key], features=campaign.listed(key)) for key in COLUMNS}
        self._faults = Faults()
        self._sources: dict[str, DatedTable] = {}
        for key, source in campaign.sources().items():
            with self._faults.catching():
                self._sources[key] = _open(key, as_section(source), self._columns[key], campaign, forgotten)

    def edition(self, day: date) -> tuple[int, ...]:
        """Equal for two days on which the same data is in force. It has a 0 before a table's first date."""
        return tuple(count for source in self._sources.values() for count in source.edition(day))

    def has_dates(self, day: date) -> bool:
        return any(source.has_dates(day) for source in self._sources.values())

    def on(self, day: date) -> DayTables:
        """A fault in one snapshot is a fault only on the days on which that is in force."""
        found = DayTables(self._columns)
        found.faults.include(self._faults)
        for key, source in self._sources.items():
            found.add(key, source, day)
        return found


def _open(
    key: str, source: SourceSettings, columns: Columns, campaign: Campaign, forgotten: "Forgotten | None"
) -> DatedTable:
    schema = Schema(
        columns.required,
        (*columns.optional, AS_OF),
        columns.others,
        dated=columns.dated or AS_OF,
        how_to_map=partial(as_setting, key, source),
    )
    reader = Reader(
        source, schema, campaign.tables, campaign.folder, campaign.timezone, f"the query for {key}"
    )
    sift = partial(_without, forgotten)
    return DatedTable(reader, columns.dated, empty=columns.empty, sift=sift, proofread=columns.proofread)


def _without(forgotten: "Forgotten | None", table: Table) -> Table:
    if not forgotten or "customer" not in table.schema.known or "customer" not in table:
        return table
    unchecked = table.take(None, Faults())
    customers = unchecked.labels("customer", blank=True)
    gone = np.append(forgotten.among(customers.values), False)[customers.codes]
    if "order" in table.schema.known:  # an order's later lines may leave its customer blank
        orders = unchecked.labels("order", blank=True).codes
        gone |= (customers.codes == UNKNOWN) & np.isin(orders, orders[gone])
    if len(table) and gone.all():
        raise refusal(table.name, "every row is of a customer who was forgotten")
    return table.take(np.flatnonzero(~gone), table.faults) if gone.any() else table
