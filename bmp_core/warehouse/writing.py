"""Changing a warehouse so that a kill, a full disk or a rival writer can do no harm.

A writer holds the lock, which the system frees if it dies. It adds parts, then a ledger file, and builds
a catalog over them. None of that is seen until two renames: the manifest's, which commits, and the
catalog's. Only then is anything deleted. Whoever finds the staging folder left behind removes every file
that the ledger has no use for: what was never committed, and what was pruned or forgotten.
"""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
import pyarrow as pa
from filelock import FileLock, Timeout

from bmp_core.base.text import printable
from bmp_core.warehouse.catalog import catalog_location, stage_catalog, use_catalog
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.errors import cause_of
from bmp_core.warehouse.layout import Layout, put_in_place, remove
from bmp_core.warehouse.ledger import Entry, Event, Ledger, committed, read_ledger
from bmp_core.warehouse.parquet import file_digest
from bmp_core.warehouse.parts import Part, is_intact, part_name, write_part
from bmp_core.warehouse.schema import FORMAT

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


def store_part(ledger: Ledger, name: str, table: pa.Table, version: int = FORMAT) -> Part:
    """Write a table's file, unless a sound one is there. So storing a table again repairs it."""
    layout, part = ledger.layout, part_name(table)
    known = ledger.parts[name].get(part)
    if known is not None and is_intact(layout, known):
        return Part(name, part, version, (file_digest(known.path(layout)),))
    return Part(name, part, version, (write_part(layout, name, part, table),))


def new_entry(event: Event, *parts: Part) -> Entry:
    return event.now() | files_entry(*parts) | {"format_version": FORMAT}


def files_entry(*parts: Part) -> Entry:
    return {
        "parts": {part.table: part.name for part in parts},
        "digests": {part.table: part.digests[0] for part in parts},
    }


def append(ledger: Ledger, entries: list[Entry]) -> None:
    if ledger.header.format == FORMAT:
        _commit(ledger.extend(entries))
    else:
        _commit(ledger.rewrite(_with_digests(ledger, ledger.entries.to_pylist()) + entries, erase=False))


def rewrite(ledger: Ledger, entries: list[Entry]) -> None:
    """Make these the only entries, and delete whatever they do not need."""
    rewritten = ledger.rewrite(_with_digests(ledger, entries), erase=True)
    _commit(rewritten)
    _delete_unneeded(rewritten)


def refresh_catalog(ledger: Ledger) -> None:
    """Rebuild a catalog that is lost, out of date or was moved here. Reading goes on if that fails."""
    if not ledger.head:
        return
    with open_duckdb() as connection:
        if use_catalog(connection, ledger):
            return
        location = catalog_location(connection, ledger.layout)
    if location and location.serves_others(ledger.layout):
        logger.debug("%s serves the clients of %s, and is left so.", ledger.layout.catalog, location.root)
        return
    try:
        with writing(ledger.layout, wait=5) as latest, open_duckdb() as connection:
            if not use_catalog(connection, latest):
                rebuild_catalog(latest)
    except Timeout:
        logger.info("%s is out of date while another process publishes.", ledger.layout.catalog)
    except (OSError, duckdb.Error) as error:
        _warn_of_catalog(ledger.layout, error)


def rebuild_catalog(ledger: Ledger) -> None:
    with open_duckdb() as connection:
        staged = stage_catalog(connection, ledger)
    _replace_catalog(ledger.layout, staged)


def _commit(ledger: Ledger) -> None:
    layout = ledger.layout
    with open_duckdb() as connection:
        location, staged = catalog_location(connection, layout), stage_catalog(connection, ledger)
    ledger.commit()
    try:
        _replace_catalog(layout, staged)
    except OSError as error:  # the entries are live by now, so this is no failure to publish
        _warn_of_catalog(layout, error)
    if location and location.serves_others(layout):
        logger.warning(
            "The catalog now names its files under %s. Clients that see them under %s need `bmp audit "
            "--rebuild-catalog` to be run there.",
            *map(printable, (str(layout.root), location.root)),
        )


def _with_digests(ledger: Ledger, entries: list[Entry]) -> list[Entry]:
    """The migration from format 1, which changes no part. A file that fails its checks gets no digest."""
    if ledger.header.format == FORMAT:
        return entries
    digests = {
        (part.table, part.name): file_digest(part.path(ledger.layout))
        for parts in ledger.parts.values()
        for part in parts.values()
        if is_intact(ledger.layout, part)
    }

    def completed(entry: Entry) -> Entry:
        own = entry["digests"] or {}
        return entry | {
            "digests": {key[0]: own.get(key[0]) or digests.get(key) for key in entry["parts"].items()}
        }

    return list(map(completed, entries))


def _replace_catalog(layout: Layout, staged: Path) -> None:
    # A client that opened the catalog for writing leaves a log, which DuckDB would replay into this one.
    layout.catalog.with_suffix(".duckdb.wal").unlink(missing_ok=True)
    put_in_place(staged, layout.catalog)


def _warn_of_catalog(layout: Layout, error: Exception) -> None:
    logger.warning(
        "%s is out of date until a bmp command can replace it: %s", layout.catalog, cause_of(error)
    )


def _delete_unneeded(ledger: Ledger) -> None:
    for commit, path in ledger.layout.ledger_files().items():
        if not ledger.header.oldest <= commit <= ledger.head:
            remove(path)
    for name, published in ledger.parts.items():
        for part in ledger.layout.part_names(name) - published.keys():
            remove(ledger.layout.part(name, part))


def _clear(ledger: Ledger) -> None:
    layout = ledger.layout
    if min(layout.ledger_files(), default=ledger.header.oldest) < ledger.header.oldest:
        for staged in layout.staging.iterdir():
            staged.unlink()
        rebuild_catalog(ledger)  # the one in place may still name what is about to go
    _delete_unneeded(ledger)
    shutil.rmtree(layout.staging)
