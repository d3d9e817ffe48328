"""One column over all the files of a table, with what its distinct texts mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.tables.cells import Cells, Codes
from bmp_core.tables.dates import Days, read_dates
from bmp_core.tables.numbers import Readings, read_flags, read_numbers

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
    """Every conversion is made once, by text, and file by file, since each file has its own habits."""

    def __init__(self, files: Sequence[Cells], date_order: str | None) -> None:
        self.cells = Cells.joined(files)
        self._ends = np.cumsum([0, *(len(cells.texts) for cells in files)])
        self._date_order = date_order

    def _files(self) -> list[Cells]:
        """Each file's texts, without rows."""
        texts, codes, typed = self.cells.texts, self.cells.codes[:0], self.cells.typed
        spans = zip(self._ends[:-1], self._ends[1:], strict=True)
        return [Cells(texts[start:stop], codes, typed[start:stop]) for start, stop in spans]

    @cached_property
    def labels(self) -> tuple[pa.Array, Codes]:
        """The distinct texts in the order of their first rows, and the position of each text among them."""
        distinct = pc.dictionary_encode(self.cells.texts)
        label = distinct.indices.to_numpy()
        rows = len(self.cells.codes)
        first_row = np.full(len(distinct.dictionary), rows, dtype=np.int32)
        np.minimum.at(first_row, label[self.cells.codes], np.arange(rows, dtype=np.int32))
        order = np.argsort(first_row, kind="stable")
        rank = np.empty(len(order), dtype=np.int32)
        rank[order] = np.arange(len(order))
        return distinct.dictionary.take(order), rank[label]

    @cached_property
    def readings(self) -> list[Readings]:
        return [read_numbers(cells) for cells in self._files()]

    @cached_property
    def currencies(self) -> Ints | None:
        """A number for each text's currency sign, and 0 for none. None if the column has at most one."""
        signs = pc.struct_field(pc.extract_regex(self.cells.texts, r"(?P<sign>\p{Sc})"), "sign")
        distinct = pc.dictionary_encode(signs)
        if len(distinct.dictionary) < 2:
            return None
        return np.asarray(distinct.indices.fill_null(-1).to_numpy() + 1, dtype=np.int64)

    @cached_property
    def flags(self) -> Floats:
        return read_flags(self.cells.texts)

    @cached_property
    def dates(self) -> tuple[Days, Bools]:
        days, twofold = zip(
            *(read_dates(file.texts, self._date_order) for file in self._files()), strict=True
        )
        return np.concatenate(days), np.concatenate(twofold)

    @cached_property
    def twofold_numbers(self) -> Bools:
        return np.concatenate([file.twofold for file in self.readings])

    def is_numeric(self, codes: Codes) -> bool:
        """Whether these cells are numbers or truth values. A slip in a few must not hide a feature."""
        numbers = np.concatenate([~np.isnan(file.point) | ~np.isnan(file.comma) for file in self.readings])
        # A lone letter counts only if nothing else is amiss: in a column of F and M, F is not false.
        flags = ~np.isnan(self.flags)
        words = flags & (pc.utf8_length(self.cells.texts).to_numpy() > 1)
        uses = np.bincount(codes, minlength=len(numbers))
        filled = uses[~self.cells.is_blank].sum()
        return bool(
            filled and (uses[numbers | flags].sum() == filled or 2 * uses[numbers | words].sum() >= filled)
        )
