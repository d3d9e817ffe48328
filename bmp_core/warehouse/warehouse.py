"""A folder of published runs."""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import duckdb

from bmp_core.base.faults import quoted, refusal
from bmp_core.model.evidence import Measurement
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Offer, Result
from bmp_core.warehouse.forgotten import Forgotten
from bmp_core.warehouse.history import History, Run, is_future
from bmp_core.warehouse.ledger import Event
from bmp_core.warehouse.parts import read_part
from bmp_core.warehouse.publishing import Review, publish_days
from bmp_core.warehouse.reading import connect, require_run
from bmp_core.warehouse.schema import FORMAT
from bmp_core.warehouse.store import Store
from bmp_core.warehouse.tables import measurement_table
from bmp_core.warehouse.writing import append, files_entry, store_part

logger = logging.getLogger(__name__)


class Warehouse:
    """The folder is made by the first publication. Any number of processes may use it at once."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self.store = Store(self.folder)

    def publish(self, inputs: Inputs, result: Result, force: bool = False) -> Run | None:
        """Make this the day's live run. Returns None, and adds no run, if the inputs are not new."""
        return self.publish_all([(inputs, result)], force)[0]

    def publish_all(
        self, days: Iterable[tuple[Inputs, Result]], force: bool = False, *, review: Review | None = None
    ) -> list[Run | None]:
        """Publish all of these days or none. Those that share a result cost next to nothing."""
        days = list(days)
        with self.store.writing() as ledger:
            runs = publish_days(ledger, days, force, review)
        if not any(runs):
            self.store.ledger()  # which brings the catalog up to date
        return runs

    def history(self, campaign: str) -> History:
        """What is published of a campaign just now, which may be nothing."""
        return History(self.store.ledger(), campaign)

    def run(self, campaign: str, as_of: date | None = None) -> Run:
        """The live run of a day, by default the latest."""
        run = self.store.live_run(self.store.published(), campaign, as_of)
        if as_of is None and is_future(run.as_of):
            logger.warning(
                "The latest day of %s, %s, is in the future. If that is a mistake, `bmp withdraw` mends it.",
                *(quoted(campaign), run.as_of),
            )
        return run

    def offers(self, run: Run) -> list[Offer]:
        with self.store.failing("read"):
            rows = read_part(self.store.layout, self.store.published().parts_of(run.run_id)["offers"])
        return [
            Offer(**row | {"candidates": None if row["candidates"] is None else tuple(row["candidates"])})
            for row in rows.to_pylist()
        ]

    def forgotten(self) -> Forgotten:
        with self.store.failing("read"):
            return Forgotten.of(self.store.ledger())

    def rollback(self, campaign: str, as_of: date) -> tuple[Run, Run]:
        """Return to the run that the day's live one replaced, and pin it. Gives (dropped, restored)."""
        with self.store.changing() as ledger:
            dropped = self.store.live_run(ledger, campaign, as_of)
            *earlier, _ = History(ledger, campaign).day(as_of).stack
            if not earlier:
                cause = f"{quoted(campaign)} has no version of {as_of} earlier than the live one"
                raise refusal("--as-of", f"{cause}; `bmp withdraw` takes the whole day out of service")
            append(ledger, [ledger.entry(earlier[-1].run_id) | Event.ROLLBACK.now()])
        return dropped, earlier[-1]

    def withdraw(self, campaign: str, as_of: date) -> Run:
        """Take a day out of service, and refuse its inputs from that day on. Gives the run that was live."""
        with self.store.changing() as ledger:
            run = self.store.live_run(ledger, campaign, as_of)
            append(ledger, [vars(run) | Event.WITHDRAW.now() | files_entry() | {"format_version": FORMAT}])
        return run

    def record_measurement(self, run_id: str, measurement: Measurement) -> None:
        """Keep one more look at a run's outcomes, unless it is the same as the last."""
        with self.store.changing() as ledger:
            require_run(self.store, ledger, run_id)
            part = store_part(ledger, "measurements", measurement_table(measurement))
            if not any(last.name == part.name for last in ledger.measurements(run_id)[-1:]):
                run = {key: ledger.entry(run_id)[key] for key in ("campaign", "as_of", "run_id")}
                append(ledger, [run | Event.MEASURE.now() | files_entry(part) | {"format_version": FORMAT}])

    @contextmanager
    def connect(
        self, *, run_id: str | None = None, views: Collection[str] | None = None
    ) -> Iterator[duckdb.DuckDBPyConnection]:
        """The views as they are now, whatever is published meanwhile. It works in a read-only folder too.

        Every file is checked first, and a view with a damaged one fails. That takes less time with `views`,
        the only ones that the caller will read, or with `run_id`: then `history.*` and the measurements have
        that run alone, and there are no views of the live runs' tables.
        """
        with connect(self.store, run_id, views) as (connection, _):
            yield connection
