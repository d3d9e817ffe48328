"""The example campaigns, and writing one where nothing of the user's can be lost."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.campaign.synthetic.shop import Shop
from bmp_core.campaign.synthetic.site import Site
from bmp_core.campaign.synthetic.trial import Trial
from bmp_core.estimation.purchases.panels import panel_csv

PACKAGED = Path(__file__).parents[1] / "_examples"
# A wheel carries the examples inside the package, and a checkout beside it.
EXAMPLES = PACKAGED if PACKAGED.is_dir() else Path(__file__).parents[2] / "data"


def example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/campaign.toml"))


def write_example(name: str, folder: Path) -> None:
    """Write an example's settings and tables, all of them or none."""
    if name not in example_names():
        raise refusal("--example", f"there is no example {quoted(name)}; there are {listed(example_names())}")
    _create(folder, _files_in(EXAMPLES / name) | _made_for(name))


@contextmanager
def draft_of(folder: Path) -> Iterator[Path]:
    """A scratch folder, whose files go to `folder` once all of them are written."""
    with tempfile.TemporaryDirectory() as draft:
        yield Path(draft)
        _create(folder, _files_in(Path(draft)))


def _made_for(name: str) -> dict[str, bytes]:
    """The tables that are not kept in the package."""
    match name:
        case "cracker":
            return {"purchases.csv": panel_csv("Cracker").encode()}
        case "orders":
            tables = {"orders": Shop().lines(customers=600, orders=20)}
        case "responses":
            tables = {"responses": Trial().responses(people=12_000)}
        case "events":
            tables = dict(zip(("events", "shown"), Site().log(customers=3_000, visits=3), strict=True))
        case _:
            tables = {}
    return {f"synthetic-{key}.csv": _as_csv(table) for key, table in tables.items()}


def _as_csv(table: pa.Table) -> bytes:
    file = io.BytesIO()
    csv.write_csv(table, file, csv.WriteOptions(quoting_style="none", quoting_header="none"))
    return file.getvalue()


def _files_in(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}


def _create(folder: Path, files: dict[str, bytes]) -> None:
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise refusal(
            str(folder), f"already holds {listed(taken)}, so nothing was written; name a new folder"
        )
    try:
        with ExitStack() as undo:
            for level in reversed([folder, *folder.parents]):
                if not level.is_dir():
                    level.mkdir()
                    undo.callback(_remove_if_empty, level)
            for name, content in files.items():
                with (folder / name).open("xb") as file:
                    undo.callback((folder / name).unlink)
                    file.write(content)
            undo.pop_all()
    except FileExistsError as error:
        raise refusal(str(folder), f"the file {quoted(error.filename)} is in the way") from None
    except OSError as error:
        raise refusal(str(folder), f"cannot be written: {error.strerror}") from None


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
