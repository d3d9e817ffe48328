"""Purchases straight from their files, with no campaign around them."""

from datetime import date
from pathlib import Path

import numpy as np

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults, refusal
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.purchases.reading import DATE, MEMBER_COLUMNS, PURCHASE_COLUMNS
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import Table, TableSettings, read_table
from bmp_core.tables.dates import AS_OF


def load_purchases(
    path: str | Path,
    members: str | Path | None = None,
    *,
    settings: FitSettings | None = None,
    tables: TableSettings | None = None,
    as_of: date | None = None,
) -> tuple[Purchases, list[str]]:
    """What was known on `as_of`, by default everything, and the warnings that reading it gave."""
    faults = Faults()
    purchases = clusters = None
    with faults.catching():
        table = read_table(path, PURCHASE_COLUMNS, (DATE, AS_OF), others=True, settings=tables, faults=faults)
        purchases = _snapshot(table, as_of)
    if members is not None:
        with faults.catching():
            table = read_table(members, MEMBER_COLUMNS, (AS_OF,), settings=tables, faults=faults)
            clusters = _snapshot(table, as_of)
    if purchases is None:
        raise InputError(*faults.found)
    return Purchases.read(purchases, clusters, settings or FitSettings(), as_of), faults.warnings


def _snapshot(table: Table, day: date | None) -> Table:
    if AS_OF not in table:
        return table
    days = table.dates(AS_OF)
    known = days[days <= np.datetime64(day or date.max)]
    if np.isnat(days).any() or not len(days):
        raise InputError  # its faults have been noted
    if not len(known):
        raise refusal(table.name, f"{day} is before the first snapshot, of {days.min()}")
    return table.take(np.flatnonzero(days == known.max()), table.faults)
