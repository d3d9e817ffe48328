"""A connection to views whose files have been checked."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import duckdb

from bmp_core.base.faults import quoted, refusal
from bmp_core.warehouse.catalog import attach_catalog
from bmp_core.warehouse.engine import literal, open_duckdb
from bmp_core.warehouse.errors import damage
from bmp_core.warehouse.ledger import Ledger, last_commit, read_ledger
from bmp_core.warehouse.parts import is_sound
from bmp_core.warehouse.store import Store
from bmp_core.warehouse.views import (
    damaged_file,
    sources,
    sources_of_run,
    sources_read_by,
    view_script,
)
from bmp_core.warehouse.writing import repair


@contextmanager
def connect(
    store: Store, run_id: str | None = None, views: Collection[str] | None = None
) -> Iterator[tuple[duckdb.DuckDBPyConnection, Ledger]]:
    """Checks the files of one run, or of some views, or else all. The caller must read no others."""
    with tempfile.TemporaryDirectory(prefix="bmp-") as spill, open_duckdb() as connection:
        with store.failing("read"):
            connection.execute(f"SET temp_directory = {literal(spill)}")
            ledger = _make_views(connection, store, run_id, views)
        try:
            yield connection, ledger
        except duckdb.Error as error:
            if path := damaged_file(store.layout, error):
                raise damage(path) from None
            if is_to_blame(store, error):
                raise store.failure("read", error) from error
            raise
        except RuntimeError as error:
            if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl-C
                connection.interrupt()
                raise KeyboardInterrupt from None
            raise


def is_to_blame(store: Store, error: duckdb.Error) -> bool:
    """Whether a query failed on a missing or damaged file, and not by its own fault."""
    names_file = store.layout.tables.as_posix() in str(error) or damaged_file(store.layout, error)
    return isinstance(error, duckdb.IOException) or bool(names_file)


def require_run(store: Store, ledger: Ledger, run_id: str) -> None:
    if run_id not in ledger.published:
        raise refusal(str(store.folder), f"it has no run {quoted(run_id)}, or no longer has")


def _make_views(
    connection: duckdb.DuckDBPyConnection, store: Store, run_id: str | None, views: Collection[str] | None
) -> Ledger:
    layout = store.layout
    while True:
        ledger = store.require_runs(read_ledger(layout))
        if run_id is not None:
            require_run(store, ledger, run_id)
        read = sources(ledger) if run_id is None else sources_of_run(ledger, run_id)
        checked = read if views is None else sources_read_by(views, read)
        damaged = {part for part in set().union(*checked.values()) if not is_sound(layout, part)}
        if not damaged or last_commit(layout) == ledger.head:  # or else they may have been pruned just now
            break
    if damaged or run_id is not None or not attach_catalog(connection, ledger):
        repair(ledger)
        connection.execute(view_script(ledger, read, damaged, lazy=True))
    return ledger
