"""A campaign's tables: the columns of each, and the part of it that is in force on a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults, refusal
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

SnapshotKey = tuple[int, ...]


@dataclass(frozen=True)
class Columns:
    labels: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    others: bool = False  # whether extra columns are features or covariates
    empty: bool = False  # whether a table without rows makes sense
    dated: str = AS_OF  # any other makes it a log, whose rows count up to the day
    unchecked: tuple[str, ...] = ()  # required, but for their own reader to check: a cell may be empty

    @property
    def required(self) -> tuple[str, ...]:
        return self.labels + self.numbers + self.flags + self.unchecked

    def check_cells(self, features: tuple[str, ...] | None, table: Table) -> None:
        """Note the faults that show in single cells, for a table that cannot be matched to the others."""
        for column in self.labels:
            table.labels(column)
        for column in self.numbers:
            table.numbers(column)
        for column in self.flags:
            table.flags(column)
        if "probability" in self.optional and "probability" in table:
            table.numbers("probability")
        table.features(features)


# By the key that names the table in `campaign.toml`.
COLUMNS = {
    "transitions": Columns(("state", "action", "next_state"), optional=("probability",)),
    "neighbours": Columns(("region", "neighbour"), others=True),
    "regions": Columns(("region",), others=True),
    "rewards": Columns(("segment", "state", "action"), ("reward",)),
    "features": Columns(("state", "action"), others=True),
    "weights": Columns(("segment",), others=True),
    "reluctance": Columns(("segment", "product"), ("reluctance",)),
    "pull": Columns(("segment", "owned", "product"), ("pull",), empty=True),
    "purchases": Columns(
        ("customer", "product"), ("occasion", "price"), ("chosen",), ("date",), others=True, dated="date"
    ),
    "orders": Columns(
        ("order",),
        ("quantity",),
        optional=("price", "amount", "store"),
        unchecked=("customer", "product", "date"),
        dated="date",
    ),
    "responses": Columns(
        ("customer",),
        optional=("offer", "amount", "audience", "date"),
        unchecked=("converted",),
        dated="date",
    ),
    "events": Columns((), unchecked=("customer", "time", "event"), dated="time"),
    "shown": Columns(
        ("customer",), ("amount",), optional=("date",), unchecked=("state", "action"), dated="date"
    ),
    "members": Columns(("customer", "segment")),
    "sizes": Columns(("segment",), ("size",), optional=("start", "audience")),
    "noise": Columns(("segment",), ("noise",)),
    "earnings": Columns(("state", "action"), ("amount",), empty=True),
    "caps": Columns(("state", "action"), ("cap",), empty=True),
}


class DayTables:
    """The tables in force on one day, with the faults found in them so far."""

    def __init__(self, sources: dict[str, DatedTable], day: date, faults: Faults) -> None:
        self.faults = Faults()
        self.faults.include(faults)
        self.dates: list[date] = []  # of the snapshots, and of the logs' last rows
        self._tables: dict[str, Table] = {}
        self._unused = dict(sources)
        for key, source in sources.items():
            table, snapshot = source.on(day, self.faults)
            if table is not None:
                self._tables[key] = table
                warn_of_unread(table)
            if snapshot:
                self.dates.append(snapshot)

    def get(self, key: str) -> Table | None:
        self._unused.pop(key, None)
        return self._tables.get(key)

    def __getitem__(self, key: str) -> Table:
        table = self.get(key)
        if table is None:
            raise InputError  # its fault has been noted
        return table

    @contextmanager
    def gathering_faults(self) -> Iterator[None]:
        """Raise all faults at the end, also those of the tables that the work did not get as far as."""
        try:
            yield
        except InputError as error:
            self.faults.found += error.faults
            for key, source in self._unused.items():
                if key in self._tables:
                    source.check_cells(self._tables[key])
        self.faults.check()


class Snapshots:
    """All of a campaign's tables, of which each file is read once, however many days are asked for."""

    def __init__(self, campaign: Campaign, forgotten: "Forgotten | None" = None) -> None:
        self.campaign, self._faults = campaign, Faults()
        self._sources: dict[str, DatedTable] = {}
        for key, source in campaign.sources().items():
            with self._faults.catching():
                self._sources[key] = _open(key, as_section(source), campaign, forgotten)

    def key(self, day: date) -> SnapshotKey:
        """Equal for two days on which the same data is in force. It has a 0 before a table's first date."""
        return tuple(count for source in self._sources.values() for count in source.key(day))

    def has_dates(self, day: date) -> bool:
        return any(source.has_dates(day) for source in self._sources.values())

    def on(self, day: date) -> DayTables:
        """A fault in one snapshot is a fault only on the days on which that is in force."""
        return DayTables(self._sources, day, self._faults)


def _open(key: str, source: SourceSettings, campaign: Campaign, forgotten: "Forgotten | None") -> DatedTable:
    columns = COLUMNS[key]
    optional, how_to_map = (*columns.optional, AS_OF), partial(as_setting, key, source)
    schema = Schema(columns.required, optional, columns.others, dated=columns.dated, how_to_map=how_to_map)
    return DatedTable(
        Reader(source, schema, campaign.tables, campaign.folder, campaign.timezone, f"the query for {key}"),
        empty=columns.empty,
        row_filter=partial(_without, forgotten),
        check_cells=partial(columns.check_cells, campaign.extra_columns(key)),
    )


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
