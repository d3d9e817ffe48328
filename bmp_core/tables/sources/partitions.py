"""Partition folders, such as `as_of=2026-01-31/`, as Hive, Spark, pandas and DuckDB name them."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

Partition = tuple[tuple[str, str], ...]  # the keys and values of a file's folders, from the outermost

_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_DAY_PARTS = ("year", "month", "day")


def partition_of(parts: Sequence[str]) -> Partition:
    """Of a file's path. Folders for the year, the month and the day together are one key, `date`."""
    values = {}
    for folder in parts[:-1]:
        key, sign, value = folder.partition("=")
        if key and sign:
            values[unquote(key)] = "" if value in _NULLS else unquote(value)
    if "date" not in values and all(values.get(key, "").isdecimal() for key in _DAY_PARTS):
        year, month, day = map(values.pop, _DAY_PARTS)
        values["date"] = f"{year}-{month:0>2}-{day:0>2}"
    return tuple(values.items())


def looks_like_a_day(value: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d(-?)[01]\d\2[0-3]\d([ T].*)?", value) is not None
