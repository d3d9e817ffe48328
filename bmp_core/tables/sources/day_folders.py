"""A table with a folder for each day, found without looking into the folders.

Years of days with hundreds of parts each would take far longer to list than one day takes to read.
"""

import os
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults
from bmp_core.tables.sources.files import File, NoFilesError, find_files, first_pattern, is_data
from bmp_core.tables.sources.partitions import Partition, looks_like_a_day, partition_of
from bmp_core.tables.sources.stores import is_url, open_store


@dataclass(frozen=True, eq=False)
class DayFolder:
    name: str  # the table's path, narrowed to this folder
    partition: Partition

    def files(self, folder: Path, faults: Faults) -> list[File]:
        try:
            found = find_files(self.name, folder, faults)
        except NoFilesError:
            return []
        return [replace(file, partition=self.partition + file.partition, alone=False) for file in found]


def find_day_folders(path: str, folder: Path) -> list[DayFolder]:
    """Empty, unless all the data of a folder or a glob lies in such folders at its top."""
    steps = path.removesuffix("/").split("/")
    fixed = len(steps) if os.path.isdir(folder / path) else first_pattern(steps)  # noqa: PTH112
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
        found.append(DayFolder("/".join([*top, name, *below]), partition))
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
