"""The price on the shelf, by one rule for the product that was bought and for those that were not:

    the upper quartile of what *other* customers paid for it, in the same place and at the same time.

A customer's own lines never count. If they did, a coupon would lower the price of exactly what was bought,
and customers who ignore prices would seem to chase them. So customers are split into folds, and each fold
sees the prices that the others paid (cross-fitting). Coupons only ever lower a price, hence the quartile.

"The same place and time" is the store or the chain, and the day, the week, four weeks or all time. Finer
cells follow the price more closely, but hold fewer lines. Each kind of cell, with each number of lines, is
scored by how well it predicts the prices that were paid, and a price comes from the best cell that has one.

An error in the prices shrinks their fitted effect by its share of their variance. So where even the best cell
is a poor guide, as in a small store in which nobody else bought the product that week, the price is *unseen*.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.estimation.orders.lines import Codes
from bmp_core.estimation.rows import run_starts, select

FOLDS = 6
QUANTILE = 0.75
_BEST = 0.2  # the share of the lines whose cells count as the best
_TOLERANCE = 0.15  # the error that a price may have beyond theirs, as a share of the signal
_SUPPORT = (1, 2, 4, 10)  # cells with at least so many lines are scored apart
_BY_FOLD = [f"fold_{fold}" for fold in range(FOLDS + 1)]  # the last has the lines with no customer


@dataclass(frozen=True, eq=False)
class Sales:
    """The number of lines in each fold, for each store day, product and price."""

    store: Ints  # by store day, in order of store and day
    day: Ints
    prices: Floats  # all that were paid, in rising order
    store_day: Codes
    product: Codes
    price: Codes  # a position in `prices`
    lines: NDArray[np.int32]  # folds + 1 x rows


def count_sales(
    store: Ints, day: Ints, store_day: Codes, product: Codes, price: Floats, fold: Codes
) -> Sales:
    """`store` and `day` run over the store days, and the rest over the lines."""
    counts = ", ".join(f"count_if(fold = {fold})::int as {name}" for fold, name in enumerate(_BY_FOLD))
    found = select(
        f"select store_day, product, price, {counts} from lines group by all order by 1, 2, 3",
        lines={"store_day": store_day, "product": product, "price": price, "fold": fold},
    )
    prices, position = np.unique(found["price"], return_inverse=True)
    lines = np.array([found.pop(name) for name in _BY_FOLD])
    return Sales(store, day, prices, found["store_day"], found["product"], position.astype(np.int32), lines)


def shelf_prices(sales: Sales, n_products: int, fixed: int | None) -> tuple[Codes, Bools]:
    """Folds x store days x products: positions in `sales.prices`, and where the price is unseen.

    There, and always for the product `fixed`, it is the product's usual price.
    """
    shape = (FOLDS, len(sales.store), n_products)
    usual = _Cells(sales, np.zeros(shape[1], np.int64), n_products).quartiles(without=None)[0]
    # Each price's kind of cell and class of support, as a position in `errors`.
    best, source, errors = np.zeros(shape, np.int32), np.zeros(shape, np.int8), np.array([np.inf])
    for cell in _kinds_of_cell(sales):
        cells = _Cells(sales, cell, n_products)
        by_fold = [cells.quartiles(without=fold) for fold in range(FOLDS)]
        first, errors = len(errors), np.append(errors, cells.errors(by_fold, fixed))
        beats = errors[:, None] < errors
        for fold, (quartile, support) in enumerate(by_fold):
            candidate = support[cell] + first
            better = beats[candidate, source[fold]]
            np.copyto(best[fold], quartile[cell], where=better)
            np.copyto(source[fold], candidate, where=better)

    is_fixed = np.arange(n_products) == fixed
    unseen = (errors > _tolerable(sales, errors, source, usual[0], is_fixed))[source] & ~is_fixed
    np.copyto(best, usual, where=unseen | is_fixed)
    return best, unseen


def _tolerable(
    sales: Sales, errors: Floats, source: NDArray[np.int8], usual: Codes, is_fixed: Bools
) -> float:
    """The best cells' error is that of the coupons. What one price for all time adds to it is the signal."""
    scored, lines = ~is_fixed[sales.product], np.zeros(len(errors))
    for own, of_fold in zip(sales.lines, source, strict=False):
        lines += np.bincount(of_fold[sales.store_day, sales.product], own * scored, len(errors))
    if not lines.any():
        return np.inf
    least = np.quantile(errors, _BEST, weights=lines, method="inverted_cdf")
    wrong = _squared(sales.prices, sales.price, usual[sales.product])
    return float(
        least + _TOLERANCE * max(np.average(wrong, weights=sales.lines.sum(axis=0) * scored) - least, 0.0)
    )


