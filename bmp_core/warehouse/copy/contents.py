"""Which files a copy should have, and their rows.

A view has a file for each campaign and day, and a `current_` view one for each campaign. So a new version
replaces the old under the same name, and no reader finds both. Each file has a *source*, which the ledger
alone gives and which changes whenever the file's rows may.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.text import sql_literal
from bmp_core.warehouse.errors import damage
from bmp_core.warehouse.history import live_runs
from bmp_core.warehouse.ledger import Event, Ledger
from bmp_core.warehouse.parts import Part, is_intact, read_part
from bmp_core.warehouse.schema import DAY, FORMAT, STORED, TABLES, TEXT
from bmp_core.warehouse.views import CURRENT, SHOWN, view_script

_BY_EVENT = {"rollbacks": Event.ROLLBACK, "withdrawals": Event.WITHDRAW, "measurements": Event.MEASURE}
_QUERIED = ("runs", "offer_changes", *_BY_EVENT)
_CURRENT_VIEWS = tuple(f"current_{name}" for name in CURRENT)
VIEWS = (*_CURRENT_VIEWS, *TABLES, *_QUERIED)
NO_ROWS = "schema.parquet"  # so that a view with no rows can be read too
_DAYS_A_QUERY = 32


@dataclass(frozen=True)
class ViewFile:
    view: str
    source: str
    campaign: str = ""  # none for the file with no rows
    as_of: date = date.min
    run_id: str = ""
    parts: tuple[Part, ...] = ()  # that it is made from

    @cached_property
    def path(self) -> str:
        """No name comes from a label, so no label can break a path."""
        if not self.campaign:
            return f"{self.view}/{NO_ROWS}"
        day = "" if self.view.startswith("current_") else f"{self.as_of}-"
        return f"{self.view}/{day}{_short(self.campaign)}.parquet"


def wanted_files(ledger: Ledger) -> dict[str, ViewFile]:
    """By path, what a shop serves first. Some will turn out to have no rows, and are not written."""
    events: defaultdict[tuple[str, date], list[tuple[object, ...]]] = defaultdict(list)
    edited = ("warnings", "assumptions", "message", "settings")  # by `forget`
    for campaign, as_of, *event in ledger.columns("campaign", "as_of", "event", "recorded_at", *edited):
        events[campaign, as_of].append(tuple(event))
    files = [ViewFile(view, str(FORMAT)) for view in VIEWS]
    previous: dict[str, tuple[date, Part]] = {}
    for (campaign, as_of), run_id in live_runs(ledger).items():
        parts, run = ledger.parts_of(run_id), (campaign, as_of, run_id)
        for view in (*parts, *_CURRENT_VIEWS):  # a later day takes the same path
            part = parts[view.removeprefix("current_")]
            files.append(ViewFile(view, _short(FORMAT, run_id, part.name), *run, (part,)))
        own = [event for event in events[campaign, as_of] if event[0] != Event.MEASURE]
        files.append(ViewFile("runs", _short(FORMAT, own), *run))
        if campaign in previous:
            (day, before), offers = previous[campaign], parts["offers"]
            source = _short(FORMAT, run_id, offers.name, day, before.name)
            files.append(ViewFile("offer_changes", source, *run, (before, offers)))
        previous[campaign] = as_of, parts["offers"]
    looks = tuple(ledger.parts["measurements"].values())
    for view, kind in _BY_EVENT.items():
        for day_key, happened in events.items():
            if times := [event[1] for event in happened if event[0] == kind]:
                files.append(
                    ViewFile(view, _short(FORMAT, times), *day_key, "", looks * (kind is Event.MEASURE))
                )
    return {file.path: file for file in sorted(files, key=lambda file: VIEWS.index(file.view))}


class Contents:
    """The rows of a ledger's files. A damaged part is refused only when a file needs it."""

    def __init__(self, ledger: Ledger, connection: duckdb.DuckDBPyConnection) -> None:
        self._ledger, self._connection = ledger, connection
        self._last: tuple[Part, pa.Table] | None = None  # most days have the journey of the day before

    def of(self, view: str, files: Sequence[ViewFile]) -> Iterator[tuple[ViewFile, pa.Table]]:
        if view not in _QUERIED:
            yield from ((file, self._stored(file)) for file in files)
            return
        for first in range(0, len(files), _DAYS_A_QUERY):
            yield from self._queried(view, files[first : first + _DAYS_A_QUERY])

    def _stored(self, file: ViewFile) -> pa.Table:
        if not file.parts:
            rows = pa.schema(STORED[file.view.removeprefix("current_")]).empty_table()
        else:
            if self._last is None or self._last[0] != file.parts[0]:
                self._last = file.parts[0], read_part(self._ledger.layout, file.parts[0])
            rows = self._last[1]
        run = {"campaign": (file.campaign, TEXT), "as_of": (file.as_of, DAY), "run_id": (file.run_id, TEXT)}
        for position, (name, value) in enumerate(run.items()):
            rows = rows.add_column(position, name, pa.repeat(pa.scalar(*value), len(rows)))
        return rows

    def _queried(self, view: str, files: Sequence[ViewFile]) -> Iterator[tuple[ViewFile, pa.Table]]:
        """From views of only the parts that these files are made from."""
        ledger, parts = self._ledger, {part for file in files for part in file.parts}
        for part in parts:
            if not is_intact(ledger.layout, part):
                raise damage(part.path(ledger.layout))
        read = {name: [part for part in parts if part.table == name] for name in (*SHOWN, *_CURRENT_VIEWS)}
        days = ", ".join(f"({sql_literal(_short(file.campaign))}, DATE '{file.as_of}')" for file in files)
        self._connection.execute(f"BEGIN; {view_script(ledger, read, lazy=True)}")
        query = f"FROM {view} WHERE (left(sha256(campaign), 16), as_of) IN ({days})"
        rows = self._connection.sql(query).to_arrow_table()
        self._connection.execute("ROLLBACK")
        for file in files:
            own = (pc.field("campaign") == file.campaign) & (pc.field("as_of") == file.as_of)
            yield file, rows.filter(own)


def _short(*values: object) -> str:
    return hashlib.sha256("\n".join(map(str, values)).encode()).hexdigest()[:16]
