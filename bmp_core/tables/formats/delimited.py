"""CSV and TSV. Python finds the header; Arrow reads the rest in blocks, and converts nothing."""

import csv
import io
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bmp_core.base import limits
from bmp_core.base.arrays import Bools
from bmp_core.base.errors import Fault
from bmp_core.base.faults import Faults, refusal
from bmp_core.tables.cells import Cells, Sheet, matches, to_numpy
from bmp_core.tables.formats.encoding import find_encoding
from bmp_core.tables.schema import SEARCHED_ROWS, Schema

SEPARATORS = ",;\t|"
BLOCK = 2**22
TEXT = pa.dictionary(pa.int32(), pa.string())
TOO_LONG = "the row has more cells than the header; quote any cell that holds the separator {!r}"
OPEN_QUOTE = "a quote opens here and swallows the rows below; close it, or double it"


@dataclass(frozen=True)
class Dialect:
    """What the top of a file tells about the rest."""

    separator: str
    header_row: int
    titles: int
    width: int  # the cells in most rows
    positions: dict[str, int]
    unread: tuple[str, ...]


def read_delimited(path: Path, name: str, schema: Schema, encoding: str | None, faults: Faults) -> Sheet:
    encoding = find_encoding(path, name, encoding, faults)
    try:
        with path.open(encoding="utf-8-sig" if encoding == "utf-8" else encoding, newline="") as file:
            top = file.read(BLOCK // 4)
        body = _BodyReader(name, _sniff(top, name, schema), faults)
        if len(top) < BLOCK // 4 and not top.endswith("\n"):  # Arrow cannot skip a header with no line end
            return body.read(pa.BufferReader(f"{top}\n".encode()), "utf-8")
        with pa.OSFile(bytes(path)) as stream:
            return body.read(stream, encoding)
    except (UnicodeError, pa.ArrowInvalid) as error:
        if isinstance(error, UnicodeError) or "invalid UTF8" in str(error):
            cause = f"the text is not valid {encoding}; save it as UTF-8, or set tables.encoding"
            raise refusal(name, cause) from None
        if "straddl" in str(error) and (line := _open_quote(path, encoding)):  # a cell longer than a block
            raise refusal(name, OPEN_QUOTE, line) from None
        raise refusal(name, f"cannot be read as CSV: {str(error).splitlines()[0]}") from None


def _open_quote(path: Path, encoding: str) -> int | None:
    with path.open(encoding=encoding, errors="replace") as file:
        return next((number for number, line in enumerate(file, 1) if line.count('"') % 2), None)


def _top_rows(top: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(top, newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an endless cell, which is reported when the body is read
        rows.extend(islice(reader, SEARCHED_ROWS))
    return rows or [[]]


def _sniff(top: str, name: str, schema: Schema) -> Dialect:
    if not top.strip():
        raise refusal(name, "the file is empty")
    tops = {separator: _top_rows(top, separator) for separator in SEPARATORS}
    separator = max(tops, key=lambda each: max(map(schema.likeness, tops[each])))
    rows = tops[separator]
    found = max(map(schema.likeness, rows))[0]
    if found < len(schema.required):
        spaced = _top_rows(top, " ")  # as R writes by default
        if max(map(schema.likeness, spaced))[0] == len(schema.required) and top.startswith('"'):
            separator, rows = " ", spaced
    header = schema.best_row(rows)
    if _has_row_names(rows[header], rows[header + 1 :], separator != "," or '\n"' in top):
        rows[header].insert(0, "")
    positions = schema.locate(rows[header], name, header + 1)
    widths = Counter(len(cells) for cells in rows[header:] if cells)
    width = max(widths.most_common(1)[0][0], max(positions.values()) + 1)
    unread = schema.unread(rows[header], positions.values())
    return Dialect(separator, header + 1, len(rows[header]), width, positions, unread)


def _has_row_names(titles: list[str], body: list[list[str]], plausible: bool) -> bool:
    """R's `write.table` numbers the rows, and gives that column no title.

    Between commas, the extra cell may as well come of a decimal comma, so there the numbers must be quoted.
    """
    rows = [cells for cells in body[:-1] or body if cells]  # the last may be cut short
    numbered = all(len(cells) == len(titles) + 1 and cells[0].isdecimal() for cells in rows)
    distinct = len({cells[0] for cells in rows}) == len(rows)
    return plausible and numbered and distinct and any(cells[-1] for cells in rows)


class _BodyReader:
    """The rows below the header, gathered block by block."""

    def __init__(self, name: str, dialect: Dialect, faults: Faults) -> None:
        self.name, self.dialect, self.faults = name, dialect, faults
        self.parts: dict[str, list[Cells]] = {column: [] for column in dialect.positions}
        # By block, three flags for each row: it has cells that are not wanted, too many, or an open quote.
        self.flags: list[Bools] = [np.zeros((3, 0), dtype=bool)]
        self.ragged: dict[int, str] = {}  # rows of an unusual width, by their place below the header

    def read(self, file: pa.NativeFile, encoding: str) -> Sheet:
        count = 0
        for batch in self._batches(file, encoding):
            self._add(batch.columns)
            count += batch.num_rows
            limits.check_limit(self.name, count, limits.TABLE_ROWS, "rows")
        places = np.arange(count + len(self.ragged), dtype=np.int32)
        if self.ragged:
            self._add_ragged()
            places = np.concatenate([np.delete(places, list(self.ragged)), places[list(self.ragged)]])
        has_more, too_long, open_quote = np.hstack(self.flags)
        sheet = Sheet(
            self.name,
            {column: Cells.joined(self.parts.pop(column)) for column in self.dialect.positions},
            places + np.int32(self.dialect.header_row + 1),
            has_more,
            self.dialect.separator == ";",
            self.dialect.unread,
        )
        return self._valid_rows(sheet, too_long, open_quote)

    def _batches(self, file: pa.NativeFile, encoding: str) -> pa.RecordBatchReader:
        def set_aside(row: arrow_csv.InvalidRow) -> str:
            self.ragged[row.number - self.dialect.header_row - 1] = row.text
            return "skip"

        names = [str(position) for position in range(self.dialect.width)]
        return arrow_csv.open_csv(
            file,
            arrow_csv.ReadOptions(
                column_names=names,
                skip_rows_after_names=self.dialect.header_row,
                block_size=BLOCK,
                encoding=encoding,
                use_threads=False,  # or the rows that are set aside come without their numbers
            ),
            arrow_csv.ParseOptions(
                delimiter=self.dialect.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,  # they count in the row numbers
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), strings_can_be_null=False),
        )

    def _add(self, columns: list[pa.DictionaryArray]) -> None:
        wanted = set(self.dialect.positions.values())
        self.flags.append(np.zeros((3, len(columns[0])), dtype=bool))
        has_more, too_long, open_quote = self.flags[-1]
        for position, column in enumerate(columns):
            if position not in wanted and len(column.dictionary) == 1 and not column[0].as_py():
                continue  # a spreadsheet may save thousands of these
            cells = Cells.of(_unquoted(column.dictionary), column.indices.to_numpy())
            open_quote |= self._holds_rows(column.dictionary)[cells.codes]
            if position in wanted:
                for name in (name for name, place in self.dialect.positions.items() if place == position):
                    self.parts[name].append(cells)
            elif position < self.dialect.titles:
                has_more |= ~cells.is_blank[cells.codes]
            else:
                too_long |= ~cells.is_blank[cells.codes]

    def _holds_rows(self, texts: pa.Array) -> Bools:
        """Texts that look less like an address of several lines than like the rows below a stray quote."""
        broken = to_numpy(pc.match_substring(texts, "\n")) | to_numpy(pc.match_substring(texts, "\r"))
        for index, text in zip(np.flatnonzero(broken), texts.filter(broken).to_pylist(), strict=True):
            separators = {line.count(self.dialect.separator) for line in text.splitlines()[1:]} - {0}
            never_closed = text.endswith(("\n", "\r"))
            broken[index] = self.dialect.width - 1 in separators or (never_closed and bool(separators))
        return broken

    def _add_ragged(self) -> None:
        """Short rows are filled up. What a long row has too much goes into one last cell."""
        width, separator = max(self.dialect.width, self.dialect.titles), self.dialect.separator
        ends_unread = self.dialect.titles - 1 not in self.dialect.positions.values()
        rows = []
        for text in self.ragged.values():
            cells = (_top_rows(text, separator)[0] or [text]) if '"' in text else text.split(separator)
            surplus = "".join(cells[width:])
            if ends_unread and len(cells) > width and cells[self.dialect.titles - 1].strip():
                surplus = "?"  # an empty last cell may have been pushed out by a stray separator
            rows.append([*cells[:width], *[""] * (width - len(cells)), surplus])
        self._add([pa.array(column, pa.string()).dictionary_encode() for column in zip(*rows, strict=True)])

    def _valid_rows(self, sheet: Sheet, too_long: Bools, open_quote: Bools) -> Sheet:
        """The rows in the file's order, without those that were cut into the wrong cells."""
        for wrong, cause in ((too_long, TOO_LONG.format(self.dialect.separator)), (open_quote, OPEN_QUOTE)):
            rows = np.sort(sheet.rows[wrong])
            self.faults.add_many(self.name, len(rows), (Fault(self.name, cause, int(row)) for row in rows))
        if not (self.ragged or too_long.any() or open_quote.any()):
            return sheet
        order = np.argsort(sheet.rows, kind="stable")
        return sheet.take(order[~(too_long | open_quote)[order]])


def _unquoted(texts: pa.Array) -> pa.Array:
    """Arrow takes a quote for text where a space follows the separator."""
    if not pc.any(pc.starts_with(texts, " ")).as_py():
        return texts
    inner = pc.replace_substring(pc.replace_substring_regex(texts, r'^ +"(.*)" *$', r"\1"), '""', '"')
    return pc.if_else(matches(texts, r' +".*" *'), inner, texts)
