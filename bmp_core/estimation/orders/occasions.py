"""Each order as one choice, from the shelf that its store had on its day.

An order with several of the products counts for one of them, picked by a hash. To take the dearest, or the
one with the most units, would let the price decide what counts as chosen.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Hashes, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.orders.assortment import Assortment
from bmp_core.estimation.orders.lines import Codes, Lines
from bmp_core.estimation.orders.prices import FOLDS
from bmp_core.estimation.orders.shelves import Shelves, rebuild_shelves
from bmp_core.estimation.panel import Panel
from bmp_core.estimation.rows import Columns, mix_bits, only_used, run_starts, select, stable_hashes
from bmp_core.estimation.shelf import PRICE
from bmp_core.tables import UNKNOWN

UNSEEN = "price_unseen"  # a term of its own keeps those prices out of the effect of price
_FEW_UNSEEN = 0.02


@dataclass(frozen=True, eq=False)
class Occasions:
    """Sorted by customer, and in order of time within each. Every customer has bought one of the products."""

    place: str
    customers: tuple[str, ...]
    hashes: Hashes  # by customer
    assortment: Assortment
    shelves: Shelves
    customer: Ints
    chosen: Codes
    store_day: Codes

    def panel(self, rows: Ints) -> Panel:
        """Of some occasions, which are all those of their customers."""
        shelves, customer, store_day = self.shelves, self.customer[rows], self.store_day[rows]
        offered = shelves.stocked[store_day].T
        shelf = (self.hashes[customer] % FOLDS, store_day)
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
    product, hashes = assortment.position[lines.product], stable_hashes(lines.customers)
    none, anonymous = product == UNKNOWN, lines.customer == UNKNOWN
    store_day, shelves = rebuild_shelves(place, lines, product, hashes, assortment)
    counted = ~anonymous if assortment.nothing is not None else ~anonymous & ~none
    orders = _orders(lines, counted, product, store_day, hashes)

    buyers = np.bincount(orders["customer"][orders["product"] != UNKNOWN], minlength=len(hashes)) > 0
    kept = buyers[orders["customer"]]
    chosen = orders["product"][kept]
    empty = chosen == UNKNOWN
    if assortment.nothing is not None:
        chosen[empty] = assortment.nothing
    customers, customer = only_used(lines.customers, orders["customer"][kept])
    occasions = Occasions(
        place, customers, hashes[buyers], assortment, shelves, customer, chosen, orders["store_day"][kept]
    )
    return occasions, {
        "of none of the products": int(none.sum() - orders["lines"][kept][empty].sum()),
        "with no customer, which count for the prices alone": int((anonymous & ~none).sum()),
        "further lines of an order, which count for the prices alone": int(
            (~anonymous & ~none).sum() - (~empty).sum()
        ),
    }


def _orders(lines: Lines, counted: Bools, product: Codes, store_day: Codes, hashes: Hashes) -> Columns:
    """A row for each order, by customer and time. Some shops count their orders afresh each day."""
    rows: Columns = {name: getattr(lines, name) for name in ("customer", "day", "order", "time")}
    orders = select(
        """select customer, "order", min(time) as time, min(store_day) as store_day,
                  (min(draw) & 255)::int - 1 as product, count(*)::int as lines
           from lines where counted group by customer, day, "order" order by customer, time""",
        lines=rows | {"draw": _draws(lines, product, hashes), "store_day": store_day, "counted": counted},
    )
    # Orders of one moment go by their labels, the shorter first, as numbers do.
    moment = np.cumsum(run_starts(orders["customer"], orders.pop("time")))
    tied = np.flatnonzero(np.bincount(moment)[moment] > 1)
    labels = lines.orders.take(orders.pop("order")[tied])
    ties = pa.table({"moment": moment[tied], "length": pc.binary_length(labels), "label": labels})
    rank = pc.sort_indices(ties, [(name, "ascending") for name in ties.column_names]).to_numpy()
    for column in orders.values():
        column[tied] = column[tied[rank]]
    return orders


def _draws(lines: Lines, product: Codes, hashes: Hashes) -> Ints:
    """A hash for each line, by which the least of an order's wins. Its last byte brings the product along."""
    draw = mix_bits(hashes[lines.customer] + lines.day.astype(np.uint64))
    draw ^= stable_hashes(lines.products)[lines.product]
    return np.where(product == UNKNOWN, 1 << 62, (mix_bits(draw).view(np.int64) >> 16 << 8) | (product + 1))
