"""From a campaign's tables to everything that it knew on one day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from typing import TYPE_CHECKING

from bmp_core.base.errors import Fault, InputError
from bmp_core.campaign.assembly import Assembly, assemble
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import Snapshots
from bmp_core.model.inputs import Inputs
from bmp_core.tables.dated import no_dates

if TYPE_CHECKING:
    from bmp_core.warehouse.forgotten import Forgotten

SnapshotKey = tuple[int, ...]


def ingest(campaign: Campaign, as_of: date | None = None) -> Inputs:
    """Read and check the data in force on a day, by default today in the campaign's time zone."""
    return Ingester(campaign).on(as_of or _today(campaign))


def _today(campaign: Campaign) -> date:
    return datetime.now(campaign.timezone).date()


class Ingester:
    """The inputs of many days, for which each file is read once."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._forgotten: Forgotten | None = None
        self._snapshots: Snapshots | None = None
        self._fingerprints: dict[SnapshotKey, str] = {}
        self._faults: dict[SnapshotKey, tuple[Fault, ...]] = {}
        self._last: tuple[SnapshotKey, Assembly] | None = None  # no more, since one may take gigabytes

    def leave_out(self, forgotten: "Forgotten") -> None:
        """From now on, read every table as if it had no rows of these customers."""
        if forgotten and forgotten != self._forgotten:
            self._forgotten, self._snapshots, self._last = forgotten, None, None
            self._fingerprints.clear()
            self._faults.clear()

    def on(self, day: date) -> Inputs:
        with self._failing_once(day):
            inputs = self._assembly(day).inputs
        undated = day != _today(self._campaign) and not self._tables.has_dates(day)
        return replace(
            inputs, as_of=day, warnings=inputs.warnings + (f"campaign: {no_dates(day)}",) * undated
        )

    def fingerprint(self, day: date) -> str:
        """`on(day).fingerprint`, but with no fit, and at most once for the same data."""
        if known := self._fingerprints.get(self._tables.edition(day)):
            return known
        with self._failing_once(day):
            return self._assembly(day).fingerprint

    @property
    def _tables(self) -> Snapshots:
        self._snapshots = self._snapshots or Snapshots(self._campaign, self._forgotten)
        return self._snapshots

    @contextmanager
    def _failing_once(self, day: date) -> Iterator[None]:
        """The other days of faulty data get its faults without the work."""
        edition = self._tables.edition(day)
        if edition in self._faults:
            raise InputError(*self._faults[edition])
        try:
            yield
        except InputError as error:
            if all(edition):  # before a table's first date, the fault names the day
                self._faults[edition] = error.faults
            raise

    def _assembly(self, day: date) -> Assembly:
        edition = self._tables.edition(day)
        if self._last is not None and self._last[0] == edition:
            return self._last[1]
        assembly = assemble(self._campaign, self._tables.on(day), day)
        self._last, self._fingerprints[edition] = (edition, assembly), assembly.fingerprint
        return assembly
