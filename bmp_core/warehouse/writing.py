"""Changing a warehouse so that a kill, a full disk or a rival writer can do no harm.

A writer holds the lock, which the system frees if it dies. It adds parts, then a ledger file, and builds
a catalog over them. None of that is seen until two renames: the manifest's, which commits, and the
catalog's. Whoever finds the staging folder left behind removes what was never committed.
"""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from bmp_core.warehouse.catalog import is_current, stage_catalog
from bmp_core.warehouse.layout import Layout, put_in_place
from bmp_core.warehouse.ledger import Entry, Ledger, committed, read_ledger
from bmp_core.warehouse.parts import remove_unpublished

logger = logging.getLogger(__name__)

LOCK_SECONDS = 900  # a writer that takes longer has hung


@contextmanager
def writing(layout: Layout, wait: float = LOCK_SECONDS) -> Iterator[Ledger]:
    """The ledger, which nobody else can change until the block ends."""
    with FileLock(layout.lock, timeout=wait):
        ledger = read_ledger(layout)
        if layout.staging.exists():
            _clear(ledger)
        layout.staging.mkdir()
        try:
            if committed(layout) != ledger.head:
                ledger.commit()  # or the next ledger file would count before its catalog was built
            yield ledger
        except BaseException:
            with suppress(Exception):  # what is left goes with the next writer
                _clear(read_ledger(layout))
            raise
        with suppress(OSError):
            shutil.rmtree(layout.staging)


def append(ledger: Ledger, entries: list[Entry]) -> None:
    extended = ledger.extend(entries)
    staged = stage_catalog(extended)
    extended.commit()
    try:
        _replace_catalog(ledger.layout, staged)
    except OSError as error:  # the entries are live by now, so this is no failure to publish
        _warn_of_catalog(ledger.layout, error)


def repair(ledger: Ledger) -> None:
    """Rebuild a catalog that is lost, out of date or another folder's. Reading goes on if that fails."""
    if not ledger.head or is_current(ledger):
        return
    try:
        with writing(ledger.layout, wait=5) as latest:
            if not is_current(latest):
                _replace_catalog(latest.layout, stage_catalog(latest))
    except Timeout:
        logger.info("%s is out of date while another process publishes.", ledger.layout.catalog)
    except (OSError, duckdb.Error) as error:
        _warn_of_catalog(ledger.layout, error)


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error).splitlines()[0]


def _replace_catalog(layout: Layout, staged: Path) -> None:
    # A client that opened the catalog for writing leaves a log, which DuckDB would replay into this one.
    layout.catalog.with_suffix(".duckdb.wal").unlink(missing_ok=True)
    put_in_place(staged, layout.catalog)


def _warn_of_catalog(layout: Layout, error: Exception) -> None:
    logger.warning(
        "%s is out of date until a bmp command can replace it: %s", layout.catalog, cause_of(error)
    )


def _clear(ledger: Ledger) -> None:
    layout = ledger.layout
    layout.ledger_file(ledger.head + 1).unlink(missing_ok=True)
    for name, published in ledger.parts.items():
        remove_unpublished(layout, name, set(published))
    shutil.rmtree(layout.staging)
