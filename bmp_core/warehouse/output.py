"""A file that a command writes for the user."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bmp_core.base.errors import BmpError
from bmp_core.base.faults import refusal
from bmp_core.warehouse.errors import cause_of
from bmp_core.warehouse.layout import Layout, put_in_place

# A spreadsheet would run such a cell, so it gets an apostrophe. Taking one off always restores it.
FORMULA = r"^['\s]*[=+\-@\t\r]"


def check_output(path: Path, warehouse: Path) -> None:
    try:
        taken = path.exists() and not path.is_file()
    except OSError as error:
        raise refusal(str(path), f"cannot be written: {cause_of(error)}") from None
    if taken:
        raise refusal(str(path), "is a folder or a device; name a file")
    if Layout(warehouse).owns(path.resolve()):
        raise refusal(str(path), "is among the warehouse's own files; name another")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """It appears when it is complete, and until then any earlier file stays as it is."""
    final = path.resolve()
    staged = final.with_name(f".bmp-{os.getpid()}.part")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        file = staged.open("wb")
    except OSError as error:
        raise refusal(str(path), f"cannot be written: {cause_of(error)}") from None
    try:
        with file:
            yield file
        put_in_place(staged, final)
    except OSError as error:
        raise BmpError(f"Cannot write {path}: {cause_of(error)}") from error
    finally:
        staged.unlink(missing_ok=True)
