"""Dates with a time of day and a zone: each as an instant, and as the day on which it counts.

A value that names its zone counts on its day in the campaign's zone. Any other is in that zone already.
With no campaign, every day is the one written.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bmp_core.base.arrays import Floats
from bmp_core.tables.cells import Cells, matches, to_numpy
from bmp_core.tables.dates import Days, read_dates
from bmp_core.tables.numbers import stored_numbers

Instants = NDArray[np.datetime64]  # in microseconds

TIMESTAMP = (
    r"(?is)^(?P<day>.*?)(?:(?:T|,? +(?:at +)?)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? *(?:(?P<half>[ap])\.?m\b\.?)? *(?P<zone>.*))?$"
)
UNIX = r"1\d{9}(\.\d+)?|1\d{12}(\d{3}){0,2}"  # seconds down to nanoseconds, from 2001 to 2033
# Hours east of Greenwich. A name with several meanings, such as CST or IST, must be the campaign zone's own.
ZONE_NAMES = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{
        "MESZ": 2,
        "EET": 2,
        "EEST": 3,
        "SAST": 2,
        "MSK": 3,
        "SGT": 8,
        "HKT": 8,
        "AWST": 8,
        "JST": 9,
        "KST": 9,
    },
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EDT": -4},
    **{"EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_BLOCK = 2**19
_QUARTER = 15 * 60 * 10**6  # clocks change on a quarter of an hour
_NEVER = np.datetime64("NaT", "us")


class Doubt(IntEnum):
    NONE = 0
    ORDER = 1  # of the day and the month
    ZONE = 2


class Moments(NamedTuple):
    """By value; NaT where it has no meaning, or a doubt leaves it several."""

    instants: Instants  # in UTC
    days: Days
    doubts: NDArray[np.int8]


def read_moments(cells: Cells, order: str | None, zone: ZoneInfo | None) -> Moments:
    values = _iso(cells.values, zone) if cells.is_text else cells.values
    certain = np.zeros(len(values), dtype=np.int8)
    if pa.types.is_temporal(values.type):
        own = getattr(values.type, "tz", None)
        stamps = values.cast(pa.timestamp("us", own), safe=False).to_numpy(zero_copy_only=False)
        if own:
            return Moments(stamps, _days_in(stamps, zone or _zone(own, None)), certain)
        return Moments(_to_utc(stamps, zone), stamps.astype("datetime64[D]"), certain)
    if not cells.is_text and not ((numbers := stored_numbers(cells)) < 1e9).any():
        instants = _from_unix(numbers)
        return Moments(instants, _days_in(instants, zone), certain)
    return _read_texts(cells.texts, order, zone)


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


def _read_texts(texts: pa.Array, order: str | None, zone: ZoneInfo | None) -> Moments:
    blocks = [_split(texts[first : first + _BLOCK]) for first in range(0, len(texts) + 1, _BLOCK)]
    day_texts, clocks, zone_texts = zip(*blocks, strict=True)
    days, twofold = read_dates(pa.concat_arrays(day_texts), order)
    written = days + np.concatenate(clocks)
    instants, doubts = np.full(len(texts), _NEVER), np.where(twofold, Doubt.ORDER, 0).astype(np.int8)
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
    doubts[unzoned], days[unzoned] = Doubt.ZONE, _NEVER
    if (unix := np.isnat(days)).any() and (unix := unix & matches(texts, UNIX)).any():
        instants[unix] = _from_unix(texts.filter(unix).cast(pa.float64()).to_numpy())
        days[unix] = _days_in(instants[unix], zone)
    return Moments(instants, days, doubts)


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
    offsets = {word: timedelta(hours=hours) for word, hours in ZONE_NAMES.items()}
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


def _shifted(moments: Instants, zone: tzinfo | None, convert: Callable[[datetime], datetime]) -> Instants:
    """Converts once for each quarter of an hour, by Python's zone data, which every system has."""
    if zone is None or str(zone) == "UTC":
        return moments
    inside = moments.clip(np.datetime64("0002-01-01"), np.datetime64("9998-01-01"))
    quarters = pc.dictionary_encode(
        pa.array(np.where(np.isnat(moments), 0, inside.view(np.int64) // _QUARTER))
    )
    starts = (quarters.dictionary.to_numpy() * _QUARTER).view("datetime64[us]").tolist()
    shifts = np.array([convert(start).replace(tzinfo=None) - start for start in starts], "timedelta64[us]")
    shifted: Instants = moments + shifts[quarters.indices.to_numpy()]
    return shifted