def _squared(prices: Floats, paid: Codes | Ints, predicted: Codes) -> Floats:
    """The squared error of the log price. A slip at the till counts as no more than a factor of 2."""
    return np.asarray(np.minimum(np.abs(np.log(prices[paid] / prices[predicted])), np.log(2)) ** 2)


def _kinds_of_cell(sales: Sales) -> Iterator[Ints]:
    """Each store day's cell, for each way to group them. Of two that score alike, the first is used."""
    places = [sales.store, np.zeros_like(sales.store)] if np.ptp(sales.store) else [sales.store]
    day = sales.day - _first_weekday(sales)
    for period in (day, day // 7, day // 28, np.zeros_like(day)):
        for place in places:
            yield _numbered(place, period)


def _numbered(place: Ints, period: Ints) -> Ints:
    return np.unique(place * (np.ptp(period) + 1) + period - period.min(), return_inverse=True)[1]


def _first_weekday(sales: Sales) -> int:
    """That on which prices change: it leaves them the least variance within a week."""
    lines, logs = sales.lines.sum(axis=0), np.log(sales.prices)[sales.price]
    width = int(sales.product.max()) + 1

    def explained(first: int) -> float:
        cell = _numbered(sales.store, (sales.day - first) // 7)[sales.store_day] * width + sales.product
        count, total = np.bincount(cell, lines), np.bincount(cell, lines * logs)
        # Each further cell would explain one line's worth by chance alone.
        free = lines.sum() - np.count_nonzero(count)
        return float(((total**2 / np.maximum(count, 1)).sum() - lines @ logs**2) / max(free, 1))

    return max(range(7), key=lambda first: round(explained(first), 12))


class _Cells:
    """The sales of each cell and product, in order of price."""

    def __init__(self, sales: Sales, cell: Ints, n_products: int) -> None:
        key = (cell[sales.store_day] * n_products + sales.product) * len(sales.prices) + sales.price
        order = np.argsort(key)
        key = key[order]
        distinct = np.flatnonzero(run_starts(key))
        self._key, self._price = np.divmod(key[distinct], len(sales.prices))
        self._lines = [np.add.reduceat(lines[order], distinct, dtype=np.int32) for lines in sales.lines]
        self._prices = sales.prices
        self._all = np.sum(self._lines, axis=0)
        self._first = np.flatnonzero(run_starts(self._key))
        self._shape = (int(cell.max()) + 1, n_products)

    def quartiles(self, without: int | None) -> tuple[Codes, NDArray[np.int8]]:
        """Cells x products: the upper quartile, and the class of its support, which is 0 with no line."""
        lines = self._all if without is None else self._all - self._lines[without]
        running, count = np.cumsum(lines), np.add.reduceat(lines, self._first)
        row = np.searchsorted(
            running, np.cumsum(count) - count + (count * QUANTILE).astype(int), side="right"
        )
        quartile, support = np.zeros(self._shape, np.int32), np.zeros(self._shape, np.int8)
        quartile.flat[self._key[self._first]] = self._price[np.minimum(row, len(lines) - 1)]
        support.flat[self._key[self._first]] = np.searchsorted(_SUPPORT, count, side="right")
        return quartile, support

    def errors(self, by_fold: list[tuple[Codes, NDArray[np.int8]]], fixed: int | None) -> Floats:
        """For each class of support, the mean squared error on the lines left out."""
        total, count = np.zeros((2, len(_SUPPORT) + 1))
        scored = self._key % self._shape[1] != fixed
        for lines, (quartile, support) in zip(self._lines, by_fold, strict=False):
            rows = np.flatnonzero((lines > 0) & scored)
            key = self._key[rows]
            wrong = _squared(self._prices, self._price[rows], quartile.ravel()[key])
            total += np.bincount(support.ravel()[key], lines[rows] * wrong, len(total))
            count += np.bincount(support.ravel()[key], lines[rows], len(total))
        # One pseudo-line of the mean error keeps a class with few lines from winning by chance.
        errors = (total + total[1:].sum() / max(count[1:].sum(), 1)) / (count + 1)
        errors[0] = np.inf
        return np.asarray(errors)
