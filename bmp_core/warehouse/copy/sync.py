"""Bringing a copy up to date, so that the next attempt finishes one that failed.

The manifest comes last and says what each file holds. Before anything is touched, a note of what will be
is left beside it. Whoever finds that note trusts the manifest on none of those files.
"""

import hashlib
import io
import json
import re
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from bmp_core.base.faults import refusal
from bmp_core.warehouse.copy.contents import NO_ROWS, VIEWS, Contents, ViewFile, wanted_files
from bmp_core.warehouse.copy.destinations import Destination
from bmp_core.warehouse.database import open_duckdb
from bmp_core.warehouse.ledger import Ledger, utc_now
from bmp_core.warehouse.parquet import write_table

MANIFEST, PENDING = "manifest.json", "_pending.json"
_OURS = re.compile(rf"({'|'.join(VIEWS)})/((\d{{4}}-\d\d-\d\d-)?[0-9a-f]{{16}}\.parquet|{NO_ROWS})")


@dataclass(frozen=True)
class Changes:
    written: int = 0
    deleted: int = 0
    kept: int = 0


class Sync:
    def __init__(self, ledger: Ledger, destination: Destination, place: str) -> None:
        self._ledger, self._destination, self._place = ledger, destination, place
        self._sizes = destination.sizes()
        manifest, pending = self._read(MANIFEST), self._read(PENDING)
        self._files: dict[str, dict[str, Any]] = manifest.get("files", {})
        self._empty: dict[str, str] = manifest.get("empty", {})  # the sources that gave no rows
        self._doubtful = set(pending.get("files", ()))
        self._wanted = wanted_files(ledger)
        self.exists = MANIFEST in self._sizes or PENDING in self._sizes
        self.stale = [file for file in self._wanted.values() if not self._is_current(file)]
        self.surplus = [path for path in self._sizes if _OURS.fullmatch(path) and path not in self._wanted]

    @property
    def is_needed(self) -> bool:
        unwanted = (self._files.keys() | self._empty.keys()) - self._wanted.keys()
        return bool(self.stale or self.surplus or unwanted or PENDING in self._sizes)

    def run(self) -> Changes:
        if not self.is_needed:
            return Changes(kept=len(self._files))
        stale = {file.path for file in self.stale}
        self._put(PENDING, {"files": sorted(self._doubtful.union(stale, self.surplus))})
        kept = self._wanted.keys() - stale
        files = {path: about for path, about in self._files.items() if path in kept}
        empty = {path: source for path, source in self._empty.items() if path in kept}
        unchanged, deleted = len(files), list(self.surplus)
        for path in self.surplus:
            self._destination.delete(path)
        with open_duckdb() as connection:
            contents = Contents(self._ledger, connection)
            for view, group in groupby(self.stale, lambda file: file.view):
                for file, rows in contents.of(view, list(group)):
                    if len(rows) or not file.campaign:
                        files[file.path] = self._write(file, rows)
                        continue
                    empty[file.path] = file.source
                    if file.path in self._sizes:
                        self._destination.delete(file.path)
                        deleted.append(file.path)
        about = {"commit": self._ledger.head, "copied_at": f"{utc_now():%Y-%m-%dT%H:%M:%SZ}"}
        self._put(MANIFEST, about | {"files": dict(sorted(files.items())), "empty": empty})
        self._destination.delete(PENDING)
        return Changes(len(files) - unchanged, len(deleted), unchanged)

    def _is_current(self, file: ViewFile) -> bool:
        path, known = file.path, self._files.get(file.path)
        if path in self._doubtful:
            return False
        if known is None:
            return self._empty.get(path) == file.source and path not in self._sizes
        return bool(known["source"] == file.source and known["bytes"] == self._sizes.get(path))

    def _write(self, file: ViewFile, rows: Any) -> dict[str, Any]:
        write_table(rows, buffer := io.BytesIO())
        data = buffer.getvalue()
        self._destination.put(file.path, data)
        digest = hashlib.sha256(data).hexdigest()
        return {"rows": len(rows), "bytes": len(data), "sha256": digest, "source": file.source}

    def _put(self, name: str, record: dict[str, Any]) -> None:
        record = {"bmp_copy": 1, "warehouse": self._ledger.header.since, **record}
        self._destination.put(name, json.dumps(record).encode() + b"\n")

    def _read(self, name: str) -> dict[str, Any]:
        if name not in self._sizes:
            return {}
        try:
            record = dict(json.loads(self._destination.get(name)))
        except (ValueError, TypeError):
            record = {}
        if record.get("bmp_copy") != 1:
            raise refusal(self._place, f"its {name} is not that of a copy; delete it, or name another place")
        if record.get("warehouse") != self._ledger.header.since:
            raise refusal(self._place, "it is the copy of another warehouse; empty it, or name another place")
        return record
