"""Which rows of a table of purchases make one occasion, and the order of a customer's occasions."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, quoted
from bmp_core.estimation.rows import begins
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.dates import Days

DATE = "date"
_EXACT = 2.0**53  # larger whole numbers share their floats
_NO_ORDER = "is not a number, and with no date column nothing else gives the order of purchases"


def occasion_numbers(table: Table, *, order_matters: bool) -> Floats | Ints:
    """By row: equal for the rows of one occasion, and rising with time within a customer's day."""
    numbers = table.take(None, Faults()).numbers("occasion")
    if (np.abs(numbers) < _EXACT).all():
        return numbers
    labels = table.labels("occasion")
    known = labels.codes != UNKNOWN
    is_text = np.isnan(numbers) & known
    keys = {"length": pc.utf8_length(labels.values), "text": labels.values}  # so that A-9 comes before A-10
    if is_text.any() and DATE in table:
        keys = {"time": _lowest(table.take(None, Faults()).times(DATE).view(np.int64), labels.codes)} | keys
    elif is_text.any() and order_matters:
        table.reject(is_text, lambda row: f"occasion {quoted(labels.name(row))} {_NO_ORDER}")
    elif is_text.any():
        table.faults.warn(
            f"{table.name}: there are no dates, so the occasions' ids are taken for their order."
        )
    elif known.any():
        keys = {"number": _lowest(numbers, labels.codes)} | keys
    order = pc.sort_indices(pa.table(keys), [(key, "ascending") for key in keys]).to_numpy()
    ranks: Ints = np.append(np.argsort(order), UNKNOWN)[labels.codes]
    return ranks


def _lowest(values: Floats | Ints, labels: Ints) -> pa.Array:
    """By label."""
    known = labels != UNKNOWN
    lowest = np.full(labels.max() + 1, values[known].max(initial=0))
    np.minimum.at(lowest, labels[known], values[known])
    return pa.array(lowest)


def number_occasions(customer: Ints, number: Floats | Ints, day: Days | None) -> tuple[Ints, Ints]:
    """Each row's occasion, counted by customer, date and number, and each occasion's first row."""
    keys = (number, customer) if day is None else (number, day.view(np.int64), customer)
    order = np.lexsort(keys)
    first = begins(*(key[order] for key in keys))
    occasion = np.empty(len(order), dtype=np.int64)
    occasion[order] = np.cumsum(first) - 1
    return occasion, order[first]


def check_occasions(table: Table, occasion: Ints, first_row: Ints, product: Ints, chosen: Bools) -> None:
    def name(row: int) -> str:
        when = f" on {table.cell(DATE, row)}" if DATE in table else ""
        return (
            f"occasion {table.cell('occasion', row)} of customer {quoted(table.cell('customer', row))}{when}"
        )

    rows = np.arange(len(occasion))
    cell = occasion * (product.max() + 1) + product
    first = np.full(cell.max() + 1, len(rows))
    np.minimum.at(first, cell, rows)
    repeated = first[cell] != rows
    table.reject(repeated, lambda row: f"{name(row)} lists {quoted(table.cell('product', row))} twice")

    count = np.bincount(occasion[chosen & ~repeated], minlength=len(first_row))
    unchosen = np.bincount(occasion[chosen], minlength=len(first_row)) == 0
    table.reject(np.sort(first_row[unchosen]), lambda row: f"{name(row)} has no chosen row; it needs one")
    table.reject(
        np.sort(first_row[count > 1]),
        lambda row: (
            f"{name(row)} has {count[occasion[row]]} chosen rows; give each purchase its own occasion"
        ),
    )
