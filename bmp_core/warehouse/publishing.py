"""Deciding, under the lock, what becomes of each day, and storing those that are published."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa

from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.warehouse.forgotten import Forgotten
from bmp_core.warehouse.history import History, Run
from bmp_core.warehouse.ledger import Entry, Event, Ledger, utc_now
from bmp_core.warehouse.parts import Part, part_name, write_part
from bmp_core.warehouse.schema import columns_of
from bmp_core.warehouse.tables import run_entry, run_tables
from bmp_core.warehouse.writing import new_entry, store_part


@dataclass(frozen=True)
class Review:
    """The caller's say in a publication, given while nobody else can publish."""

    # Returns the inputs to publish, which may have more warnings, or None to hold the day back.
    admit: Callable[[History, Inputs, Result], Inputs | None]
    read_at: datetime  # in UTC: no input was read before it


class Publication:
    """Stores the files of the days that it accepts, and collects their entries for one commit."""

    def __init__(self, ledger: Ledger, force: bool, review: Review | None) -> None:
        self._ledger, self._force, self._review = ledger, force, review
        self._forgotten = Forgotten.of(ledger)
        self._histories: dict[str, History] = {}
        self._stored: dict[tuple[Result, str], dict[str, Part]] = {}
        self.entries: list[Entry] = []

    def add(self, inputs: Inputs, result: Result) -> Run | None:
        if inputs.campaign not in self._histories:
            self._histories[inputs.campaign] = History(self._ledger, inputs.campaign)
        history, review = self._histories[inputs.campaign], self._review
        if damaged := history.to_repair(inputs.as_of, inputs.fingerprint):
            self._restore(damaged, inputs, result)
        admitted = inputs if self._is_wanted(history, inputs) else None
        if admitted and review:
            admitted = review.admit(history, inputs, result)
        if admitted is None:
            return None
        if (key := (result, inputs.fingerprint)) not in self._stored:
            tables = self._tables(inputs, result)
            self._stored[key] = {name: store_part(self._ledger, name, table) for name, table in tables}
        entry = self._forgotten.redacted(run_entry(admitted, result, history.day(inputs.as_of).versions + 1))
        entry |= new_entry(Event.PUBLISH, *self._stored[key].values())
        self.entries.append(entry | {"read_at": review and review.read_at})
        return history.add(self.entries[-1], self._stored[key])

    def _is_wanted(self, history: History, inputs: Inputs) -> bool:
        """What happened to the day while this run was solving outranks it, even under --force."""
        day, read_at = history.day(inputs.as_of), self._review.read_at if self._review else datetime.max
        now = utc_now()  # a later time than this comes from a wrong clock, and must not hold the day for good
        if read_at < day.read_at <= now:
            return False
        forced = self._force and not read_at < day.undone_at <= now
        return forced or history.needs(inputs.as_of, inputs.fingerprint)

    def _restore(self, damaged: list[Part], inputs: Inputs, result: Result) -> None:
        """Write again those files that this solve has reproduced. The others take a new version."""
        lost = {part.table: part for part in damaged}
        for name, table in self._tables(inputs, result):
            if part := lost.get(name):
                table = table.select(list(columns_of(name, part.format)))
                if part_name(table) == part.name:
                    write_part(self._ledger.layout, name, part.name, table)

    def _tables(self, inputs: Inputs, result: Result) -> Iterator[tuple[str, pa.Table]]:
        for name, table in run_tables(inputs, result):
            yield name, self._forgotten.without(table) if name == "members" else table
