"""One column over all the files of a table, with what its distinct values mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.tables.cells import Cells, Codes, as_text, joined_codes
from bmp_core.tables.dates import Timestamps, read_timestamps
from bmp_core.tables.numbers import NumberReadings, read_flags, read_numbers

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Labels:
    """The distinct labels of some rows, in the order in which the table first names them."""

    values: pa.Array
    codes: Ints  # by row; UNKNOWN where the cell is empty

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values.to_pylist())

    def name(self, row: int) -> str:
        return str(self.values[int(self.codes[row])].as_py())

    def positions_in(self, names: Sequence[str]) -> Ints:
        """Each row's position in `names`; UNKNOWN where its label is not there."""
        found = pc.index_in(self.values, pa.array(names, pa.large_string())).fill_null(UNKNOWN)
        return np.append(found.to_numpy().astype(np.int64), UNKNOWN)[self.codes]


class Column:
    """Every conversion is made once, by value, and file by file, since each file has its own habits."""

    def __init__(self, files: Sequence[Cells], date_order: str | None, zone: ZoneInfo | None) -> None:
        self._files = files
        self._ends = np.cumsum([0, *(len(cells.values) for cells in files)])
        self._date_order, self._zone = date_order, zone
        self.codes = joined_codes(files)  # by row: its position among the values of all files

    def text(self, row: int) -> str:
        code = int(self.codes[row])
        file = int(np.searchsorted(self._ends, code, side="right")) - 1
        return self._files[file].text_of(code - self._ends[file])

    def texts(self) -> pa.Array:
        return _joined_arrays([cells.texts for cells in self._files])

    @cached_property
    def is_blank(self) -> Bools:
        return joined([cells.is_blank for cells in self._files])

    @cached_property
    def labels(self) -> tuple[pa.Array, Codes]:
        """The distinct texts in the order of their first rows, and the position of each value among them."""
        distinct, label = self._distinct()
        rows = len(self.codes)
        first_row = np.full(len(distinct), rows, dtype=np.int32)
        np.minimum.at(first_row, label[self.codes], np.arange(rows, dtype=np.int32))
        order = np.argsort(first_row, kind="stable")
        rank = np.empty(len(order), dtype=np.int32)
        rank[order] = np.arange(len(order))
        return as_text(distinct.take(order)), rank[label]

    def _distinct(self) -> tuple[pa.Array, Codes]:
        values = [cells.values for cells in self._files]
        if all(part.type == pa.int64() and not part.null_count for part in values):
            # Sorting millions of ids takes a fraction of the time and memory of hashing their texts.
            numbers, position = np.unique(joined([part.to_numpy() for part in values]), return_inverse=True)
            return pa.array(numbers), position.astype(np.int32)
        encoded = pc.dictionary_encode(self.texts())
        pa.default_memory_pool().release_unused()
        return encoded.dictionary, encoded.indices.to_numpy()

    @cached_property
    def readings(self) -> list[NumberReadings]:
        return [cells.converted(read_numbers) for cells in self._files]

    @cached_property
    def currencies(self) -> Ints | None:
        """A number for each value's currency sign, and 0 for none. None if the column has at most one."""
        signs = [cells.converted(_currency_signs) for cells in self._files]
        distinct = pc.dictionary_encode(_joined_arrays(signs))
        if len(distinct.dictionary) < 2:
            return None
        return np.asarray(distinct.indices.fill_null(-1).to_numpy() + 1, dtype=np.int64)

    @cached_property
    def flags(self) -> Floats:
        return joined([cells.converted(read_flags) for cells in self._files])

    @cached_property
    def timestamps(self) -> Timestamps:
        files = [cells.converted(read_timestamps, self._date_order, self._zone) for cells in self._files]
        return Timestamps(*map(joined, zip(*files, strict=True)))

    @cached_property
    def ambiguous_numbers(self) -> Bools:
        return joined([file.ambiguous for file in self.readings])

    def is_numeric(self, codes: Codes) -> bool:
        """Whether these cells are numbers or truth values. A slip in a few must not hide a feature."""
        numbers = joined([~np.isnan(file.point) | ~np.isnan(file.comma) for file in self.readings])
        # A lone letter counts only if nothing else is amiss: in a column of F and M, F is not false.
        flags = ~np.isnan(self.flags)
        words = flags & (pc.utf8_length(self.texts()).to_numpy() > 1) if flags.any() else flags
        uses = np.bincount(codes, minlength=len(numbers))
        filled = uses[~self.is_blank].sum()
        return bool(
            filled and (uses[numbers | flags].sum() == filled or 2 * uses[numbers | words].sum() >= filled)
        )


def joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """With no copy of a lone part, which may be large."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _joined_arrays(parts: list[pa.Array]) -> pa.Array:
    return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)


def _currency_signs(cells: Cells) -> pa.Array:
    if not cells.is_text:
        return pa.nulls(len(cells.values), pa.large_string())
    return pc.struct_field(pc.extract_regex(cells.values, r"(?P<sign>\p{Sc})"), "sign")
