"""A campaign's tables: the columns of each, and the part of it that is in force on a day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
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

# By the key that names the table in `campaign.toml`. Any of them may also have `as_of`.
SCHEMAS = {
    "transitions": Schema(("state", "action", "next_state"), ("probability",)),
    "neighbours": Schema(("region", "neighbour"), others=True),
    "regions": Schema(("region",), others=True),
    "rewards": Schema(("segment", "state", "action", "reward")),
    "features": Schema(("state", "action"), others=True),
    "weights": Schema(("segment",), others=True),
    "reluctance": Schema(("segment", "product", "reluctance")),
    "pull": Schema(("segment", "owned", "product", "pull")),
    "members": Schema(("customer", "segment")),
    "sizes": Schema(("segment", "size"), ("start", "audience")),
    "noise": Schema(("segment", "noise")),
    "earnings": Schema(("state", "action", "amount")),
    "caps": Schema(("state", "action", "cap")),
    # The logs, whose rows count up to the day.
    "purchases": Schema(
        ("customer", "product", "occasion", "price", "chosen"), ("date",), others=True, dated="date"
    ),
    "orders": Schema(
        ("order", "quantity", "customer", "product", "date"), ("price", "amount", "store"), dated="date"
    ),
    "responses": Schema(("customer", "converted"), ("offer", "amount", "audience", "date"), dated="date"),
    "events": Schema(("customer", "time", "event"), dated="time"),
    "shown": Schema(("customer", "amount", "state", "action"), ("date",), dated="date"),
}
_MAY_BE_EMPTY = ("pull", "earnings", "caps")
_MONEY = ("reward", "reluctance", "pull", "noise", "amount", "cap", "price")
_NUMBERS = (*_MONEY, "probability", "size", "quantity")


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
    schema = SCHEMAS[key]
    optional, how_to_map = (*schema.optional, AS_OF), partial(as_setting, key, source)
    schema = replace(schema, optional=optional, dated=schema.dated or AS_OF, how_to_map=how_to_map)
    return DatedTable(
        Reader(source, schema, campaign.tables, campaign.folder, campaign.timezone, f"the query for {key}"),
        empty=key in _MAY_BE_EMPTY,
        row_filter=partial(_without, forgotten),
        check_cells=partial(_check_cells, campaign.extra_columns(key)),
    )


def _check_cells(features: tuple[str, ...] | None, table: Table) -> None:
    """Note the faults that show in single cells, for a table that cannot be matched to the others.

    Only a log's own reader knows which of its cells may be empty.
    """
    is_log = table.schema.dated != AS_OF
    for column in table.schema.known:
        if column in _NUMBERS and column in table:
            table.numbers(column, blank=np.nan if is_log else None)
        elif column in table.schema.required and not is_log:
            table.labels(column)
    if not is_log:
        table.features(features)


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
