"""What became of a day in the warehouse, and what the commands that look after it did."""

import shlex
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from bmp_core.base.faults import SHOWN, listed
from bmp_core.base.text import figure, printable
from bmp_core.model.objective import ObjectiveKind
from bmp_core.report.formatting import notes

if TYPE_CHECKING:
    from bmp_core.warehouse.audit import Audit, Damage
    from bmp_core.warehouse.copy.sync import Changes
    from bmp_core.warehouse.history import History, Run
    from bmp_core.warehouse.retention import Erased, Removed


def cost_of(run: "Run") -> tuple[str, str]:
    """The name and the figure of the cost that the run's objective is about."""
    if run.spend is not None and ObjectiveKind(run.objective).maximised:
        return "mean spend", figure(run.spend)
    return "worst-case cost", figure(run.worst_case_cost)


def published(run: "Run", warehouse: Path) -> str:
    return printable(f"Published as run {run.run_id} in {warehouse}")


def unpublished(history: "History", campaign: str, day: date, fingerprint: str, warehouse: Path) -> str:
    """Why these inputs add no run to the day."""
    title, run = printable(f"{campaign}, {day}: nothing new is published"), history.live.get(day)
    is_live = run is not None and run.fingerprint == fingerprint
    if not is_live and (withdrawn := history.withdrawn_on(day, fingerprint)):
        why = f"Warning: these inputs were withdrawn on {withdrawn}. Mend them, or publish them with --force."
        return f"{title}.\n{why}\n{current(history)}"
    if run is None:
        return f"{title}: the day was withdrawn; --force publishes it again.\n{current(history)}"
    if history.pinned(day):
        why = "is pinned by a rollback"
    else:
        why = "has the same inputs and settings" if is_live else "read its inputs later than this one did"
    return (
        f"{title}; --force solves again.\n"
        f"The live run {why}: {run.status}, {' '.join(cost_of(run))}.\n"
        f"It is run {run.run_id} in {printable(str(warehouse))}"
    )


def current(history: "History") -> str:
    run = history.current
    return f"The current offers are those of {run.as_of}." if run else "The campaign has no current offers."


def held_by_future(history: "History", day: date, today: date) -> str | None:
    """The warning that a day in the future keeps this one from being served."""
    run = history.current
    if run is None or run.as_of <= max(day, today):
        return None
    return printable(
        f"current_offers stays with {run.as_of}, which is in the future, so newer runs are not served. "
        f"If that is a mistake: bmp withdraw {shlex.quote(run.campaign)} --as-of {run.as_of}"
    )


def rolled_back(history: "History", dropped: "Run", restored: "Run") -> str:
    lines = [
        f"{printable(restored.campaign)}, {restored.as_of}: version {restored.version} "
        f"(cost {cost_of(restored)[1]}) is live again, in place of version {dropped.version} "
        f"(cost {cost_of(dropped)[1]}).",
        "It stays so until that day has new inputs, or is run with --force.",
    ]
    if dropped.fingerprint != restored.fingerprint:
        lines.append("A later night with the same inputs publishes them with a warning, so mend them first.")
    if (latest := max(history.live)) != restored.as_of:
        lines.append(f"The current offers are still those of {latest}.")
    return "\n".join(lines)


def withdrawn(history: "History", run: "Run") -> str:
    lines = [
        printable(f"{run.campaign}, {run.as_of}: run {run.run_id} is withdrawn, and stays in run_history."),
        "Its inputs are not published on that day or a later one without --force.",
        current(history),
    ]
    if alike := [str(day) for day, other in history.live.items() if other.fingerprint == run.fingerprint]:
        lines.append(f"Days that have the same inputs are still live: {_some(alike[::-1])}.")
    return "\n".join(lines)


def copied(changes: "Changes", place: str) -> str:
    if not (changes.written or changes.deleted):
        return printable(f"The copy {place} is up to date.")
    counts = (
        f"{_count(changes.written, 'file')} written, {changes.deleted:,} deleted, {changes.kept:,} unchanged"
    )
    return printable(f"Copied to {place}: {counts}.")


def audited(found: "Audit") -> str:
    lines = [line for damage in found.damage for line in _damage(damage)]
    state = f"{len(found.damage):,} missing or damaged" if found.damage else "all are sound"
    lines.append(f"Checked {_count(found.files, 'file')}: {state}.")
    if found.undigested:
        lines.append(f"{found.undigested:,} of format 1 have no digest, and were checked by their contents.")
    if found.catalog_root:
        advice = "If the warehouse has moved here for good, run `bmp audit --rebuild-catalog`."
        lines.append(f"The catalog serves clients that see the warehouse as {found.catalog_root}. {advice}")
    return notes(lines)


def _damage(damage: "Damage") -> list[str]:
    lines = [f"{damage.path} is {'damaged' if damage.path.exists() else 'missing'}."]
    if not damage.needed:
        return [*lines, "  Later files of the ledger have replaced it, so it can be deleted."]
    if damage.path.suffix == ".json":
        return [*lines, "  `bmp audit --rebuild-catalog` writes it again."]
    if damage.path.parent.name == "forgotten":
        return [*lines, "  Restore it from a backup; or delete it, and `bmp forget` all its customers again."]
    if damage.live:
        days = _some([f"{run.campaign} {run.as_of}" for run in damage.live[::-1]])
        lines.append(f"  Live runs that need it: {days}. `bmp run` or `bmp backfill` on the day repairs it.")
    if damage.others:
        lines.append(
            f"  Needed by {_count(damage.others, 'run')} out of service, which `bmp prune` can drop."
        )
    return lines if len(lines) > 1 else [*lines, "  Restore it from a backup."]


def pruned(done: "Removed", *, dry_run: bool) -> str:
    lines = []
    for campaign in dict.fromkeys(name for name, _ in done.runs):
        days = {day: count for (name, day), count in done.runs.items() if name == campaign}
        runs = f"{_count(sum(days.values()), 'run')} of {_count(len(days), 'day')}"
        lines.append(f"{campaign}: {runs}, from {min(days)} to {max(days)}")
    lines += [f"{campaign}: {day} stays, since its offers are current" for campaign, day in done.spared]
    files = f"{_count(done.files, 'file')} ({done.bytes / 1e6:,.1f} MB)"
    total = f"{_count(sum(done.runs.values()), 'run')} and {files}"
    lines.append(f"Would drop {total}. Nothing has changed." if dry_run else f"Dropped {total}.")
    return notes(lines)


def erased(done: "Erased", customers: int, *, dry_run: bool) -> str:
    what = f"{_count(customers, 'customer')}, in {_count(done.runs, 'run')} and {_count(done.files, 'file')}"
    lines = [f"Would forget {what}. Nothing has changed." if dry_run else f"Forgot {what}."]
    if done.absent:
        lines.append(f"In no run's list of members, but kept out all the same: {listed(done.absent)}.")
    if done.damaged:
        lines.append(f"Lists of members that are damaged, and so are emptied: {done.damaged:,}.")
    lines.append(
        "Later runs and exports leave them out. Your own tables and earlier exports are not touched."
    )
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _some(texts: list[str]) -> str:
    return ", ".join(texts[:SHOWN]) + (f" and {len(texts) - SHOWN:,} more" if len(texts) > SHOWN else "")
