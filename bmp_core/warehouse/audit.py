"""Checking every stored file."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow.compute as pc

from bmp_core.warehouse.catalog import catalog_location
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.history import Run, live_runs
from bmp_core.warehouse.ledger import Ledger, committed, last_commit, read_commit
from bmp_core.warehouse.parts import Part, is_intact
from bmp_core.warehouse.warehouse import Warehouse


@dataclass(frozen=True)
class Damage:
    path: Path
    live: tuple[Run, ...] = ()  # the live runs that need it
    others: int = 0  # superseded or withdrawn runs that do
    needed: bool = True


@dataclass(frozen=True)
class Audit:
    files: int
    undigested: int  # of format 1: checked against their own checksums and statistics
    damage: tuple[Damage, ...]
    catalog_root: str | None  # the folder that the catalog names, if that is not this one


def audit(warehouse: Warehouse) -> Audit:
    """Like any read, it changes nothing but a catalog that is lost or out of date."""
    with warehouse.errors("read"):
        while True:
            head = last_commit(warehouse.layout)
            found = _audit(warehouse, head)
            if not found.damage or last_commit(warehouse.layout) == head:  # or it may have been pruned
                return found


def _audit(warehouse: Warehouse, head: int) -> Audit:
    layout = warehouse.layout
    commits = [commit for commit in layout.ledger_files() if commit <= head]
    formats, broken = [], []
    for commit in commits:
        try:
            formats.append(read_commit(layout, commit)[0].format)
        except WarehouseError:
            broken.append(layout.ledger_file(commit))
    # Without the ledger nothing else can be checked, and its error names the file.
    ledger = warehouse.ledger().require_runs()
    damage = [Damage(path, needed=False) for path in broken]
    if committed(layout) is None:
        damage.append(Damage(layout.manifest))
    parts = [part for own in ledger.parts.values() for part in own.values()]
    damage += [_needed_by(ledger, part) for part in parts if not is_intact(layout, part)]
    undigested = formats.count(1) + sum(not part.digests for part in parts)
    with open_duckdb() as connection:
        location = catalog_location(connection, layout)
    elsewhere = location.root if location and location.root != str(layout.root) else None
    return Audit(len(commits) + len(parts) + 1, undigested, tuple(damage), elsewhere)


def _needed_by(ledger: Ledger, part: Part) -> Damage:
    live = set(live_runs(ledger).values())
    names = pc.struct_field(ledger.entries["parts"], part.table).to_pylist()
    runs = [run_id for run_id, row in ledger.published.items() if names[row] == part.name]
    served = tuple(Run.of(ledger.entry(run)) for run in runs if run in live)
    return Damage(part.path(ledger.layout), served, len(runs) - len(served))
