"""Dates and times as people spell them: each as an instant, and as the day on which it counts.

A value that names its zone counts on its day in the campaign's zone. Any other is in that zone already.
With no campaign, every day is the one written. As with numbers, a text with two meanings, such as
01/02/2026, follows those around it.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats
from bmp_core.tables.cells import Cells, matches, to_numpy
from bmp_core.tables.numbers import stored_numbers

Days = NDArray[np.datetime64]
Instants = NDArray[np.datetime64]  # in microseconds

AS_OF = "as_of"  # the column that dates snapshots
TIMESTAMP = (
    r"(?is)^(?P<day>.*?)(?:(?:T|,? +(?:at +)?)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? *(?:(?P<half>[ap])\.?m\b\.?)? *(?P<zone>.*))?$"
)
UNIX = r"1\d{9}(\.\d+)?|1\d{12}(\d{3}){0,2}"  # seconds down to nanoseconds, from 2001 to 2033
# By hours east of Greenwich. A name with several meanings, such as CST or IST, must be the campaign zone's.
ZONE_NAMES = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "MDT", -5: "EST CDT", -4: "EDT", -3: "BRT",
    0: "Z UT UTC GMT WET", 1: "WEST BST CET MEZ", 2: "CEST MESZ EET SAST", 3: "EEST MSK", 8: "SGT HKT AWST",
    9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
}  # fmt: skip
MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
WEEKDAY = r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[., ]*"
SERIAL_ZERO = date(1899, 12, 30)  # from which spreadsheets count days
_BLOCK = 2**19
_QUARTER = 15 * 60 * 10**6  # clocks change on a quarter of an hour
_NEVER = np.datetime64("NaT", "us")


class Ambiguity(IntEnum):
    NONE = 0
    ORDER = 1  # of the day and the month
    ZONE = 2


class Timestamps(NamedTuple):
    """By value; NaT where it has no meaning, or several."""

    instants: Instants  # in UTC
    days: Days
    ambiguities: NDArray[np.int8]


def read_timestamps(cells: Cells, order: str | None, zone: ZoneInfo | None) -> Timestamps:
    values = _iso(cells.values, zone) if cells.is_text else cells.values
    certain = np.zeros(len(values), dtype=np.int8)
    if pa.types.is_temporal(values.type):
        own = getattr(values.type, "tz", None)
        stamps = values.cast(pa.timestamp("us", own), safe=False).to_numpy(zero_copy_only=False)
        if own:
            return Timestamps(stamps, _days_in(stamps, zone or _zone(own, None)), certain)
        return Timestamps(_to_utc(stamps, zone), stamps.astype("datetime64[D]"), certain)
    if not cells.is_text and not ((numbers := stored_numbers(cells)) < 1e9).any():
        instants = _from_unix(numbers)
        return Timestamps(instants, _days_in(instants, zone), certain)
    return _read_texts(cells.texts, order, zone)


def read_days(texts: Sequence[str], order: str | None = None, zone: ZoneInfo | None = None) -> Days:
    """Of a few texts that are no column, such as the names of folders."""
    return read_timestamps(Cells.of(pa.array(texts)), order, zone).days


def _iso(texts: pa.Array, zone: ZoneInfo | None) -> pa.Array:
    """As timestamps if all are ISO 8601, which Arrow reads many times faster; else as they are."""

    def plain(some: pa.Array) -> pa.Array:
        return pc.if_else(pc.equal(some, ""), None, some).cast(pa.timestamp("us"))

    def zoned(some: pa.Array) -> pa.Array:
        for spaced, tight in ((" UTC", "Z"), (" +", "+"), (" -", "-")):
            some = pc.replace_substring(some, spaced, tight)
        return pc.if_else(pc.equal(some, ""), None, some).cast(pa.timestamp("us", "UTC"))

    for read in (plain, zoned) if zone else (plain,):
        with suppress(pa.ArrowInvalid):
            read(texts[:8])  # failing is slow, value by value
            blocks = [read(texts[first : first + _BLOCK]) for first in range(0, len(texts) + 1, _BLOCK)]
            return pa.concat_arrays(blocks)
    return texts


def _read_texts(texts: pa.Array, order: str | None, zone: ZoneInfo | None) -> Timestamps:
    blocks = [_split(texts[first : first + _BLOCK]) for first in range(0, len(texts) + 1, _BLOCK)]
    day_texts, clocks, zone_texts = zip(*blocks, strict=True)
    days, ambiguous = _read_dates(pa.concat_arrays(day_texts), order)
    written = days + np.concatenate(clocks)
    instants = np.full(len(texts), _NEVER)
    ambiguities = np.where(ambiguous, Ambiguity.ORDER, Ambiguity.NONE).astype(np.int8)
    names = pc.dictionary_encode(pa.concat_arrays(zone_texts))
    codes = names.indices.to_numpy()
    for code, name in enumerate(names.dictionary[:1000].to_pylist()):  # more are no zones
        rows = np.flatnonzero(codes == code)
        if not name:
            instants[rows] = _to_utc(written[rows], zone)
        elif own := _zone(name, zone):
            instants[rows] = _to_utc(written[rows], own)
            days[rows] = _days_in(instants[rows], zone) if zone else days[rows]
    unzoned = np.isnat(instants) & ~np.isnat(days)
    ambiguities[unzoned], days[unzoned] = Ambiguity.ZONE, _NEVER
    if (unix := np.isnat(days)).any() and (unix := unix & matches(texts, UNIX)).any():
        instants[unix] = _from_unix(texts.filter(unix).cast(pa.float64()).to_numpy())
        days[unix] = _days_in(instants[unix], zone)
    return Timestamps(instants, days, ambiguities)


def _split(texts: pa.Array) -> tuple[pa.Array, NDArray[np.timedelta64], pa.Array]:
    """The date, the time since midnight, and the zone."""
    parts = pc.extract_regex(texts, TIMESTAMP)

    def number(part: str) -> Floats:
        digits = pc.replace_substring(pc.utf8_lpad(parts.field(part), 1, "0"), ",", ".")
        return np.asarray(digits.cast(pa.float64()).to_numpy())

    hour, half = number("hour"), pc.utf8_lower(parts.field("half"))
    hour = np.where(to_numpy(pc.equal(half, "")), hour, hour % 12 + 12 * to_numpy(pc.equal(half, "p")))
    clock = np.round((hour * 3600 + number("minute") * 60 + number("second")) * 1e6)
    days = parts.field("day")
    if (fraction := matches(days, r"[2-6]\d{4}\.\d+")).any():  # a spreadsheet's serial number
        clock[fraction] = np.round(days.filter(fraction).cast(pa.float64()).to_numpy() % 1 * 86_400) * 1e6
        days = pc.if_else(fraction, pc.utf8_slice_codeunits(days, 0, 5), days)
    return days, clock.astype("timedelta64[us]"), parts.field("zone")


def _zone(name: str, home: ZoneInfo | None) -> tzinfo | None:
    """Of an offset, an abbreviation, or a name such as Europe/Berlin. An offset outranks what follows it."""
    if found := re.fullmatch(r"(?i)(?:Z|UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?( .*|\[.*)?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(offset if found[1] == "+" else -offset)
    seasons = [datetime(2025, month, 15, tzinfo=home) for month in (1, 7) if home]
    offsets = {word: timedelta(hours=hours) for hours, words in ZONE_NAMES.items() for word in words.split()}
    offsets |= {str(season.tzname()): season.utcoffset() or timedelta() for season in seasons}
    if (word := name.upper().partition("[")[0]) in offsets:
        return timezone(offsets[word])
    with suppress(KeyError, OSError, ValueError):
        return ZoneInfo(name.strip("[]"))
    return None


def _from_unix(numbers: Floats) -> Instants:
    instants = np.full(len(numbers), _NEVER)
    for second in (1, 1e3, 1e6, 1e9):
        rows = (numbers >= 1e9 * second) & (numbers < 2e9 * second)
        instants[rows] = np.round(numbers[rows] * (1e6 / second)).astype(np.int64).view("datetime64[us]")
    return instants


def _to_utc(written: Instants, zone: tzinfo | None) -> Instants:
    """An hour that occurs twice is taken as its first time."""
    return _shifted(written, zone, lambda moment: moment.replace(tzinfo=zone).astimezone(UTC))


def _days_in(instants: Instants, zone: tzinfo | None) -> Days:
    local = _shifted(instants, zone, lambda moment: moment.replace(tzinfo=UTC).astimezone(zone))
    return local.astype("datetime64[D]")


def _shifted(times: Instants, zone: tzinfo | None, convert: Callable[[datetime], datetime]) -> Instants:
    """Converts once for each quarter of an hour, by Python's zone data, which every system has."""
    if zone is None or str(zone) == "UTC":
        return times
    inside = times.clip(np.datetime64("0002-01-01"), np.datetime64("9998-01-01"))
    quarters = pc.dictionary_encode(pa.array(np.where(np.isnat(times), 0, inside.view(np.int64) // _QUARTER)))
    starts = (quarters.dictionary.to_numpy() * _QUARTER).view("datetime64[us]").tolist()
    shifts = np.array([convert(start).replace(tzinfo=None) - start for start in starts], "timedelta64[us]")
    shifted: Instants = times + shifts[quarters.indices.to_numpy()]
    return shifted


def _read_dates(texts: pa.Array, order: str | None) -> tuple[Days, Bools]:
    """Each text's day, NaT where it has none; and the texts that have none because they have two."""
    days = pc.dictionary_encode(texts)
    readings = [_readings(text) for text in days.dictionary.to_pylist()]
    dmy, mdy = np.array(readings, dtype="datetime64[D]").reshape(-1, 2).T
    needs = {"dmy": ~np.isnat(dmy) & np.isnat(mdy), "mdy": np.isnat(dmy) & ~np.isnat(mdy)}
    orders = [name for name, needing in needs.items() if needing.any()]
    dotted = np.array(["." in text for text in days.dictionary.to_pylist()], dtype=bool)
    order = orders[0] if len(orders) == 1 else order
    first, second = (mdy, dmy) if order == "mdy" else (dmy, mdy)
    resolved = np.asarray(np.where(np.isnat(first), second, first))
    # Those who write 01.02.2026 put the day first.
    ambiguous = (dmy != mdy) & ~np.isnat(dmy) & ~np.isnat(mdy) & (order is None) & (~dotted | bool(orders))
    resolved[ambiguous] = np.datetime64("NaT", "D")
    codes = days.indices.to_numpy()
    return resolved[codes], ambiguous[codes]


def _readings(text: str) -> tuple[date | None, date | None]:
    """The date if days come before months, and if months come before days."""
    text = re.sub(WEEKDAY, "", unicodedata.normalize("NFKC", text).casefold())
    if found := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?", text):
        first, _, second, year = found.groups()
        return _date(year, second, first), _date(year, first, second)
    day = _unambiguous_date(text)
    return day, day


def _unambiguous_date(text: str) -> date | None:
    for year_first in (r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", r"(\d{4})(\d\d)(\d\d)"):
        if found := re.fullmatch(year_first, text):
            return _date(*found.groups())
    if found := re.fullmatch(r"([2-6]\d{4})([.,]\d+)?", text):
        return SERIAL_ZERO + timedelta(int(found[1]))
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "", text))
    numbers = [word for word in words if word.isdecimal()]
    months = [_month(word) for word in words if not word.isdecimal()]
    if len(numbers) != 2 or len(months) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _date(year, months[0], day)


def _month(word: str) -> int:
    """The month that a name or its first letters can only mean; 0 if none."""
    months = {
        number for names in MONTHS for number, name in enumerate(names.split(), 1) if name.startswith(word)
    }
    return months.pop() if len(months) == 1 and len(word) >= 3 else 0


def _date(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
