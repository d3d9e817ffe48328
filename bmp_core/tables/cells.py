"""What every file format is read into: columns of cells, each distinct value stored about once."""

import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Ints

Codes = NDArray[np.int32]
Value = TypeVar("Value")

PADDING = " \t\r\n\v\f\0\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def to_numpy(flags: pa.Array) -> Bools:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))


def matches(texts: pa.Array, pattern: str) -> Bools:
    return to_numpy(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def clean_label(text: str) -> str:
    """Text without what nobody can see: padding, and how an accent, a space or a line end is stored."""
    return unicodedata.normalize("NFC", text.strip(PADDING)).replace("\r\n", "\n").replace("\xa0", " ")


def _clean(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim(texts.cast(pa.large_string()).fill_null(""), PADDING)
    unusual = ~to_numpy(pc.string_is_ascii(texts)) | to_numpy(pc.match_substring(texts, "\r"))
    if not unusual.any():
        return texts
    cleaned = [clean_label(text) for text in texts.filter(unusual).to_pylist()]
    return pc.replace_with_mask(texts, pa.array(unusual), pa.array(cleaned, pa.large_string()))


def as_text(values: pa.Array) -> pa.Array:
    """Stored values as a CSV file would hold them."""
    texts = values.cast(pa.large_string())
    if pa.types.is_floating(values.type):
        # A column of labels with one gap is often saved as floats, and 12345678901.0 is no 1.2345678901e+10.
        values = values.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
        texts = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.large_string()), texts)
    return texts.fill_null("")


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of one file. Row i holds `values[codes[i]]`; a value may be there more than once."""

    values: pa.Array  # texts; or whole numbers, floats, dates or timestamps, as the file stored them
    codes: Codes
    typed: Bools  # by value: the file stored a number, so its point is a decimal point
    _converted: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, texts: pa.Array, codes: Codes | None = None, typed: Bools | bool = False) -> "Cells":
        codes = np.arange(len(texts), dtype=np.int32) if codes is None else codes
        return cls(_clean(texts), codes, np.broadcast_to(typed, len(texts)))

    @classmethod
    def stored(cls, values: pa.Array, codes: Codes, is_decimal: bool = False) -> "Cells":
        kind = values.type
        if pa.types.is_integer(kind) and kind != pa.uint64():
            values = values.cast(pa.int64())
        # A float32 means its shortest text, 1.234, and not the float64 that is nearest to it.
        if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or kind in (pa.float64(), pa.date32()):
            return cls(values, codes, np.broadcast_to(kind == pa.float64(), len(values)))
        if is_decimal or pa.types.is_decimal(kind):
            return cls.of(pc.replace_substring_regex(as_text(values), r"\.0+$", ""), codes, True)
        return cls.of(as_text(values), codes, pa.types.is_floating(kind))

    @classmethod
    def constant(cls, text: str, rows: int) -> "Cells":
        values = pa.array([clean_label(text)], pa.large_string())
        return cls(values, np.zeros(rows, dtype=np.int32), np.zeros(1, dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Of parts that store the same type."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.of(pa.array([], pa.large_string()))
        values = pa.concat_arrays([part.values for part in parts])
        return cls(values, joined_codes(parts), np.concatenate([part.typed for part in parts]))

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == pa.large_string())

    @property
    def texts(self) -> pa.Array:
        return self.values if self.is_text else as_text(self.values)

    @property
    def is_blank(self) -> Bools:
        """By value."""
        return self.converted(_blanks)

    def converted(self, convert: Callable[..., Value], *options: Hashable) -> Value:
        """`convert(self, *options)`, made once: a file may serve in the tables of many days."""
        if (convert, options) not in self._converted:
            self._converted[convert, options] = convert(self, *options)
        return cast(Value, self._converted[convert, options])

    def text(self, row: int) -> str:
        return self.text_of(int(self.codes[row]))

    def text_of(self, code: int) -> str:
        return str(as_text(self.values.slice(code, 1))[0].as_py())

    def take(self, rows: Ints | Bools) -> "Cells":
        return replace(self, codes=self.codes[rows])


def _blanks(cells: Cells) -> Bools:
    return to_numpy(pc.equal(cells.values, "") if cells.is_text else cells.values.is_null())


def joined_codes(parts: Sequence[Cells]) -> Codes:
    """Each row's position among the values of all parts."""
    if len(parts) == 1:
        return parts[0].codes
    codes = np.empty(sum(len(part.codes) for part in parts), dtype=np.int32)
    row = shift = 0
    for part in parts:
        codes[row : row + len(part.codes)] = part.codes + shift
        row, shift = row + len(part.codes), shift + len(part.values)
    return codes


@dataclass(frozen=True, eq=False)
class Sheet:
    """The wanted columns of one file, below its header."""

    name: str
    columns: dict[str, Cells]
    rows: Codes  # each row's number, as an editor or a spreadsheet counts it
    has_more: Bools  # by row: something stands in a column that is not wanted
    semicolons: bool = False  # the separator of the countries that write a decimal comma
    unread: tuple[str, ...] = ()  # the titles of the columns that are not wanted
    from_folders: dict[str, str] = field(default_factory=dict)  # the key of the partition that fills a column
    why_blank: dict[tuple[str, int], str] = field(default_factory=dict)  # by column and row, if not empty

    def take(self, rows: Ints | Bools) -> "Sheet":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows], has_more=self.has_more[rows])
