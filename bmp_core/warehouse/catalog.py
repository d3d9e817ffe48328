"""The DuckDB file that offers the views to any client.

The catalog holds absolute paths, so it serves the clients of one path. After a move it must be rebuilt, but
to rebuild it under a second mount, as in a container, would break those clients. There the old path is
missing just as it is after a move, so the catalog also records its `Location`: which folders were on that
path, and which file it was made beside.
"""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

import duckdb

from bmp_core.base.text import sql_literal
from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.views import sources, unusable, view_script

_OLDEST_CLIENT = "v1.0.0"
_DETACH = "DETACH DATABASE IF EXISTS catalog"


@dataclass(frozen=True)
class Location:
    """Where a catalog was made. Format 1 recorded only the root."""

    root: str
    folders: dict[str, list[int]] = field(default_factory=dict)  # device and inode of it and its parents
    witness: tuple[int, int, int] | None = None  # a commit, and its file's inode and time of change

    @classmethod
    def of(cls, layout: Layout, commit: int) -> "Location":
        folders = {str(path): _identity(path) for path in (layout.root, *layout.root.parents)}
        return cls(str(layout.root), folders, _witness(layout, commit))

    def serves_others(self, layout: Layout) -> bool:
        """Whether the catalog may be in use under its own path, which is not this one."""
        old = Path(self.root)
        if old == layout.root:
            return False
        try:
            nearest = next(path for path in (old, *old.parents) if path.exists())
            if nearest == old and old.samefile(layout.root):
                return True
            return not (self._is_copy(layout) or self._sees_same(nearest, layout))
        except (OSError, StopIteration):  # a path that we may not look at, or another system's
            return not self._is_copy(layout)

    def _is_copy(self, layout: Layout) -> bool:
        """A copied file has another inode and time. A mount may change the first, and chmod the second."""
        if self.witness is None or not layout.ledger_file(self.witness[0]).exists():
            return False
        _, inode, changed = _witness(layout, self.witness[0])
        return inode != self.witness[1] and changed != self.witness[2]

    def _sees_same(self, nearest: Path, layout: Layout) -> bool:
        """Whether what is left of the old path is what the catalog's maker saw: then the folder did leave."""
        if not self.folders:
            return _identity(nearest)[0] == _identity(layout.root)[0]
        then, now = self.folders[str(nearest)], _identity(nearest)
        return then[0] == now[0] if str(nearest) == self.root else then == now


def stage_catalog(connection: duckdb.DuckDBPyConnection, ledger: Ledger) -> Path:
    layout, read = ledger.layout, sources(ledger)
    staged = layout.staging / layout.catalog.name
    script = view_script(ledger, read, unusable(layout, read))
    location = json.dumps(asdict(Location.of(layout, ledger.head)))
    connection.execute(
        "SET parquet_metadata_cache = true;"  # or the ledger's footer is parsed again for every view
        f"ATTACH {sql_literal(staged)} AS staged (STORAGE_VERSION '{_OLDEST_CLIENT}'); USE staged; BEGIN;"
        f"{script} COMMENT ON VIEW runs IS '{_stamp(script)}';"
        f"COMMENT ON VIEW stored.ledger IS {sql_literal(location)}; COMMIT;"
        "CHECKPOINT; USE memory; DETACH staged"
    )
    return staged


def use_catalog(connection: duckdb.DuckDBPyConnection, ledger: Ledger) -> bool:
    """Use the catalog, but only if it shows this version, from the files of this folder."""
    stamps = [comment for comment, _ in _attach(connection, ledger.layout, "runs")]
    current = stamps == [_stamp(view_script(ledger, sources(ledger)))]
    connection.execute("USE catalog" if current else _DETACH)
    return current


def catalog_location(connection: duckdb.DuckDBPyConnection, layout: Layout) -> Location | None:
    """None where there is no catalog that anybody could read."""
    found = _attach(connection, layout, "ledger")
    connection.execute(_DETACH)
    for comment, sql in found:
        if comment:
            return Location(**json.loads(comment))
        if path := re.search(r"'((?:[^']|'')*?)/ledger/\d{10}\.parquet'", sql):
            return Location(re.sub(r"\[(.)\]", r"\1", path[1].replace("''", "'")))
    return None


def _attach(connection: duckdb.DuckDBPyConnection, layout: Layout, view: str) -> list[tuple[str, str]]:
    """Attach the catalog, if it can be read, and give the comment and the SQL of a view in it."""
    try:
        connection.execute(f"ATTACH {sql_literal(layout.catalog)} AS catalog (READ_ONLY, TYPE duckdb)")
        query = f"SELECT comment, sql FROM duckdb_views() WHERE view_name = '{view}'"
        return connection.execute(query).fetchall()
    except duckdb.Error:
        return []


def _stamp(script: str) -> str:
    return hashlib.sha256(script.encode()).hexdigest()


def _identity(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_dev, status.st_ino]


def _witness(layout: Layout, commit: int) -> tuple[int, int, int]:
    status = layout.ledger_file(commit).stat()
    return commit, status.st_ino, int(status.st_ctime)
