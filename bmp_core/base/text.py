"""Figures, tables, SQL and JSON as text, in which a user's label stays a label."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from rich.cells import cell_len

_DIRECTION_MARKS = frozenset(map(chr, (*range(0x202A, 0x202F), *range(0x2066, 0x206A))))


def figure(value: float) -> str:
    """Six digits, and more where the cents need them."""
    if abs(value) >= 1e4:
        return f"{value:,.2f}".removesuffix(".00")
    return f"{value:,.6g}"


def printable(text: str) -> str:
    """One line that cannot steer a terminal: control characters are spelled out."""
    return "".join(
        ascii(sign)[1:-1]
        if unicodedata.category(sign) in ("Cc", "Cs", "Zl", "Zp") or sign in _DIRECTION_MARKS
        else sign
        for sign in text
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns. No cell is ever cut or wrapped, so a label can be copied from it."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "".join(
            f"  {cell}{' ' * (width - cell_len(cell))}" for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    )


def as_markdown(text: str) -> str:
    """A code block that nothing in the text can close, so labels never become markup."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}\n"


def sql_literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def strict_json(record: dict[str, Any]) -> str:
    """JSON that any parser reads: a number that is not finite becomes null."""
    return json.dumps(_finite(record), allow_nan=False, default=lambda number: number.item())


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
