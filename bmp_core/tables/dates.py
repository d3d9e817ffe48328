"""Dates, as people spell them. As with numbers, a text with two meanings follows those around it."""

import re
import unicodedata
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools

Days = NDArray[np.datetime64]

AS_OF = "as_of"  # the column that dates snapshots
MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
WEEKDAY = r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[., ]*"
SERIAL_ZERO = date(1899, 12, 30)  # from which spreadsheets count days


def read_dates(texts: pa.Array, order: str | None) -> tuple[Days, Bools]:
    """Each text's day, NaT where it has none; and the texts that have none because they have two."""
    days = pc.dictionary_encode(texts)
    readings = [_readings(text) for text in days.dictionary.to_pylist()]
    dmy, mdy = np.array(readings, dtype="datetime64[D]").reshape(-1, 2).T
    needs = {"dmy": ~np.isnat(dmy) & np.isnat(mdy), "mdy": np.isnat(dmy) & ~np.isnat(mdy)}
    orders = [name for name, needing in needs.items() if needing.any()]
    dotted = np.array(["." in text for text in days.dictionary.to_pylist()], dtype=bool)
    order = orders[0] if len(orders) == 1 else order
    first, second = (mdy, dmy) if order == "mdy" else (dmy, mdy)
    settled = first.copy()
    settled[np.isnat(first)] = second[np.isnat(first)]
    # Those who write 01.02.2026 put the day first.
    twofold = (dmy != mdy) & ~np.isnat(dmy) & ~np.isnat(mdy) & (order is None) & (~dotted | bool(orders))
    settled[twofold] = np.datetime64("NaT", "D")
    codes = days.indices.to_numpy()
    return settled[codes], twofold[codes]


def _readings(text: str) -> tuple[date | None, date | None]:
    """The date if days come before months, and if months come before days."""
    text = re.sub(WEEKDAY, "", unicodedata.normalize("NFKC", text).casefold())
    if found := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?", text):
        first, _, second, year = found.groups()
        return _day(year, second, first), _day(year, first, second)
    day = _plain_day(text)
    return day, day


def _plain_day(text: str) -> date | None:
    for year_first in (r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", r"(\d{4})(\d\d)(\d\d)"):
        if found := re.fullmatch(year_first, text):
            return _day(*found.groups())
    if found := re.fullmatch(r"([2-6]\d{4})([.,]\d+)?", text):
        return SERIAL_ZERO + timedelta(int(found[1]))
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "", text))
    numbers = [word for word in words if word.isdecimal()]
    months = [_month(word) for word in words if not word.isdecimal()]
    if len(numbers) != 2 or len(months) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _day(year, months[0], day)


def _month(word: str) -> int:
    """The month that a name or its first letters can only mean; 0 if none."""
    months = {
        number for names in MONTHS for number, name in enumerate(names.split(), 1) if name.startswith(word)
    }
    return months.pop() if len(months) == 1 and len(word) >= 3 else 0


def _day(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
