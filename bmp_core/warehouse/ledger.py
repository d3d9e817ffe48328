"""The record of every publication and rollback, in numbered commits.

Commit n writes one file, which repeats the last k commits, k being the largest power of two that
divides n (as in a Fenwick tree). So no file is ever changed or deleted, and yet the whole ledger is read
from at most log2(n) + 1 of them. A commit counts once the manifest names it.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bmp_core.base.errors import Fault, InputError
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.layout import Layout, put_in_place
from bmp_core.warehouse.parts import write_parquet
from bmp_core.warehouse.schema import FORMAT, LEDGER, TABLES

Entry = dict[str, Any]


@dataclass(frozen=True)
class Ledger:
    layout: Layout
    head: int  # the last commit; 0 while there is none
    entries: pa.Table  # in the order of time

    @property
    def files(self) -> list[Path]:
        return _files(self.layout, self.head)

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """Each table's published parts, the latest first: DuckDB needs a sound first file to make a view."""
        columns = zip(TABLES, self.entries["parts"].flatten(), strict=True)
        return {name: list(dict.fromkeys(column.to_pylist()[::-1])) for name, column in columns}

    def columns(self, *names: str) -> list[tuple[Any, ...]]:
        return list(zip(*(self.entries[name].to_pylist() for name in names), strict=True))

    def entry(self, run_id: str) -> Entry:
        (entry,) = self.entries.slice(self.entries["run_id"].to_pylist().index(run_id), 1).to_pylist()
        return dict(entry)

    def extend(self, entries: list[Entry]) -> "Ledger":
        """Write the next commit's file. No reader sees it before `commit`."""
        head = self.head + 1
        added = pa.Table.from_pylist([entry | {"commit": head} for entry in entries], LEDGER)
        whole = pa.concat_tables([self.entries, added])
        earlier = sum(commit <= _before(head) for (commit,) in self.columns("commit"))
        write_parquet(self.layout, whole.slice(earlier), self.layout.ledger_file(head))
        return Ledger(self.layout, head, whole)

    def commit(self) -> None:
        staged = self.layout.staging / self.layout.manifest.name
        staged.write_text(json.dumps({"format": FORMAT, "commits": self.head}) + "\n")
        put_in_place(staged, self.layout.manifest)


def read_ledger(layout: Layout) -> Ledger:
    """Needs no lock: whatever the manifest has named stays as it is."""
    written = max((int(path.stem) for path in layout.ledger.glob("[0-9]" * 10 + ".parquet")), default=0)
    named = committed(layout)
    # Only the last file can be uncommitted. Where the manifest is lost or out of date, the files decide.
    head = named if named is not None and named >= written - 1 else written
    pieces = [_read(layout, path) for path in _files(layout, head)]
    return Ledger(layout, head, pa.concat_tables([pa.Table.from_batches([], LEDGER), *pieces]))


def committed(layout: Layout) -> int | None:
    """The last commit according to the manifest, if there is a readable one."""
    try:
        manifest = json.loads(layout.manifest.read_bytes())
        _refuse_newer(layout, manifest["format"])
        return int(manifest["commits"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _before(commit: int) -> int:
    """The last commit that this one's file does not repeat."""
    return commit & (commit - 1)


def _files(layout: Layout, head: int) -> list[Path]:
    return [*_files(layout, _before(head)), layout.ledger_file(head)] if head else []


def _read(layout: Layout, path: Path) -> pa.Table:
    try:
        with path.open("rb") as file:
            entries = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
        _refuse_newer(layout, max(entries["format_version"].to_pylist()))
        return entries.cast(LEDGER)
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError):
        raise WarehouseError(f"{path} is missing or damaged. Restore it from a backup.") from None


def _refuse_newer(layout: Layout, found: int) -> None:
    if found > FORMAT:
        cause = f"the warehouse has format {found}, newer than this bmp reads ({FORMAT}); upgrade bmp"
        raise InputError(Fault(str(layout.root), cause))
