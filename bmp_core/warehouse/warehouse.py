"""A folder of published runs."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path

import duckdb
from filelock import Timeout

from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.warehouse.catalog import attach_catalog, literal, open_duckdb, view_script
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.history import PUBLISH, ROLLBACK, RUN_FIELDS, History, Run
from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import Entry, Ledger, read_ledger
from bmp_core.warehouse.parts import store_part
from bmp_core.warehouse.tables import run_entry, run_tables
from bmp_core.warehouse.writing import append, cause_of, repair, writing


class Warehouse:
    """The folder is made by the first publication. Any number of processes may use it at once."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._layout = Layout(self.folder)

    def publish(self, inputs: Inputs, result: Result, force: bool = False) -> Run | None:
        """Make this the day's live run. Returns None, and changes nothing, if the inputs are not new."""
        return self.publish_all([(inputs, result)], force)[0]

    def publish_all(self, days: Iterable[tuple[Inputs, Result]], force: bool = False) -> list[Run | None]:
        """Publish all of these days or none. Those that share a result cost next to nothing."""
        days = list(days)
        with self._writing() as ledger:
            histories = {name: History(ledger, name) for name in {inputs.campaign for inputs, _ in days}}
            stored: dict[tuple[Result, str], dict[str, str]] = {}
            runs: list[Run | None] = [None] * len(days)
            entries = []
            for index, (inputs, result) in enumerate(days):
                history, key = histories[inputs.campaign], (result, inputs.fingerprint)
                if not (force or history.needs(inputs.as_of, inputs.fingerprint)):
                    continue
                if key not in stored:
                    tables = run_tables(inputs, result)
                    stored[key] = {name: store_part(self._layout, name, table) for name, table in tables}
                entry = run_entry(inputs, result, history.day(inputs.as_of).versions + 1)
                entries.append(entry | _event(PUBLISH) | {"parts": stored[key]})
                runs[index] = run = Run(*(entry[name] for name in RUN_FIELDS))
                history.record(PUBLISH, run)
            if entries:
                append(ledger, entries)
        if not entries:
            self._ledger()
        return runs

    def history(self, campaign: str) -> History:
        """What is published of a campaign just now, which may be nothing."""
        return History(self._ledger(), campaign)

    def run(self, campaign: str, as_of: date | None = None) -> Run:
        """The live run of a day, by default the latest."""
        return self._live_run(self._require_runs(self._ledger()), campaign, as_of)

    def rollback(self, campaign: str, as_of: date) -> tuple[Run, Run]:
        """Return to the run that the day's live one replaced, and pin it. Gives (dropped, restored)."""
        self._require_runs(self._ledger())
        with self._writing() as ledger:
            dropped = self._live_run(ledger, campaign, as_of)
            *earlier, _ = History(ledger, campaign).day(as_of).stack
            if not earlier:
                cause = f"{quoted(campaign)} has no version of {as_of} earlier than the live one"
                raise refusal("--as-of", cause)
            append(ledger, [ledger.entry(earlier[-1].run_id) | _event(ROLLBACK)])
        return dropped, earlier[-1]

    @contextmanager
    def connect(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """The views as they are now, whatever is published meanwhile. It works in a read-only folder too."""
        with tempfile.TemporaryDirectory(prefix="bmp-") as spill, open_duckdb() as connection:
            with self._failing("read"):
                ledger = self._require_runs(read_ledger(self._layout))
                connection.execute(f"SET temp_directory = {literal(spill)}")
                if not attach_catalog(connection, ledger):
                    repair(ledger)
                    connection.execute(view_script(ledger))
            try:
                yield connection
            except duckdb.Error as error:
                if self.is_to_blame(error):
                    raise self._failure("read", error) from error
                raise
            except RuntimeError as error:
                if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl-C
                    connection.interrupt()
                    raise KeyboardInterrupt from None
                raise

    def is_to_blame(self, error: duckdb.Error) -> bool:
        """Whether a query failed on a missing or damaged file, and not by its own fault."""
        return isinstance(error, duckdb.IOException) or self._layout.tables.as_posix() in str(error)

    def _live_run(self, ledger: Ledger, campaign: str, as_of: date | None) -> Run:
        live = History(ledger, campaign).live
        if not live:
            names = listed(sorted({name for (name,) in ledger.columns("campaign")}))
            raise refusal(str(self.folder), f"no campaign is called {quoted(campaign)}; it holds {names}")
        day = as_of or max(live)
        if day not in live:
            nearest = min(live, key=lambda published: abs(published - day))
            raise refusal("--as-of", f"{quoted(campaign)} has no run of {day}; the nearest is of {nearest}")
        return live[day]

    def _require_runs(self, ledger: Ledger) -> Ledger:
        if not ledger.head:
            cause = "nothing is published here; run `bmp run` first, or name the folder with --warehouse"
            raise refusal(str(self.folder), cause)
        return ledger

    def _ledger(self) -> Ledger:
        with self._failing("read"):
            ledger = read_ledger(self._layout)
            repair(ledger)
            return ledger

    @contextmanager
    def _writing(self) -> Iterator[Ledger]:
        with self._failing("write to"), writing(self._layout) as ledger:
            yield ledger

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            if not next(path for path in (self.folder, *self.folder.parents) if path.exists()).is_dir():
                raise refusal(str(self.folder), "a warehouse is a folder, and a file is in its way")
            if re.search("[\ud800-\udfff]", str(self.folder)):
                raise refusal(ascii(str(self.folder)), "DuckDB cannot open a path that is not UTF-8")
            yield
        except Timeout:
            raise WarehouseError(f"Another process has not stopped writing to {self.folder}.") from None
        except (OSError, duckdb.Error) as error:
            raise self._failure(verb, error) from error

    def _failure(self, verb: str, error: Exception) -> WarehouseError:
        return WarehouseError(f"Cannot {verb} the warehouse {self.folder}: {cause_of(error)}")


def _event(kind: str) -> Entry:
    return {"event": kind, "recorded_at": datetime.now(UTC).replace(tzinfo=None)}
