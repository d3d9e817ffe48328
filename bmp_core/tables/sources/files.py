"""The files that a path names: one file, a folder or a glob, on disk or in an object store.

Partition folders, such as `as_of=2026-01-31/`, are read as Hive, Spark, pandas and DuckDB name them.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.parse import unquote

from bmp_core.base.errors import Fault, InputError
from bmp_core.base.faults import Faults, refusal
from bmp_core.tables.sources.stores import is_url, open_store, store_errors

if TYPE_CHECKING:
    from obstore.store import ObjectStore

Parts = tuple[str, ...]  # of a path below the folder that was named, or where a glob's pattern begins
Partition = tuple[tuple[str, str], ...]  # the keys and values of a file's folders, from the outermost

_PATTERN = re.compile(r"[*?\[]")
_WITH_MEMBER = re.compile(r"(?i)(.+\.(?:xls.?|ods|zip))#(.+)")
# Hidden files, lock files, and what writers leave beside their data: _SUCCESS, checksums, manifests.
_NO_DATA = re.compile(
    r"(?i)(\.|~\$).*|_(?!.*\.(csv|tsv|txt|parquet|xls.?|ods)\b).*|.*(\.crc|\.metadata|\$folder\$)"
    r"|(.*_)?manifest(\.json)?|readme(\.md|\.txt)?|thumbs\.db|desktop\.ini"
)
_NO_DATA_FOLDER = re.compile(r"\.(?!\.$).+|_temporary|_delta_log|_spark_metadata|__MACOSX")
_TABLE_FORMATS = {r"_delta_log/": "Delta", r"metadata/.*\.metadata\.json": "Iceberg", r"\.hoodie/": "Hudi"}
_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_DAY_PARTS = ("year", "month", "day")


class NoFilesError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class File:
    name: str  # in messages
    location: str  # a path, or the key in `store`
    size: int
    partition: Partition = ()
    member: str | None = None  # the sheet of a workbook, or the file of an archive, that was asked for
    alone: bool = True  # named itself, and not one of a folder's or a glob's
    store: "ObjectStore | None" = None

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        if self.store is None:
            yield Path(self.location)
            return
        with TemporaryDirectory(prefix="bmp-") as scratch:
            path = Path(scratch, "object")
            with path.open("wb") as copy, store_errors(self.name):
                copy.writelines(self.store.get(self.location))
            yield path

    def head(self, size: int) -> bytes:
        """The first bytes of a file on disk."""
        with Path(self.location).open("rb") as stream:
            return stream.read(size)


def find_files(path: str, folder: Path, faults: Faults) -> list[File]:
    """In the order of their names. A relative path starts in `folder`."""
    try:
        source, member = path, None
        if (found := _WITH_MEMBER.fullmatch(path)) and not (folder / path).exists():
            source, member = found[1], found[2]
        files = _in_store(source, faults) if is_url(source) else _on_disk(source, folder, faults)
    except (OSError, ValueError) as error:
        raise refusal(path, f"cannot be read: {getattr(error, 'strerror', error)}") from None
    return [replace(file, name=f"{file.name}#{member}", member=member) for file in files] if member else files


def _first_pattern(steps: Sequence[str]) -> int:
    """The number of a path's steps before its pattern begins."""
    return next((n for n, step in enumerate(steps) if _PATTERN.search(step)), len(steps))


def is_data(parts: Sequence[str]) -> bool:
    return not (_NO_DATA.fullmatch(parts[-1]) or any(map(_NO_DATA_FOLDER.fullmatch, parts[:-1])))


def _on_disk(source: str, folder: Path, faults: Faults) -> list[File]:
    path = folder / source
    if path.is_dir():
        base, found = path, _data_of_folder(source, list(_walk(str(path))), faults)
    elif path.exists():
        if not path.is_file():
            raise refusal(source, "is a pipe or a device; save the table as a file")
        return [File(source, str(path), path.stat().st_size)]
    elif _PATTERN.search(source):
        # Brackets in the name of a folder that exists are no pattern.
        base = next(parent for parent in path.parents if parent.is_dir())
        found = _only_data(source, _glob(base, str(path.relative_to(base))))
    else:
        raise NoFilesError(Fault(source, "no such file" + (f" in {folder}" if folder.name else "")))
    shown = base.as_posix() if Path(source).is_absolute() else Path(os.path.relpath(base, folder)).as_posix()
    files = []
    for parts in found:
        name, location = "/".join((shown, *parts)).removeprefix("./"), "/".join((str(base), *parts))
        files.append(File(name, location, Path(location).stat().st_size, partition_of(parts), alone=False))
    return files


def _walk(folder: str, above: Parts = ()) -> Iterator[Parts]:
    """Unlike `os.walk`, it fails on a folder that cannot be listed, whose rows would be lost in silence."""
    with os.scandir(folder) as listing:
        entries = list(listing)
    for entry in entries:
        if not entry.is_dir():
            if entry.is_file():
                yield (*above, entry.name)
        elif not (entry.is_symlink() and Path(folder).resolve().is_relative_to(Path(entry).resolve())):
            yield from _walk(entry.path, (*above, entry.name))


def _glob(base: Path, pattern: str) -> set[Parts]:
    matches = {match.parts[len(base.parts) :]: match.is_file() for match in base.glob(pattern)}
    files = {parts for parts, is_file in matches.items() if is_file}
    for parts in _folders_meant([parts for parts in matches if base.joinpath(*parts).is_dir()], bool(files)):
        files.update(_walk(str(base.joinpath(*parts)), parts))
    return files


