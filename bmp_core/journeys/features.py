"""The features in a table's further columns."""

from collections.abc import Sequence

from bmp_core.journeys.journey import Features
from bmp_core.tables import Table
from bmp_core.tables.extra_columns import account_for

FEATURE_COLUMNS = "customers.feature_columns"


def table_features(table: Table, columns: Sequence[str] | None) -> Features:
    """By row: the listed `columns` that it has, or else every further numeric one."""
    names, values = table.features(columns)
    if columns != ():  # which is how a campaign with no use for features asks
        account_for(table, names, "features", FEATURE_COLUMNS, chosen=columns is not None)
    return Features(names, values)
