"""Each order as one choice, from the shelf that its store had on its day.

An order with several of the products counts for one of them, drawn by lot. To take the dearest, or the one
with the most units, would let the price decide what counts as chosen.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base import limits
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.grouping import Columns, select
from bmp_core.estimation.orders.assortment import Assortment
from bmp_core.estimation.orders.lines import Codes, Lines
from bmp_core.estimation.orders.prices import FOLDS, Sales, count_sales, shelf_prices
from bmp_core.estimation.orders.stock import in_stock
from bmp_core.estimation.panel import Panel
from bmp_core.estimation.rows import Lots, begins, lots, only_used, scrambled
from bmp_core.estimation.shelf import PRICE
from bmp_core.tables import UNKNOWN

UNSEEN = "price_unseen"  # a term of its own keeps those prices out of the effect of price
_FEW_UNSEEN = 0.02
_MAX_PRICES = 250_000_000
_CLOSE = 0.01  # a rebuilt price is right if it is within this share of the one paid


@dataclass(frozen=True, eq=False)
class Shelves:
    day: Ints  # by store day
    prices: Floats
    price: Codes  # folds x store days x products: a position in `prices`
    unseen: Bools  # likewise: where the price is not known, and is the usual one
    stocked: Bools  # store days x products
    current: Bools  # by product: whether it is still sold
    right: float  # the share of the lines whose rebuilt price is the one that was paid
    unseen_share: float  # of the lines


@dataclass(frozen=True, eq=False)
class Occasions:
    """Sorted by customer, and in order of time within each. Every customer has bought one of the products."""

    place: str
    customers: tuple[str, ...]
    lot: Lots  # by customer
    assortment: Assortment
    shelves: Shelves
    customer: Ints
    chosen: Codes
    store_day: Codes

    def panel(self, rows: Ints) -> Panel:
        """Of some occasions, which are all those of their customers."""
        shelves, customer, store_day = self.shelves, self.customer[rows], self.store_day[rows]
        offered = shelves.stocked[store_day].T
        shelf = (self.lot[customer] % FOLDS, store_day)
        terms = {PRICE: shelves.prices[shelves.price[shelf]]}
        if shelves.unseen_share >= _FEW_UNSEEN:
            terms[UNSEEN] = shelves.unseen[shelf].astype(float)
        values = np.array([term.T for term in terms.values()]) * offered
        if self.assortment.nothing is not None:
            values[:, self.assortment.nothing] = 0.0
        return Panel(
            self.place,
            self.customers,
            self.assortment.products,
            tuple(terms),
            values,
            np.ascontiguousarray(offered),
            self.chosen[rows].astype(np.int64),
            customer,
            shelves.day[store_day].astype("datetime64[D]"),
            self.assortment.nothing,
        )

    def digest(self) -> str:
        shelves = self.shelves
        prices = [digest(shelves.prices[fold]) for fold in shelves.price]
        on_shelf = digest(prices, shelves.day, shelves.stocked, np.packbits(shelves.unseen))
        labels = [self.customers, self.assortment.products]
        return digest(labels, on_shelf, self.customer, self.chosen, self.store_day)


def find_occasions(place: str, lines: Lines, assortment: Assortment) -> tuple[Occasions, dict[str, int]]:
    """Also the number of lines that are no occasion's, by the reason."""
    product, lot = assortment.position[lines.product], lots(lines.customers)
    none, anonymous = product == UNKNOWN, lines.customer == UNKNOWN
    store_day, shelves = _rebuild_shelves(place, lines, product, lot, assortment)
    counted = ~anonymous if assortment.nothing is not None else ~anonymous & ~none
    orders = _orders(lines, counted, product, store_day, lot)

    buyers = np.bincount(orders["customer"][orders["product"] != UNKNOWN], minlength=len(lot)) > 0
    kept = buyers[orders["customer"]]
    chosen = orders["product"][kept]
    empty = chosen == UNKNOWN
    if assortment.nothing is not None:
        chosen[empty] = assortment.nothing
    customers, customer = only_used(lines.customers, orders["customer"][kept])
    occasions = Occasions(
        place, customers, lot[buyers], assortment, shelves, customer, chosen, orders["store_day"][kept]
    )
    return occasions, {
        "of none of the products": int(none.sum() - orders["lines"][kept][empty].sum()),
        "with no customer, which count for the prices alone": int((anonymous & ~none).sum()),
        "further lines of an order, which count for the prices alone": int(
            (~anonymous & ~none).sum() - (~empty).sum()
        ),
    }


