"""Checking every stored file."""

from dataclasses import dataclass
from pathlib import Path

from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.history import Run, live_runs
from bmp_core.warehouse.ledger import Event, Ledger, committed, last_commit, read_commit, read_ledger
from bmp_core.warehouse.parts import Part, is_sound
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


def audit(warehouse: Warehouse) -> Audit:
    """Changes nothing, and takes no lock."""
    store, layout = warehouse.store, warehouse.store.layout
    with store.failing("read"):
        while True:
            head = last_commit(layout)
            found = _audit(warehouse, head)
            if not found.damage or last_commit(layout) == head:  # or else it may have been pruned meanwhile
                return found


def _audit(warehouse: Warehouse, head: int) -> Audit:
    layout = warehouse.store.layout
    commits = [commit for commit in layout.ledger_files() if commit <= head]
    formats, broken = [], []
    for commit in commits:
        try:
            formats.append(read_commit(layout, commit)[0].format)
        except WarehouseError:
            broken.append(layout.ledger_file(commit))
    # Without the ledger nothing else can be checked, and its error names the file.
    ledger = warehouse.store.require_runs(read_ledger(layout))
    damage = [Damage(path, needed=False) for path in broken]
    if committed(layout) is None:
        damage.append(Damage(layout.manifest))
    parts = [part for own in ledger.parts.values() for part in own.values()]
    damage += [_needed_by(ledger, part) for part in parts if not is_sound(layout, part)]
    undigested = formats.count(1) + sum(not part.digests for part in parts)
    return Audit(len(commits) + len(parts) + 1, undigested, tuple(damage))


def _needed_by(ledger: Ledger, part: Part) -> Damage:
    live = set(live_runs(ledger).values())
    names = zip(ledger.columns("event", "run_id"), ledger.entries["parts"].to_pylist(), strict=True)
    runs = [run for (event, run), own in names if event == Event.PUBLISH and own[part.table] == part.name]
    served = tuple(Run.of(ledger.entry(run)) for run in runs if run in live)
    return Damage(part.path(ledger.layout), served, len(runs) - len(served))
