"""A warehouse's copies. It remembers them, so that what is withdrawn or forgotten leaves them too."""

import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bmp_core.base.errors import BmpError
from bmp_core.base.faults import refusal
from bmp_core.base.text import printable
from bmp_core.warehouse.copy.destinations import open_destination
from bmp_core.warehouse.copy.sync import Changes, Sync
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.layout import put_in_place
from bmp_core.warehouse.warehouse import Warehouse
from bmp_core.warehouse.writing import LOCK_SECONDS

logger = logging.getLogger(__name__)


class CopyError(BmpError):
    """The warehouse has changed, and a copy has not followed."""


def copy_views(warehouse: Warehouse, place: str) -> Changes:
    """Bring the copy at a destination's full name up to date."""
    if warehouse.layout.owns(Path(place)) or Path(place) == warehouse.folder:
        raise refusal(place, "is among the warehouse's own files; name another folder")
    warehouse.ledger().require_runs()
    with _copy_lock(warehouse) as writable, open_destination(place) as destination:
        sync = Sync(warehouse.ledger(), destination, place)
        if not writable:
            logger.warning("The warehouse is read-only, so it cannot remember this copy for `bmp forget`.")
        elif (known := known_copies(warehouse)).get(place) != str(warehouse.folder):
            _remember(warehouse, known | {place: str(warehouse.folder)})
        return sync.run()


def is_copied(warehouse: Warehouse, place: str) -> bool:
    ledger = warehouse.ledger()
    with open_destination(place) as destination:
        return not (ledger.head and Sync(ledger, destination, place).is_needed)


def refresh_copies(warehouse: Warehouse) -> list[str]:
    """Update every known copy, and name them. One that fails does not stop the others."""
    done, failures = [], []
    with _copy_lock(warehouse):
        for place, folder in known_copies(warehouse).items():
            try:
                if folder != str(warehouse.folder):  # this may be a trial on a duplicate of the warehouse
                    raise BmpError(f"it was made when the warehouse was at {folder}")
                with open_destination(place) as destination:
                    if not (sync := Sync(warehouse.ledger(), destination, place)).exists:
                        raise BmpError("it is not there")
                    sync.run()
                done.append(place)
            except BmpError as error:
                failures.append(printable(f"The copy {place} is out of date: {error}"))
    if failures:
        advice = "`bmp copy DESTINATION` brings a copy up to date, and with --stop it is no longer kept so."
        raise CopyError("\n".join([*failures, advice]))
    return done


def stop_copying(warehouse: Warehouse, place: str) -> None:
    warehouse.ledger().require_runs()
    with _copy_lock(warehouse):
        known = known_copies(warehouse)
        if known.pop(place, None) is None:
            raise refusal(place, "the warehouse knows of no such copy")
        _remember(warehouse, known)


def known_copies(warehouse: Warehouse) -> dict[str, str]:
    """Each destination, with the warehouse's folder when it was copied there."""
    path = warehouse.layout.copies
    try:
        with warehouse.errors("read"):
            return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (ValueError, TypeError):
        raise WarehouseError(f"{path} is damaged. Delete it, and run `bmp copy` for each copy.") from None


def _remember(warehouse: Warehouse, known: dict[str, str]) -> None:
    with warehouse.errors("write to"):
        staged = warehouse.layout.copies.with_name(".bmp-copies")
        staged.write_text(json.dumps(known, indent=1) + "\n")
        put_in_place(staged, warehouse.layout.copies)


@contextmanager
def _copy_lock(warehouse: Warehouse) -> Iterator[bool]:
    """Copies take turns, or an older version could finish last. It is not the lock that publishing needs."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(warehouse.layout.copy_lock, timeout=4 * LOCK_SECONDS))
            writable = True
        except Timeout:
            raise WarehouseError(f"Another process has not stopped copying {warehouse.folder}.") from None
        except OSError:
            writable = False
        yield writable
