"""The record of every event, in numbered commits.

Commit n writes one file, which repeats the last k commits, k being the largest power of two that
divides n (as in a Fenwick tree). So no file is ever changed, and yet the whole ledger is read from at most
log2(n) + 2 of them. A commit counts once the manifest names it.

To change the past, a commit writes the whole ledger anew. It becomes the *base*, from which n is counted.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.layout import Layout, put_in_place
from bmp_core.warehouse.parquet import UNREADABLE, has_seal, is_consistent, open_bytes, sealed
from bmp_core.warehouse.parts import Part, padded, read_part, tuples
from bmp_core.warehouse.schema import FORMAT, LEDGER, LEDGER_1, STORED

Entry = dict[str, Any]


class Event(StrEnum):
    PUBLISH = "publish"
    ROLLBACK = "rollback"  # repeats the entry of the run that is live again
    WITHDRAW = "withdraw"  # repeats the entry of the run that was live, without its files
    MEASURE = "measure"
    FORGET = "forget"

    def now(self) -> Entry:
        return {"commit": None, "event": str(self), "recorded_at": utc_now()}


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Header:
    """What a ledger file says of the ledger up to itself."""

    format: int = FORMAT
    head: int = 0  # the last commit; 0 while there is none
    base: int = 0
    oldest: int = 1  # the files of earlier commits hold what was pruned or forgotten, and must go
    since: str = ""  # the time of the first event ever, which tells one warehouse from another

    def before(self, commit: int) -> int:
        """The last commit that this one's file does not repeat."""
        count = commit - self.base
        return self.base + (count & (count - 1)) if count else 0

    def chain(self) -> list[int]:
        commits = [self.head]
        while commits[0]:
            commits.insert(0, self.before(commits[0]))
        return commits[1:]


@dataclass(frozen=True)
class Ledger:
    layout: Layout
    header: Header
    entries: pa.Table  # in the order of time

    @property
    def head(self) -> int:
        return self.header.head

    @property
    def files(self) -> list[Path]:
        return [self.layout.ledger_file(commit) for commit in self.header.chain()]

    @cached_property
    def parts(self) -> dict[str, dict[str, Part]]:
        """Each table's parts by name, the latest first."""
        formats = self.entries["format_version"].to_pylist()[::-1]
        names, digests = (self.entries[column].flatten() for column in ("parts", "digests"))
        return {
            table: _distinct_parts(table, own.to_pylist()[::-1], digest.to_pylist()[::-1], formats)
            for table, own, digest in zip(STORED, names, digests, strict=True)
        }

    def columns(self, *names: str) -> list[tuple[Any, ...]]:
        return tuples(self.entries, *names)

    def entry(self, run_id: str) -> Entry:
        """That of the run's publication."""
        (entry,) = self.entries.slice(self._row(run_id), 1).to_pylist()
        return dict(entry)

    def parts_of(self, run_id: str) -> dict[str, Part]:
        names = self.entries["parts"][self._row(run_id)].as_py()
        return {table: self.parts[table][name] for table, name in names.items() if name}

    def table(self, run_id: str, name: str) -> pa.Table:
        """One of a run's tables, from a checked file. It is empty if the run's format did not have it."""
        part = self.parts_of(run_id).get(name)
        return read_part(self.layout, part) if part else pa.schema(STORED[name]).empty_table()

    def measurements(self, run_id: str) -> list[Part]:
        """Those of a run, in the order of time."""
        events = zip(self.columns("event", "run_id"), self.entries["parts"], strict=True)
        looks = (parts["measurements"].as_py() for own, parts in events if own == (Event.MEASURE, run_id))
        return [self.parts["measurements"][name] for name in looks]

    @cached_property
    def published(self) -> dict[str, int]:
        """The row of each run's publication."""
        rows = enumerate(self.columns("event", "run_id"))
        return {run_id: row for row, (event, run_id) in rows if event == Event.PUBLISH}

    def require_runs(self) -> "Ledger":
        if not self.head:
            cause = "nothing is published here; run `bmp run` first, or name the folder with --warehouse"
            raise refusal(str(self.layout.root), cause)
        return self

    def require_campaign(self, campaign: str) -> None:
        names = sorted({name for (name,) in self.require_runs().columns("campaign") if name is not None})
        if campaign not in names:
            cause = f"no campaign is called {quoted(campaign)}; it holds {listed(names)}"
            raise refusal(str(self.layout.root), cause)

    def extend(self, entries: list[Entry]) -> "Ledger":
        """Write the next commit's file. No reader sees it before `commit`."""
        header = replace(self.header, head=self.head + 1)
        return self._write(header, pa.concat_tables([self.entries, _table(entries, header.head)]))

    def rewrite(self, entries: list[Entry], *, erase: bool) -> "Ledger":
        """Like `extend`, but these entries replace all others."""
        head = self.head + 1
        header = Header(FORMAT, head, head, head if erase else self.header.oldest, self.header.since)
        return self._write(header, _table(entries, head))

    def commit(self) -> None:
        staged = self.layout.staging / self.layout.manifest.name
        staged.write_bytes(manifest_bytes(self.header.format, self.head))
        put_in_place(staged, self.layout.manifest)

    def _row(self, run_id: str) -> int:
        if run_id not in self.published:
            raise refusal(str(self.layout.root), f"it has no run {quoted(run_id)}, or no longer has")
        return self.published[run_id]

    def _write(self, header: Header, entries: pa.Table) -> "Ledger":
        header, path = _dated(header, entries), self.layout.ledger_file(header.head)
        earlier = sum(commit <= header.before(header.head) for commit in entries["commit"].to_pylist())
        own = entries if header.base == header.head else entries.slice(earlier)
        staged = self.layout.staging / path.name
        staged.write_bytes(sealed(own, json.dumps(asdict(header)).encode()))
        put_in_place(staged, path)
        return Ledger(self.layout, header, entries)


