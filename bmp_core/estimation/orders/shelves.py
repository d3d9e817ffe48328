"""What each store had on its shelf on each day. `prices` says at what price.

A product is taken to be there, but for a run of days without a sale in which, at its usual share, it would
have sold so much that chance and a high price are no explanation. That covers the time before a launch and
after a delisting, a store that does not carry it, and a long time out of stock. Runs are looked for in each
store, and in the chain as a whole, which speaks for stores that are too small to tell.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base import limits
from bmp_core.base.arrays import Bools, Floats, Hashes, Ints
from bmp_core.estimation.orders.assortment import Assortment
from bmp_core.estimation.orders.lines import Codes, Lines
from bmp_core.estimation.orders.prices import FOLDS, Sales, count_sales, shelf_prices
from bmp_core.estimation.rows import run_starts
from bmp_core.tables import UNKNOWN

_MISSED_LINES = 20.0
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
    accuracy: float  # the share of the lines whose rebuilt price is the one that was paid
    unseen_share: float  # of the lines


def rebuild_shelves(
    place: str, lines: Lines, product: Codes, hashes: Hashes, assortment: Assortment
) -> tuple[Codes, Shelves]:
    """Also each line's store day."""
    first, span, n_products = int(lines.day.min()), int(np.ptp(lines.day)) + 1, len(assortment.products)
    key = lines.store.astype(np.int64) * span + (lines.day - first)
    distinct = np.sort(pc.unique(key).to_numpy())
    limits.check_limit(place, FOLDS * len(distinct) * n_products, _MAX_PRICES, "shelf prices")
    store_day = pc.index_in(key, value_set=pa.array(distinct)).to_numpy()
    store, day = distinct // span, distinct % span + first

    sold = product != UNKNOWN
    fold = np.append(hashes % FOLDS, FOLDS).astype(np.int32)[lines.customer[sold]]
    # Dividing an amount by a quantity leaves dust in the last digits.
    paid = np.round(lines.price[sold], 8 - int(np.log10(np.median(lines.price[sold]))))
    sales = count_sales(
        store, day, store_day[sold], product[sold], np.maximum(paid, paid[paid > 0].min()), fold
    )
    price, unseen = shelf_prices(sales, n_products, assortment.other)
    accuracy, missed = _accuracy(sales, price, unseen, assortment.other)
    return store_day, Shelves(
        day, sales.prices, price, unseen, *_in_stock(sales, n_products), accuracy, missed
    )


def _accuracy(sales: Sales, price: Codes, unseen: Bools, other: int | None) -> tuple[float, float]:
    """The shares of the lines whose rebuilt price is the one paid, and whose price is unseen."""
    cell, paid, priced = (sales.store_day, sales.product), sales.prices[sales.price], sales.product != other
    accuracy = missed = total = 0
    for fold in range(FOLDS):
        lines = sales.lines[fold] * priced
        accuracy += lines[np.abs(sales.prices[price[fold][cell]] / paid - 1) <= _CLOSE].sum()
        missed, total = missed + lines[unseen[fold][cell]].sum(), total + lines.sum()
    return accuracy / max(total, 1), missed / max(total, 1)


def _in_stock(sales: Sales, n_products: int) -> tuple[Bools, Bools]:
    """Store days x products; and for each product, whether the chain has it on the last day."""
    sold = np.zeros((len(sales.store), n_products))
    np.add.at(sold, (sales.store_day, sales.product), sales.lines.sum(axis=0))
    days, day = np.unique(sales.day, return_inverse=True)
    by_day = np.zeros((len(days), n_products))
    np.add.at(by_day, day, sold)

    lines, lines_by_day = sold.sum(axis=1), by_day.sum(axis=1)
    stocked, current = np.ones(sold.shape, dtype=bool), np.ones(n_products, dtype=bool)
    for product in np.flatnonzero(by_day.any(axis=0)):
        first, last = np.flatnonzero(by_day[:, product])[[0, -1]]
        share = by_day[:, product].sum() / lines_by_day[first : last + 1].sum()
        in_chain = _plausible(by_day[:, product], share * lines_by_day, np.zeros_like(days))
        stocked[:, product] = in_chain[day] & _plausible(sold[:, product], share * lines, sales.store)
        current[product] = in_chain[-1]
    return stocked, current


def _plausible(sold: Floats, expected: Floats, store: Ints) -> Bools:
    run = np.cumsum(run_starts(sold > 0, store)) - 1
    return np.asarray((sold > 0) | (np.bincount(run, expected)[run] < _MISSED_LINES))
