"""Where a copy goes. Either kind replaces a file in one step."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from bmp_core.base.errors import BmpError
from bmp_core.base.faults import refusal
from bmp_core.tables.sources.stores import is_url, open_store
from bmp_core.warehouse.errors import cause_of
from bmp_core.warehouse.layout import is_blocked, put_in_place, remove

if TYPE_CHECKING:
    from obstore.store import ObjectStore

_STAGED = ".bmp-part"  # Parquet readers pass over a name that starts with a dot


class Destination(Protocol):
    def sizes(self) -> dict[str, int]:
        """Of the files at most one folder deep."""

    def get(self, name: str) -> bytes: ...

    def put(self, name: str, data: bytes) -> None: ...

    def delete(self, name: str) -> None: ...


def full_name(place: str | Path, base: Path = Path()) -> str:
    """One spelling for each destination."""
    if is_url(str(place)):
        return str(place).rstrip("/")
    return str((base / Path(place).expanduser()).resolve())


@contextmanager
def open_destination(place: str) -> Iterator[Destination]:
    if is_url(place):
        if place.lower().startswith("http"):
            raise refusal(place, "a copy goes to a folder or an object store, such as s3://bucket/bmp")
        with open_store(place) as (store, key):
            yield _Bucket(store, key and f"{key}/")
        return
    try:
        if is_blocked(Path(place)):
            raise refusal(place, "a copy is a folder, and a file is in its way")
        yield _Folder(Path(place))
    except OSError as error:
        raise BmpError(f"Cannot write the copy {place}: {cause_of(error)}") from error


class _Folder:
    def __init__(self, root: Path) -> None:
        self._root = root

    def sizes(self) -> dict[str, int]:
        paths = (*self._root.glob("*"), *self._root.glob("*/*"))
        return {
            path.relative_to(self._root).as_posix(): path.stat().st_size for path in paths if path.is_file()
        }

    def get(self, name: str) -> bytes:
        return (self._root / name).read_bytes()

    def put(self, name: str, data: bytes) -> None:
        """Every file passes through the same place, so the next one overwrites what a kill left there."""
        self._root.mkdir(parents=True, exist_ok=True)
        (self._root / _STAGED).write_bytes(data)
        put_in_place(self._root / _STAGED, self._root / name)

    def delete(self, name: str) -> None:
        remove(self._root / name)


class _Bucket:
    def __init__(self, store: "ObjectStore", prefix: str) -> None:
        self._store, self._prefix = store, prefix

    def sizes(self) -> dict[str, int]:
        found = self._store.list(self._prefix or None).collect()
        return {item["path"].removeprefix(self._prefix): item["size"] for item in found}

    def get(self, name: str) -> bytes:
        return bytes(self._store.get(self._prefix + name).bytes())

    def put(self, name: str, data: bytes) -> None:
        # In one request where it fits, since an upload in pieces that is killed leaves them in the bucket.
        self._store.put(self._prefix + name, data, use_multipart=len(data) > 2**30)

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._store.delete(self._prefix + name)