def read_ledger(layout: Layout) -> Ledger:
    """Needs no lock: what the manifest has named stays as it is until a later commit has replaced it."""
    while True:
        head = last_commit(layout)
        try:
            return _read_ledger(layout, head)
        except WarehouseError:
            if last_commit(layout) == head:
                raise


def last_commit(layout: Layout) -> int:
    written, named = max(layout.ledger_files(), default=0), committed(layout)
    # Only the last file can be uncommitted. Where the manifest is lost or out of date, the files decide.
    return named if named is not None and named >= written - 1 else written


def committed(layout: Layout) -> int | None:
    """The last commit according to the manifest, if there is a sound one."""
    try:
        manifest = json.loads(layout.manifest.read_bytes())
        _refuse_newer(layout, manifest["format"])
        head = int(manifest["commits"])
        return head if manifest == json.loads(manifest_bytes(manifest["format"], head)) else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def manifest_bytes(version: int, head: int) -> bytes:
    """One wrong digit would bring back an old version, so the commit has a check."""
    check = {"check": hashlib.sha256(str(head).encode()).hexdigest()[:16]} if version > 1 else {}
    return json.dumps({"format": version, "commits": head, **check}).encode() + b"\n"


def read_commit(layout: Layout, commit: int) -> tuple[Header, pa.Table]:
    path = layout.ledger_file(commit)
    try:
        file = open_bytes(data := path.read_bytes())
        if has_seal(data):
            stated = json.loads(file.metadata.metadata[b"bmp"])
            _refuse_newer(layout, stated["format"])
            header = Header(**stated)
        else:
            header = Header(1, commit if is_consistent(path, LEDGER_1) else 0)
        if header.head == commit:
            return header, padded(file.read(use_threads=False), LEDGER)
    except PermissionError:
        raise
    except UNREADABLE:
        pass
    raise WarehouseError(f"{path} is missing or damaged. Restore it from a backup.")


def _read_ledger(layout: Layout, head: int) -> Ledger:
    if not head:
        return Ledger(layout, Header(), pa.Table.from_batches([], LEDGER))
    header, last = read_commit(layout, head)
    entries = pa.concat_tables([*(read_commit(layout, commit)[1] for commit in header.chain()[:-1]), last])
    return Ledger(layout, _dated(header, entries), entries)


def _distinct_parts(table: str, names: list[str], digests: list[str], formats: list[int]) -> dict[str, Part]:
    """Each with the first format and all the digests that are given for its name."""
    parts: dict[str, Part] = {}
    for name, digest, version in dict.fromkeys(zip(names, digests, formats, strict=True)):
        own = (digest,) if digest else ()
        if name in parts:
            parts[name] = parts[name]._replace(digests=parts[name].digests + own)
        elif name:
            parts[name] = Part(table, name, version, own)
    return parts


def _dated(header: Header, entries: pa.Table) -> Header:
    return header if header.since else replace(header, since=str(entries["recorded_at"][0].as_py()))


def _table(entries: list[Entry], commit: int) -> pa.Table:
    """An entry that has no commit yet gets this one."""
    return pa.Table.from_pylist(
        [entry | {"commit": entry.get("commit") or commit} for entry in entries], LEDGER
    )


def _refuse_newer(layout: Layout, found: int) -> None:
    if found > FORMAT:
        cause = f"the warehouse has format {found}, newer than this bmp reads ({FORMAT}); upgrade bmp"
        raise refusal(str(layout.root), cause)
