"""A folder of published runs."""

import logging
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import duckdb
from filelock import Timeout

from bmp_core.base.faults import quoted, refusal
from bmp_core.base.text import sql_literal
from bmp_core.model.evidence import Measurement
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Offer, Result
from bmp_core.warehouse.catalog import use_catalog
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.errors import WarehouseError, cause_of, damage
from bmp_core.warehouse.forgotten import Forgotten
from bmp_core.warehouse.history import History, Run, is_future
from bmp_core.warehouse.layout import Layout, is_blocked
from bmp_core.warehouse.ledger import Event, Ledger, last_commit, read_ledger
from bmp_core.warehouse.parts import is_intact
from bmp_core.warehouse.publishing import Publication, Review
from bmp_core.warehouse.tables import measurement_table
from bmp_core.warehouse.views import damaged_file, sources, sources_of_run, sources_read_by, view_script
from bmp_core.warehouse.writing import append, new_entry, refresh_catalog, store_part, writing

logger = logging.getLogger(__name__)


class Warehouse:
    """The folder is made by the first publication. Any number of processes may use it at once."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self.layout = Layout(self.folder)

    def publish(self, inputs: Inputs, result: Result, force: bool = False) -> Run | None:
        """Make this the day's live run. Returns None, and adds no run, if the inputs are not new."""
        return self.publish_all([(inputs, result)], force)[0]

    def publish_all(
        self, days: Iterable[tuple[Inputs, Result]], force: bool = False, *, review: Review | None = None
    ) -> list[Run | None]:
        """Publish all of these days or none. Those that share a result cost next to nothing."""
        days = list(days)
        with self.errors("write to"), writing(self.layout) as ledger:
            publication = Publication(ledger, force, review)
            runs = [publication.add(inputs, result) for inputs, result in days]
            if publication.entries:
                append(ledger, publication.entries)
        if not any(runs):
            self.ledger()  # which brings the catalog up to date
        return runs

    def history(self, campaign: str) -> History:
        """What is published of a campaign just now, which may be nothing."""
        return History(self.ledger(), campaign)

    def run(self, campaign: str, as_of: date | None = None) -> Run:
        """The live run of a day, by default the latest."""
        run = self.history(campaign).require_live(as_of)
        if as_of is None and is_future(run.as_of):
            logger.warning(
                "The latest day of %s, %s, is in the future. If that is a mistake, `bmp withdraw` mends it.",
                *(quoted(campaign), run.as_of),
            )
        return run

    def offers(self, run: Run) -> list[Offer]:
        with self.reading() as ledger:
            rows = ledger.table(run.run_id, "offers")
        return [
            Offer(**row | {"candidates": None if row["candidates"] is None else tuple(row["candidates"])})
            for row in rows.to_pylist()
        ]

    def forgotten(self) -> Forgotten:
        with self.reading() as ledger:
            return Forgotten.of(ledger)

    def rollback(self, campaign: str, as_of: date) -> tuple[Run, Run]:
        """Return to the run that the day's live one replaced, and pin it. Gives (dropped, restored)."""
        with self.changing() as ledger:
            history = History(ledger, campaign)
            dropped = history.require_live(as_of)
            *earlier, _ = history.day(as_of).stack
            if not earlier:
                cause = f"{quoted(campaign)} has no version of {as_of} earlier than the live one"
                raise refusal("--as-of", f"{cause}; `bmp withdraw` takes the whole day out of service")
            append(ledger, [ledger.entry(earlier[-1].run_id) | Event.ROLLBACK.now()])
        return dropped, earlier[-1]

    def withdraw(self, campaign: str, as_of: date) -> Run:
        """Take a day out of service, and refuse its inputs from that day on. Gives the run that was live."""
        with self.changing() as ledger:
            run = History(ledger, campaign).require_live(as_of)
            append(ledger, [vars(run) | new_entry(Event.WITHDRAW)])
        return run

    def record_measurement(self, run_id: str, measurement: Measurement) -> None:
        """Keep one more look at a run's outcomes, unless it is the same as the last."""
        with self.changing() as ledger:
            entry = ledger.entry(run_id)
            part = store_part(ledger, "measurements", measurement_table(measurement))
            if not any(last.name == part.name for last in ledger.measurements(run_id)[-1:]):
                run = {key: entry[key] for key in ("campaign", "as_of", "run_id")}
                append(ledger, [run | new_entry(Event.MEASURE, part)])

    @contextmanager
    def connect(
        self, *, run_id: str | None = None, views: Collection[str] | None = None
    ) -> Iterator[duckdb.DuckDBPyConnection]:
        """The views as they are now, whatever is published meanwhile. It works in a read-only folder too.

        Every file is checked first, and a view with a damaged one fails. That takes less time with `views`,
        the only ones that the caller will read, or with `run_id`: then `history.*` and the measurements have
        that run alone, and there are no views of the live runs' tables.
        """
        with tempfile.TemporaryDirectory(prefix="bmp-") as spill, open_duckdb() as connection:
            with self.errors("read"):
                connection.execute(f"SET temp_directory = {sql_literal(spill)}")
                self._make_views(connection, run_id, views)
            try:
                yield connection
            except duckdb.Error as error:
                if path := damaged_file(self.layout, error):
                    raise damage(path) from None
                if self.is_to_blame(error):
                    raise self._failure("read", error) from error
                raise
            except RuntimeError as error:
                if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl-C
                    connection.interrupt()
                    raise KeyboardInterrupt from None
                raise

    # The rest is for bmp's own modules, and no part of the public interface.

    def ledger(self) -> Ledger:
        """The ledger as it is now, which may be empty. The catalog is brought up to date with it."""
        with self.reading() as ledger:
            refresh_catalog(ledger)
            return ledger

    @contextmanager
    def reading(self) -> Iterator[Ledger]:
        with self.errors("read"):
            yield read_ledger(self.layout)

    @contextmanager
    def changing(self) -> Iterator[Ledger]:
        """The ledger under the writers' lock. Unlike a publication, this makes no new warehouse."""
        self.ledger().require_runs()
        with self.errors("write to"), writing(self.layout) as ledger:
            yield ledger

    @contextmanager
    def errors(self, verb: str) -> Iterator[None]:
        """Put the errors of the system and of DuckDB in the user's words."""
        try:
            if is_blocked(self.folder):
                raise refusal(str(self.folder), "a warehouse is a folder, and a file is in its way")
            if re.search("[\ud800-\udfff]", str(self.folder)):
                raise refusal(ascii(str(self.folder)), "DuckDB cannot open a path that is not UTF-8")
            yield
        except Timeout:
            raise WarehouseError(f"Another process has not stopped writing to {self.folder}.") from None
        except (OSError, duckdb.Error) as error:
            raise self._failure(verb, error) from error

    def is_to_blame(self, error: duckdb.Error) -> bool:
        """Whether a query failed on a missing or damaged file, and not by its own fault."""
        names_file = self.layout.tables.as_posix() in str(error) or damaged_file(self.layout, error)
        return isinstance(error, duckdb.IOException) or bool(names_file)

    def _failure(self, verb: str, error: Exception) -> WarehouseError:
        return WarehouseError(f"Cannot {verb} the warehouse {self.folder}: {cause_of(error)}")

    def _make_views(
        self, connection: duckdb.DuckDBPyConnection, run_id: str | None, views: Collection[str] | None
    ) -> None:
        while True:
            ledger = read_ledger(self.layout).require_runs()
            read = sources(ledger) if run_id is None else sources_of_run(ledger, run_id)
            checked = read if views is None else sources_read_by(views, read)
            damaged = {part for part in set().union(*checked.values()) if not is_intact(self.layout, part)}
            if not damaged or last_commit(self.layout) == ledger.head:  # or they may have just been pruned
                break
        if damaged or run_id is not None or not use_catalog(connection, ledger):
            refresh_catalog(ledger)
            connection.execute(view_script(ledger, read, damaged, lazy=True))
