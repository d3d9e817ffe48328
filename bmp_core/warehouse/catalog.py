"""The views over one version of the warehouse, and the DuckDB file that offers them to any client."""

import glob
import hashlib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import duckdb

from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.schema import TABLES

CURRENT = ("offers", "controller")  # what a shop serves, and so must not slow down as the days add up
_OLDEST_CLIENT = "v1.0.0"


def open_duckdb() -> duckdb.DuckDBPyConnection:
    """A database in memory that fetches nothing, and is shared with no other connection of this process."""
    off = ("autoinstall_known_extensions", "autoload_known_extensions", "python_enable_replacements")
    connection = duckdb.connect(config=dict.fromkeys(off, False))
    connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def view_script(ledger: Ledger) -> str:
    layout = ledger.layout
    lines = ["CREATE SCHEMA stored; CREATE SCHEMA history;"]
    for name in TABLES:
        lines.append(f"CREATE VIEW stored.{name} AS FROM {_scan(layout.table(name), ledger.parts[name])};")
    entries = _scan(layout.ledger, (path.stem for path in ledger.files))
    lines.append(files(__package__).joinpath("views.sql").read_text().replace("{ledger}", entries))
    for name in TABLES:
        lines.append(_by_run(name, name, f"stored.{name}", "stored.live"))
        published = "(FROM stored.ledger WHERE event = 'publish')"
        lines.append(_by_run(f"history.{name}", name, f"stored.{name}", published))
    latest = _latest_parts(ledger)
    for name in CURRENT:
        scan = _scan(layout.table(name), sorted({parts[name] for parts in latest}))
        lines.append(_by_run(f"current_{name}", name, scan, "stored.latest"))
    return "\n".join(lines)


def stage_catalog(ledger: Ledger) -> Path:
    staged = ledger.layout.staging / ledger.layout.catalog.name
    with open_duckdb() as connection:
        connection.execute(
            f"ATTACH {literal(staged)} AS catalog (STORAGE_VERSION '{_OLDEST_CLIENT}'); USE catalog; BEGIN;"
            f"{view_script(ledger)} COMMENT ON VIEW runs IS '{_stamp(ledger)}'; COMMIT;"
            "CHECKPOINT; USE memory; DETACH catalog"
        )
    return staged


def attach_catalog(connection: duckdb.DuckDBPyConnection, ledger: Ledger) -> bool:
    """Use the catalog, but only if it shows this version, from the files of this folder."""
    try:
        connection.execute(f"ATTACH {literal(ledger.layout.catalog)} AS catalog (READ_ONLY, TYPE duckdb)")
        stamps = connection.execute("SELECT comment FROM duckdb_views() WHERE view_name = 'runs'").fetchall()
    except duckdb.Error:
        stamps = []
    current = stamps == [(_stamp(ledger),)]
    connection.execute("USE catalog" if current else "DETACH DATABASE IF EXISTS catalog")
    return current


def is_current(ledger: Ledger) -> bool:
    with open_duckdb() as connection:
        return attach_catalog(connection, ledger)


def _stamp(ledger: Ledger) -> str:
    return hashlib.sha256(view_script(ledger).encode()).hexdigest()


def _scan(folder: Path, names: Iterable[str]) -> str:
    # Unescaped, the folder `copy[1]` would read the files of `copy1`, and `state=9` would become a column.
    opening = literal(glob.escape(folder.as_posix()))[:-1]
    paths = ", ".join(f"{opening}/{name}.parquet'" for name in names)
    return f"read_parquet([{paths}], hive_partitioning = false)"


def _by_run(view: str, table: str, rows: str, runs: str) -> str:
    return (
        f"CREATE VIEW {view} AS SELECT run.campaign, run.as_of, run.run_id, own.* EXCLUDE (part) "
        f"FROM {rows} AS own JOIN {runs} AS run ON own.part = run.parts.{table};"
    )


def _latest_parts(ledger: Ledger) -> list[dict[str, str]]:
    """Those of the live run of each campaign's latest day."""
    by_day = sorted(enumerate(ledger.columns("campaign", "as_of")), key=lambda entry: entry[1])
    rows = {campaign: row for row, (campaign, _) in by_day}
    return [ledger.entries["parts"][row].as_py() for row in rows.values()]
