"""From a table of order lines to the sales among them."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import refusal
from bmp_core.base.limits import MONEY
from bmp_core.estimation.rows import Rows, one_of, select, sorted_labels
from bmp_core.tables import UNKNOWN, Table

DATE, STORE = "date", "store"
_NO_TIME = np.iinfo(np.int64).min  # NaT as a number

Codes = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Lines(Rows):
    """A row for each line. Customers and products are numbered in sorted order; an empty cell is UNKNOWN."""

    customers: tuple[str, ...]
    products: tuple[str, ...]
    orders: pa.Array
    customer: Codes
    product: Codes
    order: Codes
    store: Codes  # lines with no store count as one more
    day: Codes  # since 1970
    time: Ints
    price: Floats  # of one unit

    def __len__(self) -> int:
        return len(self.order)


def read_sales(table: Table, until: date) -> tuple[Lines, dict[str, int]]:
    """The lines on which something was bought, and the number of the others, by the reason.

    Rows after `until` are not looked at, but for their orders and dates. Raises if the table has faults.
    """
    money = one_of(table, "price", "amount", "the price of one unit, or the amount of the line")
    table, day, time = _until(table, until)
    orders = table.labels("order")
    order = orders.codes.astype(np.int32)
    customers, customer = sorted_labels(table.labels("customer", blank=True))
    products, product = sorted_labels(table.labels("product", blank=True))
    store = (
        sorted_labels(table.labels(STORE, blank=True))[1]
        if STORE in table
        else np.zeros(len(table), np.int64)
    )
    quantity, paid = table.numbers("quantity", blank=np.nan), table.numbers(money, blank=np.nan)
    table.reject(np.abs(paid) > MONEY, lambda row: f"{money} {paid[row]:g} is over the limit of {MONEY:g}")
    table.faults.check()

    customer, store = (_from_order(codes, UNKNOWN, order, day) for codes in (customer, store))
    with np.errstate(divide="ignore", invalid="ignore"):
        price = paid if money == "price" else paid / quantity
    customer32, product32, store32 = (codes.astype(np.int32) for codes in (customer, product, store + 1))
    del customer, product, store
    lines = Lines(customers, products, orders.values, customer32, product32, order, store32, day, time, price)
    refund = (quantity < 0) | (paid < 0)
    reasons = {
        "refunds": refund,
        "with no quantity or price": np.isnan(quantity) | np.isnan(paid) | (quantity == 0),
        "free items": paid == 0,
        "cancelled within their order": _cancelled(lines, np.where(refund, -np.abs(quantity), quantity)),
    }
    sale, unused = np.ones(len(lines), dtype=bool), {}
    for reason, rows in reasons.items():
        unused[reason] = int((rows & sale).sum())
        sale &= ~rows
    return lines.take(sale), unused


def _until(table: Table, until: date) -> tuple[Table, Codes, Ints]:
    """The rows that are known on the day, with their days and times."""
    day, time = table.dates(DATE, blank=True).view(np.int64), table.times(DATE, blank=True).view(np.int64)
    if (time == _NO_TIME).any():
        blank = table.labels(DATE, blank=True).codes == UNKNOWN
        order = table.labels("order", blank=True).codes
        day, time = (_from_order(values, _NO_TIME, order, order) for values in (day, time))
        table.reject(blank & (time == _NO_TIME), lambda _: "date is empty, and its order has no one date")
    later = day > np.datetime64(until).astype(np.int64)
    if later.all():
        raise refusal(
            table.title, f"{until} is before the first order, of {np.datetime64(int(day.min()), 'D')}"
        )
    if later.any():
        table, day, time = table.take(np.flatnonzero(~later), table.faults), day[~later], time[~later]
    return table, day.astype(np.int32), time


def _from_order(values: Ints, blank: int, order: Ints | Codes, day: Ints | Codes) -> Ints:
    """Exports write an order's own fields on its first line alone. A blank takes its order's one value."""
    missing = values == blank
    if not missing.any():
        return values
    rows = np.flatnonzero(np.isin(order, order[missing], kind="table"))
    filled = select(
        f"""select row, high from (
                select row, value, min(nullif(value, {blank})) over o as low, max(value) over o as high
                from lines window o as (partition by "order", day))
            where value = {blank} and low = high""",
        lines={"row": rows, "value": values[rows], "order": order[rows], "day": day[rows]},
    )
    values = values.copy()
    values[filled["row"]] = filled["high"]
    return values


def _cancelled(lines: Lines, quantity: Floats) -> Bools:
    """What was rung up and taken off again. A later refund leaves the choice as it was made."""
    cancelled = np.zeros(len(lines), dtype=bool)
    rows = np.flatnonzero(np.isin(lines.order, lines.order[quantity < 0], kind="table") & ~np.isnan(quantity))
    if len(rows):
        keys = {name: getattr(lines, name)[rows] for name in ("customer", "order", "day", "product")}
        query = """select row from lines
                   qualify sum(quantity) over (partition by customer, "order", day, product) < 1e-9"""
        cancelled[select(query, lines=keys | {"row": rows, "quantity": quantity[rows]})["row"]] = True
    return cancelled
