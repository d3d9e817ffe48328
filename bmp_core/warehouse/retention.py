"""Pruning old days, and erasing customers. Both rewrite the ledger, and delete what it does not name."""

import logging
from collections import Counter
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.forgotten import Forgotten
from bmp_core.warehouse.history import is_future, live_runs
from bmp_core.warehouse.ledger import Entry, Event, Ledger
from bmp_core.warehouse.parts import Part, read_part
from bmp_core.warehouse.schema import STORED, columns_of
from bmp_core.warehouse.warehouse import Warehouse
from bmp_core.warehouse.writing import files_entry, new_entry, rewrite, store_part

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Removed:
    runs: dict[tuple[str, date], int]  # how many go, by campaign and day
    spared: list[tuple[str, date]]  # old enough, but current
    files: int
    bytes: int


@dataclass(frozen=True)
class Erased:
    absent: list[str]  # the customers that no run lists
    runs: int
    files: int
    damaged: int  # lists of members that could not be read, and so are emptied


def prune(
    warehouse: Warehouse, before: date, campaign: str | None = None, *, dry_run: bool = False
) -> Removed:
    """Drop the days before this one, but for each campaign's current day. A withdrawal stays in force."""
    with _ledger(warehouse, dry_run) as ledger:
        if campaign is not None:
            ledger.require_campaign(campaign)
        entries = ledger.entries.to_pylist()
        runs = Counter((e["campaign"], e["as_of"]) for e in entries if e["event"] == Event.PUBLISH)
        old = {(name, day) for name, day in runs if day < before and campaign in (None, name)}
        spared = old & _current_days(ledger)
        dropped, lapsed = old - spared, _lapsed_withdrawals(entries)

        def stays(row: int, entry: Entry) -> bool:
            day = entry["campaign"], entry["as_of"]
            if entry["event"] == Event.WITHDRAW and (day in dropped or day not in runs):
                return row not in lapsed  # or it would hold again, once what ended it is pruned
            return day not in dropped

        kept = [entry for row, entry in enumerate(entries) if stays(row, entry)]
        needed = {key for entry in kept for key in entry["parts"].items()}
        parts = [part for own in ledger.parts.values() for part in own.values() if part[:2] not in needed]
        paths = [path for part in parts if (path := part.path(ledger.layout)).exists()]
        size = sum(path.stat().st_size for path in paths)
        if dropped and not dry_run:
            rewrite(ledger, kept)
    return Removed({day: runs[day] for day in sorted(dropped)}, sorted(spared), len(paths), size)


def forget(warehouse: Warehouse, customers: Collection[str], *, dry_run: bool = False) -> Erased:
    """Erase customers from every run, and keep digests by which later runs leave them out."""
    with _ledger(warehouse, dry_run) as ledger:
        known = _forgotten_so_far(ledger)
        forgotten, seen, damaged = known.with_customers(customers), set(), 0
        replaced: dict[str, Part | None] = {}
        for part in ledger.parts["members"].values():
            try:
                members = read_part(ledger.layout, part)
                if not (found := forgotten.among(members["customer"])).any():
                    continue
                seen.update(members["customer"].filter(found).to_pylist())
                members = members.filter(~found)
            except WarehouseError:
                members, damaged = pa.schema(STORED["members"]).empty_table(), damaged + 1
            members = members.select(list(columns_of("members", part.format)))
            replaced[part.name] = None if dry_run else store_part(ledger, "members", members, part.format)
        before = ledger.entries.to_pylist()
        after = [forgotten.redacted(_with_members(entry, replaced)) for entry in before]
        runs = {old["run_id"] for old, new in zip(before, after, strict=True) if _differ(old, new, replaced)}
        if not dry_run and (runs or forgotten != known):
            record = new_entry(Event.FORGET, store_part(ledger, "forgotten", forgotten.table()))
            kept = [entry for entry in after if entry["event"] != Event.FORGET]
            rewrite(ledger, [*kept, record])
    absent = [customer for customer in customers if customer not in seen]
    return Erased(absent, len(runs), len(replaced), damaged)


def _ledger(warehouse: Warehouse, dry_run: bool) -> AbstractContextManager[Ledger]:
    return nullcontext(warehouse.ledger().require_runs()) if dry_run else warehouse.changing()


def _forgotten_so_far(ledger: Ledger) -> Forgotten:
    """Without their file nothing can be published, so deleting a damaged one starts the list anew."""
    if all(part.path(ledger.layout).exists() for part in ledger.parts["forgotten"].values()):
        return Forgotten.of(ledger)
    logger.warning("The list of forgotten customers is lost. Forget the earlier ones again.")
    return Forgotten()


def _current_days(ledger: Ledger) -> set[tuple[str, date]]:
    """Each campaign's latest day. One in the future may be a slip, so also the latest that is not."""
    days = list(live_runs(ledger))
    return set(dict(days).items()) | set({name: day for name, day in days if not is_future(day)}.items())


def _lapsed_withdrawals(entries: list[Entry]) -> set[int]:
    """The rows of those whose inputs were published after all."""
    standing: dict[tuple[str, str], list[tuple[int, date]]] = {}
    lapsed: set[int] = set()
    for row, entry in enumerate(entries):
        same = standing.setdefault((entry["campaign"], entry["fingerprint"]), [])
        if entry["event"] == Event.WITHDRAW:
            same.append((row, entry["as_of"]))
        elif entry["event"] == Event.PUBLISH:
            lapsed.update(earlier for earlier, day in same if day <= entry["as_of"])
    return lapsed


def _differ(old: Entry, new: Entry, replaced: Collection[str]) -> bool:
    return old != new or old["parts"]["members"] in replaced


def _with_members(entry: Entry, replaced: dict[str, Part | None]) -> Entry:
    if (part := replaced.get(entry["parts"]["members"])) is None:
        return entry
    return entry | {key: (entry[key] or {}) | own for key, own in files_entry(part).items()}
