"""Where a warehouse keeps its files, and how a file gets there whole."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

PART_DIGITS = 32
_PART = re.compile(rf"[0-9a-f]{{{PART_DIGITS}}}\.parquet")


@dataclass(frozen=True)
class Layout:
    """No name in it comes from a label, so no label can break a path."""

    root: Path

    @property
    def manifest(self) -> Path:
        return self.root / "warehouse.json"

    @property
    def catalog(self) -> Path:
        return self.root / "catalog.duckdb"

    @property
    def ledger(self) -> Path:
        return self.root / "ledger"

    @property
    def staging(self) -> Path:
        return self.root / ".bmp-staging"

    @property
    def lock(self) -> Path:
        return self.root / ".bmp-lock"

    @property
    def tables(self) -> Path:
        return self.root / "tables"

    @property
    def copies(self) -> Path:
        return self.root / "copies.json"

    @property
    def copy_lock(self) -> Path:
        return self.root / ".bmp-copy-lock"

    def owns(self, path: Path) -> bool:
        own = (self.manifest, self.catalog, self.ledger, self.tables, self.copies)
        return any(map(path.is_relative_to, (*own, self.staging, self.lock, self.copy_lock)))

    def ledger_files(self) -> dict[int, Path]:
        """All that are there, by commit."""
        return {int(path.stem): path for path in sorted(self.ledger.glob("[0-9]" * 10 + ".parquet"))}

    def ledger_file(self, commit: int) -> Path:
        return self.ledger / f"{commit:010}.parquet"

    def table(self, name: str) -> Path:
        return self.tables / name

    def part(self, table: str, part: str) -> Path:
        return self.table(table) / f"{part}.parquet"

    def part_names(self, table: str) -> set[str]:
        """All that are there. To make a `Path` of each would take longer than to list them."""
        files = os.listdir(self.table(table)) if self.table(table).is_dir() else []  # noqa: PTH208
        return {file.removesuffix(".parquet") for file in files if _PART.fullmatch(file)}


def is_blocked(folder: Path) -> bool:
    """Whether a file stands where this folder, or one of its parents, should be."""
    return not next(path for path in (folder, *folder.parents) if path.exists()).is_dir()


def put_in_place(staged: Path, final: Path) -> None:
    """Move a finished file, so that after a power cut it is there whole or not at all."""
    _make_folder(final.parent)
    _flush(staged)
    staged.replace(final)
    _flush(final.parent)


def remove(path: Path) -> None:
    """Delete a file, so that a power cut does not bring it back."""
    if path.exists():
        path.unlink()
        _flush(path.parent)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _flush(folder.parent)


def _flush(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
