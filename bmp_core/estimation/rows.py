"""What the readers of every kind of data share. The order of a table's rows leaves no trace."""

import os
import tempfile
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats, Hashes, Ints
from bmp_core.base.faults import refusal
from bmp_core.base.limits import MONEY
from bmp_core.tables import UNKNOWN, Labels, Table

Columns = dict[str, NDArray[Any]]

# Beyond this memory DuckDB works on disk. Each thread needs a share of it.
_LIMITS: dict[str, Any] = {"memory_limit": "800MB", "threads": min(4, os.cpu_count() or 1)}


@dataclass(frozen=True, eq=False)
class Rows:
    """A record in which the last axis of every array runs over the same rows."""

    def take(self, rows: Bools | Ints) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        taken = {
            name: value.take(index, -1) for name, value in values.items() if isinstance(value, np.ndarray)
        }
        return replace(self, **taken)


def select(query: str, **tables: Mapping[str, NDArray[Any]]) -> Columns:
    """The result of a DuckDB query on arrays, which are not copied. It may hold no null."""
    import duckdb  # slow to import, and a campaign with no raw data needs none

    with (
        tempfile.TemporaryDirectory() as scratch,
        duckdb.connect(config=_LIMITS | {"temp_directory": scratch}) as connection,
    ):
        connection.execute("set enable_progress_bar = false")
        for name, columns in tables.items():
            connection.register(name, pa.table(dict(columns)))
        return dict(connection.execute(query).fetchnumpy())


def sorted_labels(labels: Labels) -> tuple[tuple[str, ...], Ints]:
    """The labels in sorted order, and each row's position among them."""
    order = pc.sort_indices(labels.values).to_numpy()
    return tuple(labels.values.take(order).to_pylist()), np.append(np.argsort(order), UNKNOWN)[labels.codes]


def only_used(names: Sequence[str], codes: Ints) -> tuple[tuple[str, ...], Ints]:
    """The labels that the codes refer to, and the codes as positions among those."""
    used = np.bincount(codes, minlength=len(names)) > 0
    return tuple(names[code] for code in np.flatnonzero(used).tolist()), (np.cumsum(used) - 1)[codes]


def run_starts(*keys: NDArray[np.generic]) -> Bools:
    """The first row of each run of rows with equal keys."""
    first = np.zeros(len(keys[0]), dtype=bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def one_of(table: Table, first: str, second: str, meaning: str) -> str:
    """The first of two columns that the table has."""
    if first not in table and second not in table:
        raise refusal(table.name, f"the header lacks {first!r} or {second!r}: {meaning}")
    return first if first in table else second


def amounts(table: Table, column: str, *, blank: float | None = None) -> Floats:
    """Sums of money that were offered."""
    values = table.numbers(column, blank=blank)
    cause = f"is not between 0 and {MONEY:g}"
    table.reject((values < 0) | (values > MONEY), lambda row: f"{column} {table.cell(column, row)} {cause}")
    return values


def free_name(name: str, taken: Collection[str]) -> str:
    """A name of ours, in brackets where the data already use it."""
    return free_name(f"({name})", taken) if name in {each.casefold() for each in taken} else name


def stable_hashes(names: Sequence[str]) -> Hashes:
    """A number for each label that is as good as random, and the same every night."""
    return mix_bits(np.fromiter((zlib.crc32(name.encode()) for name in names), np.uint64, len(names)))


def mix_bits(numbers: Hashes) -> Hashes:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers


def hash_sample(hashes: Hashes, sizes: Ints | Floats, most: float) -> Bools:
    """The customers with the lowest hashes, until their sizes reach `most`. It changes little overnight."""
    order = np.argsort(hashes, kind="stable")
    drawn = np.empty(len(hashes), dtype=bool)
    drawn[order] = np.cumsum(sizes[order]) - sizes[order] < most
    return drawn


def usage(place: str, things: str, total: int, unused: Mapping[str, int]) -> str:
    """How many rows were used, and why the others were not."""
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in unused.items() if count)
    used = f"{place}: {total - sum(unused.values()):,} of {total:,} {things} were used."
    return f"{used} Not used: {reasons}." if reasons else used
