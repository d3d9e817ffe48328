"""The SQL that makes the views over one version of the warehouse."""

import re
from collections.abc import Collection, Iterable
from importlib.resources import files
from pathlib import Path

from bmp_core.warehouse.database import scan
from bmp_core.warehouse.history import live_runs
from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.parts import Part, is_intact
from bmp_core.warehouse.schema import (
    FORMAT,
    RUN_1,
    RUN_2_ADDS,
    SQL_TYPES,
    STORED,
    TABLES,
    TEXT,
    Types,
    columns_of,
)

CURRENT = ("offers", "controller")  # what a shop serves, and so must not slow down as the days add up
SHOWN = (*TABLES, "measurements")
_DAMAGED = "damaged file"

Sources = dict[str, list[Part]]  # the files of each view that reads any itself


def sources(ledger: Ledger) -> Sources:
    latest = {campaign: run_id for (campaign, _), run_id in live_runs(ledger).items()}
    current = [ledger.parts_of(run_id) for run_id in latest.values()]
    return {name: list(ledger.parts[name].values()) for name in SHOWN} | {
        f"current_{name}": sorted({parts[name] for parts in current}) for name in CURRENT
    }


def sources_of_run(ledger: Ledger, run_id: str) -> Sources:
    own = ledger.parts_of(run_id)
    tables = {name: [own[name]] if name in own else [] for name in TABLES}
    return tables | {"measurements": list(dict.fromkeys(ledger.measurements(run_id)))}


def sources_read_by(views: Iterable[str], every: Sources) -> Sources:
    indirect = {"offer_changes": "offers", "measurement_history": "measurements"}
    names = {indirect.get(view, view) for view in views}
    return {name: parts for name, parts in every.items() if name in names}


def view_script(ledger: Ledger, read: Sources, damaged: Collection[Part] = (), *, lazy: bool = False) -> str:
    """A view that would read a damaged file fails instead, whatever is asked of it, and names the file.

    With the sources of one run there are no views across runs, which would be wrong without the others'.
    `lazy` views open no file until they are used, but old clients could not read a catalog of them.
    """
    whole, lost = "current_offers" in read, set()

    def rows(view: str) -> str:
        table = view.removeprefix("current_")
        if (part := next((part for part in read[view] if part in damaged), None)) is None:
            return _rows(ledger.layout, table, read[view])
        lost.add((table, name := f'stored."{_DAMAGED} tables/{table}/{part.name}"'))
        return name

    own, _, across = files(__package__).joinpath("views.sql").read_text().partition("-- Across runs.")
    for version, columns in enumerate((RUN_1, RUN_2_ADDS), 1):
        own = own.replace(f"{{format {version} columns}}", ", ".join(f'run."{name}"' for name in columns))
    lines = [f"CREATE VIEW stored.{name} AS FROM {rows(name)};" for name in SHOWN]
    lines.append(own.replace("{ledger}", _entries(ledger)))
    lines += [_by_run(f"history.{name}", name, f"stored.{name}", "stored.published") for name in TABLES]
    if whole:
        lines += [f"--{across}", *(_by_run(name, name, f"stored.{name}", "stored.live") for name in TABLES)]
        lines += [
            _by_run(f"current_{name}", name, rows(f"current_{name}"), "stored.latest") for name in CURRENT
        ]
    # DuckDB makes no view of what is not there, so a damaged file's stand-in goes only afterwards.
    made = [f"CREATE TABLE {name} AS {_no_rows(table)};" for table, name in sorted(lost)]
    dropped = [f"DROP TABLE {name};" for _, name in sorted(lost)]
    script = "\n".join(["CREATE SCHEMA stored; CREATE SCHEMA history;", *made, *lines, *dropped])
    return re.sub(r"(?m)^CREATE VIEW \S+", r"\g<0> WITH (DEFER_BINDING)", script) if lazy else script


def damaged_file(layout: Layout, error: Exception) -> Path | None:
    """The file for whose sake a view failed, if it was so."""
    found = re.search(rf"{_DAMAGED} tables/(\w+)/(\w+)", str(error))
    return layout.part(*found.groups()) if found else None


def unusable(layout: Layout, read: Sources) -> set[Part]:
    """DuckDB makes no view of a missing file, nor of a scan that starts with a damaged one."""
    present = {table: layout.part_names(table) for table in SHOWN}
    firsts = {group[0] for parts in read.values() for group in _by_columns(parts)}
    missing = {part for parts in read.values() for part in parts if part.name not in present[part.table]}
    return missing | {part for part in firsts if not is_intact(layout, part)}


def _by_columns(parts: list[Part]) -> list[list[Part]]:
    groups: dict[int, list[Part]] = {}
    for part in parts:
        groups.setdefault(len(columns_of(part.table, part.format)), []).append(part)
    return list(groups.values())


def _rows(layout: Layout, table: str, parts: list[Part]) -> str:
    """One scan for each format, since `union_by_name` would open every file for every query."""
    selects = []
    for group in _by_columns(parts):
        has = columns_of(table, group[0].format)
        lacks = {name: kind for name, kind in STORED[table].items() if name not in has}
        columns = f"* EXCLUDE (part), {_nulls(lacks)}, part" if lacks else "*"
        selects.append(f"SELECT {columns} FROM {scan(layout.table(table), (part.name for part in group))}")
    return f"({' UNION ALL '.join(selects) or _no_rows(table)})"


def _entries(ledger: Ledger) -> str:
    entries = scan(ledger.layout.ledger, (path.stem for path in ledger.files))
    if ledger.header.format == FORMAT:
        return entries
    parts = ", ".join(
        f"{name} := " + (f"parts.{name}" if ledger.parts[name] else "NULL::VARCHAR") for name in SHOWN
    )
    return f"(SELECT * REPLACE (struct_pack({parts}) AS parts), {_nulls(RUN_2_ADDS)} FROM {entries})"


def _no_rows(table: str) -> str:
    return f"SELECT {_nulls(STORED[table] | {'part': TEXT})} WHERE false"


def _nulls(types: Types) -> str:
    return ", ".join(f'NULL::{SQL_TYPES[kind]} AS "{name}"' for name, kind in types.items())


def _by_run(view: str, table: str, rows: str, runs: str) -> str:
    return (
        f"CREATE VIEW {view} AS SELECT run.campaign, run.as_of, run.run_id, own.* EXCLUDE (part) "
        f"FROM {rows} AS own JOIN {runs} AS run ON own.part = run.parts.{table};"
    )
