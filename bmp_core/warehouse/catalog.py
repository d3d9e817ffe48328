"""The DuckDB file that offers the views to any client."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path

import duckdb

from bmp_core.warehouse.engine import literal, open_duckdb
from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.location import Location
from bmp_core.warehouse.views import sources, unusable, view_script

_OLDEST_CLIENT = "v1.0.0"


def stage_catalog(ledger: Ledger) -> Path:
    layout, read = ledger.layout, sources(ledger)
    staged = layout.staging / layout.catalog.name
    script = view_script(ledger, read, unusable(layout, read))
    location = json.dumps(asdict(Location.of(layout, ledger.head)))
    with open_duckdb() as connection:
        connection.execute(
            f"ATTACH {literal(staged)} AS catalog (STORAGE_VERSION '{_OLDEST_CLIENT}'); USE catalog; BEGIN;"
            f"{script} COMMENT ON VIEW runs IS '{_stamp(script)}';"
            f"COMMENT ON VIEW stored.ledger IS {literal(location)}; COMMIT;"
            "CHECKPOINT; USE memory; DETACH catalog"
        )
    return staged


def attach_catalog(connection: duckdb.DuckDBPyConnection, ledger: Ledger) -> bool:
    """Use the catalog, but only if it shows this version, from the files of this folder."""
    stamps = _attach(connection, ledger, "comment", "runs")
    current = stamps == [(_stamp(view_script(ledger, sources(ledger))),)]
    connection.execute("USE catalog" if current else "DETACH DATABASE IF EXISTS catalog")
    return current


def is_current(ledger: Ledger) -> bool:
    with open_duckdb() as connection:
        return attach_catalog(connection, ledger)


def catalog_location(ledger: Ledger) -> Location | None:
    """None where there is no catalog that anybody could read."""
    with open_duckdb() as connection:
        found = _attach(connection, ledger, "comment, sql", "ledger")
    for comment, sql in found:
        if comment:
            return Location(**json.loads(comment))
        if path := re.search(r"'((?:[^']|'')*?)/ledger/\d{10}\.parquet'", sql):
            return Location(re.sub(r"\[(.)\]", r"\1", path[1].replace("''", "'")))
    return None


def _attach(
    connection: duckdb.DuckDBPyConnection, ledger: Ledger, columns: str, view: str
) -> list[tuple[str, ...]]:
    try:
        connection.execute(f"ATTACH {literal(ledger.layout.catalog)} AS catalog (READ_ONLY, TYPE duckdb)")
        return connection.execute(
            f"SELECT {columns} FROM duckdb_views() WHERE view_name = '{view}'"
        ).fetchall()
    except duckdb.Error:
        return []


def _stamp(script: str) -> str:
    return hashlib.sha256(script.encode()).hexdigest()
