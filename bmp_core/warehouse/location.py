"""Whether a warehouse that is seen under another path has moved there, or is only mounted there too.

The catalog holds absolute paths, so it serves the clients of one path. To rewrite it under a second mount,
as in a container, would break them. There the old path is missing just as it is after a move, so the
catalog also records which folders were on that path, and which file it was made beside.
"""

from dataclasses import dataclass, field
from pathlib import Path

from bmp_core.warehouse.layout import Layout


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


def _identity(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_dev, status.st_ino]


def _witness(layout: Layout, commit: int) -> tuple[int, int, int]:
    status = layout.ledger_file(commit).stat()
    return commit, status.st_ino, int(status.st_ctime)
