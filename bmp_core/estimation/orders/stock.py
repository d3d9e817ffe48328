"""Whether a product was on the shelf.

It is taken to be there, but for a run of days without a sale in which, at its usual share, it would have sold
so much that chance and a high price are no explanation. That covers the time before a launch and after a
delisting, a store that does not carry it, and a long time out of stock. Runs are looked for in each store,
and in the chain as a whole, which speaks for stores that are too small to tell.
"""

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.estimation.orders.prices import Sales
from bmp_core.estimation.rows import begins

_MISSED_LINES = 20.0


def in_stock(sales: Sales, n_products: int) -> tuple[Bools, Bools]:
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
    run = np.cumsum(begins(sold > 0, store)) - 1
    return np.asarray((sold > 0) | (np.bincount(run, expected)[run] < _MISSED_LINES))