def _folders_meant(matched: list[Parts], beside_files: bool) -> list[Parts]:
    """Beside files, a folder that a glob matches is more often an archive than data, unless a partition."""
    return [parts for parts in matched if not beside_files or (parts and "=" in parts[-1])]


def _in_store(url: str, faults: Faults) -> list[File]:
    with open_store(url) as (store, key):
        steps = key.rstrip("/").split("/") if key else []
        fixed = _first_pattern(steps)
        if fixed == len(steps) and key and not key.endswith("/"):
            with suppress(FileNotFoundError):
                return [File(url, key, store.head(key)["size"], store=store)]
        if url.startswith("http"):
            raise refusal(url, "no such file; a web address must name one file")
        listing = store.list("/".join(steps[:fixed]) or None).collect()
    objects = {tuple(item["path"].split("/")[fixed:]): item for item in listing}
    # A store may list a folder as an empty object.
    folders = {parts[:depth] for parts in objects for depth in range(len(parts))}
    names = [parts for parts, item in objects.items() if item["size"] or parts not in folders]
    if not names:
        raise NoFilesError(Fault(url, "no such file"))
    if pattern := steps[fixed:]:
        matched = {parts for parts in names if _matches(parts, pattern)}
        whole = set(_folders_meant([parts for parts in folders if _matches(parts, pattern)], bool(matched)))
        matched.update(parts for parts in names if any(parts[:n] in whole for n in range(len(parts))))
        names = _only_data(url, matched)
    else:
        names = _data_of_folder(url, names, faults)
    bucket, files = url.removesuffix(key).rstrip("/"), []
    for parts in names:
        key, size = objects[parts]["path"], objects[parts]["size"]
        files.append(File(f"{bucket}/{key}", key, size, partition_of(parts), alone=False, store=store))
    return files


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """As on disk: `*` stays within a folder, and `**` is any number of folders."""
    if not pattern:
        return not parts
    if pattern[0] == "**":
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    return bool(parts) and fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _data_of_folder(source: str, found: list[Parts], faults: Faults) -> list[Parts]:
    paths = "\n".join(map("/".join, found))
    for mark, kind in _TABLE_FORMATS.items():
        if re.search(f"(?m)^{mark}", paths):
            raise refusal(
                source, f"is a {kind} table, whose folder keeps replaced rows too; export it as Parquet"
            )
    if re.search("(?m)^_temporary/", paths) and ("_SUCCESS",) not in found:
        faults.warn(f"{source}: it has _temporary and no _SUCCESS, so its writer may not have finished.")
    return _only_data(source, found, "is a folder with no file of data")


def _only_data(source: str, found: Iterable[Parts], if_none: str = "no file matches") -> list[Parts]:
    if data := sorted(filter(is_data, found)):
        return data
    raise NoFilesError(Fault(source, if_none))


def partition_of(parts: Sequence[str]) -> Partition:
    """Of a file's path. Folders for the year, the month and the day together are one key, `date`."""
    values = {}
    for folder in parts[:-1]:
        key, sign, value = folder.partition("=")
        if key and sign:
            values[unquote(key)] = "" if value in _NULLS else unquote(value)
    if "date" not in values and all(values.get(key, "").isdecimal() for key in _DAY_PARTS):
        year, month, day = map(values.pop, _DAY_PARTS)
        values["date"] = f"{year}-{month:0>2}-{day:0>2}"
    return tuple(values.items())


def looks_like_a_day(value: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d(-?)[01]\d\2[0-3]\d([ T].*)?", value) is not None


@dataclass(frozen=True, eq=False)
class DayFolder:
    """It is listed only if it is read, since listing years of days takes far longer than reading one."""

    name: str  # the table's path, narrowed to this folder
    partition: Partition
    folder: Path  # where a relative path starts

    @cached_property
    def listing(self) -> tuple[list[File], Faults]:
        faults, found = Faults(), []
        with suppress(NoFilesError):
            found = find_files(self.name, self.folder, faults)
        return [
            replace(each, partition=self.partition + each.partition, alone=False) for each in found
        ], faults


def find_day_folders(path: str, folder: Path) -> list[DayFolder]:
    """Empty, unless all the data of a folder or a glob lies in such folders at its top."""
    steps = path.removesuffix("/").split("/")
    fixed = len(steps) if os.path.isdir(folder / path) else _first_pattern(steps)  # noqa: PTH112
    top, pattern = steps[:fixed], steps[fixed:] or ["*"]
    below = pattern if pattern[0] == "**" else pattern[1:]
    folders, files = _entries("/".join(top), folder)
    if any(is_data([name]) and fnmatchcase(name, pattern[0]) for name in files):
        return []
    found = []
    for name in sorted(name for name in folders if fnmatchcase(name, pattern[0])):
        partition = partition_of([name, ""])
        if not (partition and looks_like_a_day(partition[0][1])):
            return []
        found.append(DayFolder("/".join([*top, name, *below]), partition, folder))
    return found


def _entries(path: str, folder: Path) -> tuple[list[str], list[str]]:
    """The folders and the files in a folder; none if it is no folder, for `find_files` to explain."""
    if path.startswith(("http://", "https://")):
        return [], []
    try:
        if is_url(path):
            with open_store(path) as (store, key):
                listing = store.list_with_delimiter(key or None)
            files = [item["path"].removeprefix(key).strip("/") for item in listing["objects"]]
            return [name.rpartition("/")[2] for name in listing["common_prefixes"]], list(filter(None, files))
        with os.scandir(folder / path) as entries:
            kinds = {entry.name: entry.is_dir() for entry in entries}
    except (InputError, OSError, ValueError):
        return [], []
    return [name for name in kinds if kinds[name]], [name for name in kinds if not kinds[name]]
