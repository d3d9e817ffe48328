"""A warehouse's ledger, to read or to change, with the system's errors put in the user's words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import duckdb
from filelock import Timeout

from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.warehouse.errors import WarehouseError, cause_of
from bmp_core.warehouse.history import History, Run
from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import Ledger, read_ledger
from bmp_core.warehouse.writing import rebuild_catalog, repair, writing


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.layout = folder, Layout(folder)

    def ledger(self) -> Ledger:
        """As it is now, which may be empty."""
        with self.failing("read"):
            ledger = read_ledger(self.layout)
            repair(ledger)
            return ledger

    def published(self) -> Ledger:
        return self.require_runs(self.ledger())

    def require_runs(self, ledger: Ledger) -> Ledger:
        if not ledger.head:
            cause = "nothing is published here; run `bmp run` first, or name the folder with --warehouse"
            raise refusal(str(self.folder), cause)
        return ledger

    def require_campaign(self, ledger: Ledger, campaign: str) -> None:
        names = sorted({name for (name,) in ledger.columns("campaign") if name is not None})
        if campaign not in names:
            raise refusal(
                str(self.folder), f"no campaign is called {quoted(campaign)}; it holds {listed(names)}"
            )

    def live_run(self, ledger: Ledger, campaign: str, as_of: date | None) -> Run:
        self.require_campaign(ledger, campaign)
        history = History(ledger, campaign)
        live = history.live
        if as_of is not None and as_of not in live and history.day(as_of).versions:
            raise refusal(
                "--as-of", f"{quoted(campaign)} has no run of {as_of}, since that day was withdrawn"
            )
        if not live:
            raise refusal(str(self.folder), f"every day of {quoted(campaign)} was withdrawn")
        day = as_of or max(live)
        if day not in live:
            nearest = min(live, key=lambda published: abs(published - day))
            raise refusal("--as-of", f"{quoted(campaign)} has no run of {day}; the nearest is of {nearest}")
        return live[day]

    def rebuild_catalog(self) -> None:
        with self.changing() as ledger:
            rebuild_catalog(ledger)

    @contextmanager
    def writing(self) -> Iterator[Ledger]:
        with self.failing("write to"), writing(self.layout) as ledger:
            yield ledger

    @contextmanager
    def changing(self) -> Iterator[Ledger]:
        """Like `writing`, but makes no warehouse where there is none."""
        self.published()
        with self.writing() as ledger:
            yield ledger

    @contextmanager
    def failing(self, verb: str) -> Iterator[None]:
        try:
            if not next(path for path in (self.folder, *self.folder.parents) if path.exists()).is_dir():
                raise refusal(str(self.folder), "a warehouse is a folder, and a file is in its way")
            if re.search("[\ud800-\udfff]", str(self.folder)):
                raise refusal(ascii(str(self.folder)), "DuckDB cannot open a path that is not UTF-8")
            yield
        except Timeout:
            raise WarehouseError(f"Another process has not stopped writing to {self.folder}.") from None
        except (OSError, duckdb.Error) as error:
            raise self.failure(verb, error) from error

    def failure(self, verb: str, error: Exception) -> WarehouseError:
        return WarehouseError(f"Cannot {verb} the warehouse {self.folder}: {cause_of(error)}")
