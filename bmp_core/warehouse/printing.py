"""An answer as a table, CSV or JSON. In each of them a label stays text."""

import csv
import json
import logging
import math
import re
from decimal import Decimal
from itertools import islice
from typing import TextIO

from bmp_core.base.text import printable, table
from bmp_core.warehouse.output import FORMULA
from bmp_core.warehouse.query import Answer

logger = logging.getLogger(__name__)

SHOWN_ROWS = 1_000


def write_aligned(answer: Answer, out: TextIO) -> None:
    rows = [[_shown(value) for value in row] for row in islice(answer.rows, SHOWN_ROWS)]
    header, *body = table([answer.columns, *rows]).split("\n")
    print("\n".join(line.removeprefix("  ") for line in (header, *body)), file=out)
    if next(answer.rows, None) is not None:
        logger.warning("Only the first %s rows are shown; --format csv gives them all.", f"{SHOWN_ROWS:,}")


def write_csv(answer: Answer, out: TextIO) -> None:
    cell = (lambda value: printable(_cell(value))) if out.isatty() else _cell
    writer = csv.writer(out, lineterminator="\n")
    quoting = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for rows in ([answer.columns], answer.rows):
        for row in rows:
            cells = list(map(cell, row))
            # A spreadsheet may split at these too, and what follows them could be a formula.
            (quoting if re.search(r"[;\t\r]", "".join(cells)) else writer).writerow(cells)


def write_json(answer: Answer, out: TextIO) -> None:
    """An array of objects, one to a line. A number that is not finite becomes null."""
    names, separator = _distinct(answer.columns), "[\n"
    for row in answer.rows:
        out.write(separator + json.dumps(dict(zip(names, map(_plain, row), strict=True))))
        separator = ",\n"
    out.write("[]\n" if separator == "[\n" else "\n]\n")


WRITERS = {"table": write_aligned, "csv": write_csv, "json": write_json}


def _shown(value: object) -> str:
    """Twelve digits, which hide the rounding in the last few."""
    if value is None:
        return "NULL"
    return f"{value:.12g}" if isinstance(value, float) else _text(value)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}" if re.match(FORMULA, value) else value
    return "" if value is None else _text(value)


def _text(value: object) -> str:
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(_plain(value), ensure_ascii=False, separators=(",", ":"))
    return str(value)


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _distinct(columns: tuple[str, ...]) -> list[str]:
    """A join can give two columns one name, and an object would keep only one of them."""
    names: list[str] = []
    for column in columns:
        name, number = column, 0
        while name in names:
            number += 1
            name = f"{column}_{number}"
        names.append(name)
    return names
