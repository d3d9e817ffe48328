"""Keeps the files in a user's folder from standing in for installed packages."""

import os
import sys
from pathlib import Path


def search_working_folder_last() -> None:
    """It stays on our own path, since whoever put it there will take it off again, but not on a child's."""
    sys.path.sort(key=_is_working_folder)
    if inherited := os.environ.get("PYTHONPATH"):
        kept = (entry for entry in inherited.split(os.pathsep) if not _is_working_folder(entry))
        os.environ["PYTHONPATH"] = os.pathsep.join(kept)


def _is_working_folder(entry: str) -> bool:
    return Path(entry).resolve() == Path.cwd()
