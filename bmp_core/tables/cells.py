"""What every file format is read into: columns of text, each distinct text stored about once."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Ints

Codes = NDArray[np.int32]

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


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of one file. Row i holds `texts[codes[i]]`; a text may be there more than once."""

    texts: pa.Array
    codes: Codes
    typed: Bools  # by text: the file stored a number, so its point is a decimal point

    @classmethod
    def of(cls, texts: pa.Array, codes: Codes | None = None, typed: Bools | bool = False) -> "Cells":
        codes = np.arange(len(texts), dtype=np.int32) if codes is None else codes
        return cls(_clean(texts), codes, np.broadcast_to(typed, len(texts)))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        if len(parts) == 1:
            return parts[0]
        codes = np.empty(sum(len(part.codes) for part in parts), dtype=np.int32)
        row = shift = 0
        for part in parts:
            codes[row : row + len(part.codes)] = part.codes + shift
            row, shift = row + len(part.codes), shift + len(part.texts)
        texts = pa.concat_arrays([pa.array([], pa.large_string()), *(part.texts for part in parts)])
        return cls(texts, codes, np.concatenate([np.zeros(0, dtype=bool), *(part.typed for part in parts)]))

    @cached_property
    def is_blank(self) -> Bools:
        """By text."""
        return to_numpy(pc.equal(self.texts, ""))

    def text(self, row: int) -> str:
        return str(self.texts[int(self.codes[row])].as_py())

    def take(self, rows: Ints | Bools) -> "Cells":
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class Sheet:
    """The wanted columns of one file, below its header."""

    name: str
    columns: dict[str, Cells]
    rows: Codes  # each row's number, as an editor or a spreadsheet counts it
    has_more: Bools  # by row: something stands in a column that is not wanted
    semicolons: bool = False  # the separator of the countries that write a decimal comma

    def take(self, rows: Ints | Bools) -> "Sheet":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows], has_more=self.has_more[rows])
