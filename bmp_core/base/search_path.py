"""Keeps the files in a user's folder from standing in for installed packages."""

import sys
from pathlib import Path


def search_working_folder_last() -> None:
    """Its entries stay on the path, since whoever put them there will want to take them off again."""
    sys.path.sort(key=lambda entry: Path(entry).resolve() == Path.cwd())
