"""Purchases straight from their files, with no campaign around them."""

from dataclasses import replace
from datetime import date

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.purchases.reading import DATE, MEMBER_COLUMNS, PURCHASE_COLUMNS
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import Table, TableSettings
from bmp_core.tables.dated import DatedTable, no_dates
from bmp_core.tables.dates import AS_OF
from bmp_core.tables.extra_columns import warn_of_unread
from bmp_core.tables.reader import Reader, Source
from bmp_core.tables.schema import Schema, as_options

_PURCHASES = Schema(PURCHASE_COLUMNS, (DATE, AS_OF), others=True, dated=DATE, how_to_map=as_options)
_MEMBERS = Schema(MEMBER_COLUMNS, (AS_OF,), dated=AS_OF)


def load_purchases(
    path: Source,
    members: Source | None = None,
    *,
    settings: FitSettings | None = None,
    tables: TableSettings | None = None,
    as_of: date | None = None,
) -> tuple[Purchases, list[str]]:
    """What was known on `as_of`, by default everything, and the warnings that reading it gave."""
    faults = Faults()

    def in_force(source: Source, schema: Schema, log: str | None) -> Table | None:
        with faults.catching():
            table, _ = DatedTable(Reader(source, schema, tables), log).on(as_of or date.max, faults)
            if table is not None:
                warn_of_unread(table)
            return table
        return None

    table = in_force(path, _PURCHASES, DATE)
    clusters = None if members is None else in_force(members, _MEMBERS, None)
    if table is None:
        faults.check()
        raise InputError
    if as_of and DATE not in table and AS_OF not in table:
        faults.warn(f"{table.name}: {no_dates(as_of)}")
    purchases = Purchases.read(table, clusters, settings or FitSettings(), as_of)
    return replace(purchases, assumptions=tuple(faults.assumptions)), list(dict.fromkeys(faults.warnings))