def _rebuild_shelves(
    place: str, lines: Lines, product: Codes, lot: Lots, assortment: Assortment
) -> tuple[Codes, Shelves]:
    """Also each line's store day."""
    first, span, n_products = int(lines.day.min()), int(np.ptp(lines.day)) + 1, len(assortment.products)
    key = lines.store.astype(np.int64) * span + (lines.day - first)
    distinct = np.sort(pc.unique(key).to_numpy())
    limits.check_limit(place, FOLDS * len(distinct) * n_products, _MAX_PRICES, "shelf prices")
    store_day = pc.index_in(key, value_set=pa.array(distinct)).to_numpy()
    store, day = distinct // span, distinct % span + first

    sold = product != UNKNOWN
    fold = np.append(lot % FOLDS, FOLDS).astype(np.int32)[lines.customer[sold]]
    # Dividing an amount by a quantity leaves dust in the last digits.
    paid = np.round(lines.price[sold], 8 - int(np.log10(np.median(lines.price[sold]))))
    sales = count_sales(
        store, day, store_day[sold], product[sold], np.maximum(paid, paid[paid > 0].min()), fold
    )
    price, unseen = shelf_prices(sales, n_products, assortment.other)
    right, missed = _accuracy(sales, price, unseen, assortment.other)
    return store_day, Shelves(day, sales.prices, price, unseen, *in_stock(sales, n_products), right, missed)


def _accuracy(sales: Sales, price: Codes, unseen: Bools, other: int | None) -> tuple[float, float]:
    """The shares of the lines whose rebuilt price is the one paid, and whose price is unseen."""
    cell, paid, priced = (sales.store_day, sales.product), sales.prices[sales.price], sales.product != other
    right = missed = total = 0
    for fold in range(FOLDS):
        lines = sales.lines[fold] * priced
        right += lines[np.abs(sales.prices[price[fold][cell]] / paid - 1) <= _CLOSE].sum()
        missed, total = missed + lines[unseen[fold][cell]].sum(), total + lines.sum()
    return right / max(total, 1), missed / max(total, 1)


def _orders(lines: Lines, counted: Bools, product: Codes, store_day: Codes, lot: Lots) -> Columns:
    """A row for each order, by customer and time. Some shops count their orders afresh each day."""
    rows: Columns = {name: getattr(lines, name) for name in ("customer", "day", "order", "time")}
    orders = select(
        """select customer, "order", min(time) as time, min(store_day) as store_day,
                  (min(draw) & 255)::int - 1 as product, count(*)::int as lines
           from lines where counted group by customer, day, "order" order by customer, time""",
        lines=rows | {"draw": _draws(lines, product, lot), "store_day": store_day, "counted": counted},
    )
    # Orders of one moment go by their labels, the shorter first, as numbers do.
    moment = np.cumsum(begins(orders["customer"], orders.pop("time")))
    tied = np.flatnonzero(np.bincount(moment)[moment] > 1)
    labels = lines.orders.take(orders.pop("order")[tied])
    ties = pa.table({"moment": moment[tied], "length": pc.binary_length(labels), "label": labels})
    rank = pc.sort_indices(ties, [(name, "ascending") for name in ties.column_names]).to_numpy()
    for column in orders.values():
        column[tied] = column[tied[rank]]
    return orders


def _draws(lines: Lines, product: Codes, lot: Lots) -> Ints:
    """A lot for each line, by which the least of an order's wins. Its last byte brings the product along."""
    draw = scrambled(lot[lines.customer] + lines.day.astype(np.uint64))
    draw ^= lots(lines.products)[lines.product]
    return np.where(product == UNKNOWN, 1 << 62, (scrambled(draw).view(np.int64) >> 16 << 8) | (product + 1))
