"""The SQL that makes the views over one version of the warehouse."""

import re
from collections.abc import Collection, Iterable
from importlib.resources import files
from pathlib import Path

from bmp_core.base.text import sql_literal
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
_SCHEMAS = "CREATE SCHEMA stored; CREATE SCHEMA history;"
_RUN_COLUMNS = f"campaign TEXT, as_of DATE, run_id TEXT, parts STRUCT({' TEXT, '.join(TABLES)} TEXT)"

Sources = dict[str, list[Part]]  # the files of each view that reads any itself


def sources(ledger: Ledger) -> Sources:
    current = [ledger.parts_of(run_id) for run_id in _latest_runs(ledger)]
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
    template = files(__package__).joinpath("views.sql").read_text()
    joins = [_by_run(f"history.{name}", name, "published") for name in TABLES]
    if "current_offers" in read:
        joins += [_by_run(name, name, "live") for name in TABLES]
        joins += [_by_run(f"current_{name}", f"current_{name}", "latest") for name in CURRENT]
    else:
        template = template.partition("-- Across runs.")[0]
    ledger_views = template.format(
        ledger=_entries(ledger),
        latest=", ".join(map(sql_literal, _latest_runs(ledger))) or "NULL",
        format_1_columns=", ".join(f'run."{name}"' for name in RUN_1),
        format_2_columns=", ".join(f'run."{name}"' for name in RUN_2_ADDS),
    )
    scans, lost = [], {}
    for view, parts in read.items():
        table = view.removeprefix("current_")
        if part := next(filter(damaged.__contains__, parts), None):
            rows = f'stored."{_DAMAGED} tables/{table}/{part.name}"'
            lost[rows] = _definition(table)
        else:
            rows = _rows(ledger.layout, table, parts)
        scans.append(f"CREATE VIEW stored.{view} AS FROM {rows};")
    stored = "\n".join([*scans, ledger_views])
    if lazy:
        script = "\n".join([_SCHEMAS, stored, *joins])
        return re.sub(r"(?m)^CREATE VIEW \S+", r"\g<0> WITH (DEFER_BINDING)", script)
    # DuckDB binds a view as it is made, with all that is under it. That is slow over thousands of files, and
    # impossible over a damaged one. So these views are made over empty tables, which are then dropped.
    inner = {f"stored.{view}": _definition(view.removeprefix("current_")) for view in read}
    inner |= {f"stored.{runs}": _RUN_COLUMNS for runs in ("published", "live", "latest")}
    return "\n".join(
        [_SCHEMAS, _over_empty_tables(inner, "\n".join(joins)), _over_empty_tables(lost, stored)]
    )


def damaged_file(layout: Layout, error: Exception) -> Path | None:
    """The file for whose sake a view failed, if it was so."""
    found = re.search(rf"{_DAMAGED} tables/(\w+)/(\w+)", str(error))
    return layout.part(*found.groups()) if found else None


def unusable(layout: Layout, read: Sources) -> set[Part]:
    """DuckDB makes no view of a missing file, nor of a scan that starts with a damaged one."""
    present = {table: layout.part_names(table) for table in SHOWN}
    firsts = {group[0] for parts in read.values() for group in _by_format(parts)}
    missing = {part for parts in read.values() for part in parts if part.name not in present[part.table]}
    return missing | {part for part in firsts if not is_intact(layout, part)}


def _by_format(parts: list[Part]) -> list[list[Part]]:
    formats = dict.fromkeys(part.format for part in parts)
    return [[part for part in parts if part.format == version] for version in formats]


def _rows(layout: Layout, table: str, parts: list[Part]) -> str:
    """One scan for each format, since `union_by_name` would open every file for every query."""
    selects = []
    for group in _by_format(parts):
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


def _by_run(view: str, rows: str, runs: str) -> str:
    """Join a view of stored rows to the runs that they belong to."""
    table = rows.removeprefix("current_")
    return (
        f"CREATE VIEW {view} AS SELECT run.campaign, run.as_of, run.run_id, own.* EXCLUDE (part) "
        f"FROM stored.{rows} AS own JOIN stored.{runs} AS run ON own.part = run.parts.{table};"
    )


def _definition(table: str) -> str:
    return ", ".join(f'"{name}" {SQL_TYPES[kind]}' for name, kind in (STORED[table] | {"part": TEXT}).items())


def _over_empty_tables(definitions: dict[str, str], script: str) -> str:
    made = [f"CREATE TABLE {name} ({columns});" for name, columns in definitions.items()]
    return "\n".join([*made, script, *(f"DROP TABLE {name};" for name in definitions)])


def _latest_runs(ledger: Ledger) -> list[str]:
    """The live run of each campaign's latest day."""
    return list({campaign: run_id for (campaign, _), run_id in live_runs(ledger).items()}.values())
