"""Numbers and truth values, as people spell them.

Each text is read twice, with a decimal point and with a decimal comma. Most texts have one meaning.
One such as `1,234` has two, and takes the mark that the texts around it use.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Floats
from bmp_core.tables.cells import Cells, matches, to_numpy

PLAIN = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
POINT_OR_THOUSANDS = r"-?[1-9]\d{0,2}\.\d{3}"
CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|KRW|TRY|SGD|HKD"
CURRENCY = rf"(?:US|CA|AU|NZ|HK|[ACRS])?[$£¥€₩₪₫₱₴₹₺₽฿]|{CODES}|kr\.?|Fr\.|zł|Kč|Ft|円|元"
LOOKALIKES = {
    "[\u2212\u2012\u2013\u2010\u2011\uff0d]": "-",
    "[\xa0\u2007\u2009\u202f\u2019']": " ",
    "\uff0e": ".",
    "\uff0c": ",",
    "\uff05": "%",
    "\uffe5": "¥",
    **{chr(0xFF10 + digit): str(digit) for digit in range(10)},
}
# An amount's format, with # for its digits and ¤ for its currency.
POSITIVE = r"\+?¤?#|¤\+#|\+?#[¤%]"
NEGATIVE = r"-¤?#|¤-#|-#[¤%]|¤?#-|#[¤%]-|#-¤|\((¤?#|#[¤%])\)|¤\(#\)|\(#\)[¤%]"
# A dash alone may as well be a missing value.
ACCOUNTING_ZERO = rf"({CURRENCY}) *[-\x{{2013}}\x{{2014}}]|[-\x{{2013}}\x{{2014}}] *({CURRENCY})"
DIGITS = r"[.,]?\d(?:[\d., ]*\d)?(?:[eE][-+]?\d+)?"
TRUE = "true|t|yes|y|on|wahr|ja|vrai|oui|verdadero|sí|si"
FALSE = "false|f|no|n|off|falsch|nein|faux|non|falso"


@dataclass(frozen=True, eq=False)
class NumberReadings:
    """What each text means with either decimal mark; NaN where it means nothing."""

    point: Floats
    comma: Floats
    suspect: Bools  # money, in which three decimals are rarer than thousands

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some text cannot do without."""
        by_point, by_comma = ~np.isnan(self.point), ~np.isnan(self.comma)
        needs = {".": by_point & ~by_comma, ",": by_comma & ~by_point}
        return {mark for mark, texts in needs.items() if texts.any()}

    @property
    def ambiguous(self) -> Bools:
        return (self.point < self.comma) | (self.point > self.comma)


def read_numbers(cells: Cells) -> NumberReadings:
    suspect = np.zeros(len(cells.values), dtype=bool)
    if not cells.is_text:
        stored = stored_numbers(cells)
        return NumberReadings(stored, stored, suspect)
    point, comma = np.full((2, len(cells.texts)), np.nan)
    plain = matches(cells.texts, PLAIN)
    point[plain] = cells.texts.filter(plain).cast(pa.float64()).to_numpy()
    same = plain & (cells.typed | ~to_numpy(pc.match_substring(cells.texts, ".")))
    comma[same] = point[same]
    thousands = ~same & matches(cells.texts, POINT_OR_THOUSANDS)
    comma[thousands] = np.round(point[thousands] * 1000)
    formatted = ~plain & to_numpy(pc.match_substring_regex(cells.texts, r"\p{Nd}"))
    if formatted.any():
        point[formatted], comma[formatted], suspect[formatted] = _read_formatted(
            cells.texts.filter(formatted)
        )
    if len(rest := np.flatnonzero(~plain & ~formatted)):
        zeros = rest[matches(cells.texts.take(rest), ACCOUNTING_ZERO)]
        point[zeros] = comma[zeros] = 0.0
    return NumberReadings(point, comma, suspect)


def stored_numbers(cells: Cells) -> Floats:
    """Of cells that are not text; NaN where they are no finite numbers."""
    if pa.types.is_temporal(cells.values.type):
        return np.full(len(cells.values), np.nan)
    values = cells.values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values + 0.0, np.nan)  # the sum makes -0.0 a plain zero


def resolve_decimal_mark(
    columns: Sequence[NumberReadings], decimal: str | None, semicolons: bool
) -> list[Floats]:
    """One value for each text of these columns of one file; NaN where it has none, or still two."""
    marks = set().union(*(column.marks for column in columns))
    mark = next(iter(marks)) if len(marks) == 1 else decimal
    resolved = []
    for column in columns:
        first, second = (column.comma, column.point) if mark == "," else (column.point, column.comma)
        values = np.where(np.isnan(first), second, first)
        if mark is None:
            # With no sign of decimal commas anywhere, 1.234 is what any program means by it.
            ordinary = (np.abs(column.point) < np.abs(column.comma)) & ~column.suspect
            values[column.ambiguous & (~ordinary | semicolons | bool(marks))] = np.nan
        resolved.append(values)
    return resolved


def read_flags(cells: Cells) -> Floats:
    """1 for a word that means true, 0 for one that means false, and NaN otherwise."""
    if not cells.is_text:
        return np.full(len(cells.values), np.nan)
    true, false = matches(cells.texts, f"(?i){TRUE}"), matches(cells.texts, f"(?i){FALSE}")
    return np.where(true | false, true, np.nan)


def _read_formatted(texts: pa.Array) -> tuple[Floats, Floats, Bools]:
    """Texts with signs, brackets, currencies, per cent or separators."""
    if pc.any(pc.match_substring_regex(texts, "|".join(LOOKALIKES))).as_py():
        for lookalike, plain in LOOKALIKES.items():
            texts = pc.replace_substring_regex(texts, lookalike, plain)
    digits = pc.struct_field(pc.extract_regex(texts, f"(?P<digits>{DIGITS})"), "digits").fill_null("")
    # A column has few formats, however many numbers it has.
    formats = pc.dictionary_encode(pc.replace_substring_regex(texts, DIGITS, "#"))
    format_ = pc.replace_substring(pc.replace_substring_regex(formats.dictionary, CURRENCY, "¤"), " ", "")
    format_of = formats.indices.to_numpy()
    sign = np.select([matches(format_, POSITIVE), matches(format_, NEGATIVE)], [1.0, -1.0], np.nan)[format_of]
    sign[to_numpy(pc.match_substring(texts, "#"))] = np.nan
    per_cent, money = (to_numpy(pc.match_substring(format_, mark))[format_of] for mark in "%¤")
    return sign * _value(digits, ".", ",", per_cent), sign * _value(digits, ",", ".", per_cent), money


def _value(digits: pa.Array, decimal: str, group: str, per_cent: Bools) -> Floats:
    grouped = rf"[1-9]\d{{0,2}}(([{group}]\d{{3}})+|( \d{{3}})+)|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    number = rf"(\d*|{grouped})([{decimal}]\d+)?"
    valid = matches(digits, rf"{number}([eE][-+]?\d+)?") & ~matches(digits, "")
    valid &= ~per_cent | matches(digits, number)
    bare = pc.replace_substring(pc.replace_substring(digits.filter(valid), group, ""), " ", "")
    bare = pc.replace_substring(bare, decimal, ".")
    if per_cent.any():
        # Shifting the point in the text makes 7% the very same float as 0.07.
        bare = pc.if_else(per_cent[valid], pc.replace_substring_regex(bare, "^(.+)$", r"\1e-2"), bare)
    values = np.full(len(digits), np.nan)
    values[valid] = bare.cast(pa.float64()).to_numpy()
    return values
