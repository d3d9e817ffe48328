"""From a campaign's tables to everything that it knew on one day."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from bmp_core.base.errors import Fault, InputError
from bmp_core.campaign.assembly import assemble, make_inputs
from bmp_core.campaign.rewards.source import RewardSource
from bmp_core.campaign.settings import Campaign
from bmp_core.campaign.snapshots import SnapshotKey, Snapshots
from bmp_core.model.inputs import Inputs
from bmp_core.tables.dated import no_dates

if TYPE_CHECKING:
    from bmp_core.warehouse.forgotten import Forgotten


def ingest(campaign: Campaign, as_of: date | None = None, *, evidence: bool = True) -> Inputs:
    """Read and check the data in force on a day, by default today in the campaign's time zone.

    Without `evidence`, a fit has no backtest, which is a second fit, and no draws for the gain's interval.
    """
    return Ingester(campaign).on(as_of or campaign.today(), evidence=evidence)


class Ingester:
    """The inputs of many days, for which each file is read once."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._forgotten: Forgotten | None = None
        self._snapshots: Snapshots | None = None
        self._fingerprints: dict[SnapshotKey, str] = {}
        self._faults: dict[SnapshotKey, tuple[Fault, ...]] = {}
        self._last: tuple[SnapshotKey, RewardSource] | None = None  # no more, since one may take gigabytes

    def leave_out(self, forgotten: "Forgotten") -> None:
        """From now on, read every table as if it had no rows of these customers."""
        if forgotten and forgotten != self._forgotten:
            self._forgotten, self._snapshots, self._last = forgotten, None, None
            self._fingerprints.clear()
            self._faults.clear()

    def on(self, day: date, *, evidence: bool = True) -> Inputs:
        with self._failing_once(day):
            source = self._source(day)
            inputs = replace(make_inputs(source, day), evidence=source.evidence if evidence else None)
        if day == self._campaign.today() or self._tables.has_dates(day):
            return inputs
        return replace(inputs, warnings=(*inputs.warnings, f"campaign: {no_dates(day)}"))

    def fingerprint(self, day: date) -> str:
        """`on(day).fingerprint`, but with no fit, and at most once for the same data."""
        if known := self._fingerprints.get(self._tables.key(day)):
            return known
        with self._failing_once(day):
            return self._source(day).fingerprint

    @property
    def _tables(self) -> Snapshots:
        self._snapshots = self._snapshots or Snapshots(self._campaign, self._forgotten)
        return self._snapshots

    @contextmanager
    def _failing_once(self, day: date) -> Iterator[None]:
        """The other days of faulty data get its faults without the work."""
        key = self._tables.key(day)
        if key in self._faults:
            raise InputError(*self._faults[key])
        try:
            yield
        except InputError as error:
            if all(key):  # before a table's first date, the fault names the day
                self._faults[key] = error.faults
            raise

    def _source(self, day: date) -> RewardSource:
        key = self._tables.key(day)
        if self._last is None or self._last[0] != key:
            source = assemble(self._tables, day)
            self._last, self._fingerprints[key] = (key, source), source.fingerprint
        return self._last[1]
