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

from bmp_core.base.errors import Fault, InputError
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.layout import Layout, put_in_place
from bmp_core.warehouse.parquet import UNREADABLE, has_seal, is_consistent, open_bytes, sealed
from bmp_core.warehouse.parts import Part, padded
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
        found: dict[str, dict[str, Part]] = {table: {} for table in STORED}
        for table, *columns in zip(
            STORED, self.entries["parts"].flatten(), self.entries["digests"].flatten(), strict=True
        ):
            names, digests = (column.to_pylist()[::-1] for column in columns)
            for name, digest, version in dict.fromkeys(zip(names, digests, formats, strict=True)):
                if name is not None:
                    part = found[table].get(name, Part(table, name, version, ()))
                    found[table][name] = part._replace(digests=(*part.digests, digest)) if digest else part
        return found

    def columns(self, *names: str) -> list[tuple[Any, ...]]:
        return list(zip(*(self.entries[name].to_pylist() for name in names), strict=True))

    def entry(self, run_id: str) -> Entry:
        """That of the run's publication."""
        (entry,) = self.entries.slice(self.published[run_id], 1).to_pylist()
        return dict(entry)

    def parts_of(self, run_id: str) -> dict[str, Part]:
        names = self.entries["parts"][self.published[run_id]].as_py()
        return {table: self.parts[table][name] for table, name in names.items() if name}

    def measurements(self, run_id: str) -> list[Part]:
        """Those of a run, in the order of time."""
        rows = [
            row for row, own in enumerate(self.columns("event", "run_id")) if own == (Event.MEASURE, run_id)
        ]
        return [
            self.parts["measurements"][self.entries["parts"][row]["measurements"].as_py()] for row in rows
        ]

    @cached_property
    def published(self) -> dict[str, int]:
        """The row of each run's publication."""
        rows = enumerate(self.columns("event", "run_id"))
        return {run_id: row for row, (event, run_id) in rows if event == Event.PUBLISH}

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
        data = path.read_bytes()
        if has_seal(data):
            stated = json.loads(open_bytes(data).metadata.metadata[b"bmp"])
            _refuse_newer(layout, stated["format"])
            header = Header(**stated)
        else:
            header = Header(1, commit if is_consistent(path, LEDGER_1) else 0)
        if header.head == commit:
            return header, padded(open_bytes(data).read(use_threads=False), LEDGER)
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
        raise InputError(Fault(str(layout.root), cause))
