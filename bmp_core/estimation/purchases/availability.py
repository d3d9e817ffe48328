"""Rows of products that could not be bought. They are no options, and their column is no covariate."""

from collections.abc import Sequence

import numpy as np

from bmp_core.base.arrays import Ints
from bmp_core.base.faults import Faults, quoted
from bmp_core.tables import Table, column_name

AVAILABLE = "available"
# Titles without their spaces, by whether a true cell means that the product could be bought.
_TITLES = {
    **dict.fromkeys((AVAILABLE, "isavailable", "availability", "avail", "av", "instock", "isinstock"), True),
    **dict.fromkeys(("unavailable", "isunavailable", "outofstock", "stockout", "oos", "soldout"), False),
}


def available_rows(table: Table, covariates: Sequence[str]) -> tuple[str, Ints] | None:
    """The column that marks rows as unavailable, and the other rows; None if no row is so marked."""
    listed = set(map(column_name, covariates))
    columns = {column.replace("_", ""): column for column in table.others if column not in listed}
    for title in (title for title in _TITLES if title in columns):
        column, unchecked = columns[title], table.take(None, Faults())
        # A count of units in stock serves as well as true and false.
        values = (table if title == AVAILABLE else unchecked).features([column])[1][:, 0]
        unavailable = values <= 0 if _TITLES[title] else values > 0
        bought = unavailable & unchecked.flags("chosen")
        if title == AVAILABLE:
            table.reject(
                bought, lambda row: f"{quoted(table.cell('product', row))} is chosen, but not available"
            )
        elif bought.any() or unchecked.faults.found:
            continue  # it means something else, such as a wait for delivery
        if (dropped := unavailable & ~bought).any():
            count = np.count_nonzero(dropped)
            table.faults.assume(
                f"{table.name}: {count:,} rows are no options, as {quoted(column)} marks them."
            )
            return column, np.flatnonzero(~dropped)
    return None
