"""A chain of stores with weekly promotions, and the untidy lines that its tills export."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Floats, Ints

FIRST_DAY = np.datetime64("2025-01-01")  # a Wednesday, as is every first day of a promotion


@dataclass(frozen=True)
class Shop:
    products: tuple[str, ...] = ("house blend", "espresso", "mocha", "value roast")
    prices: tuple[float, ...] = (8.0, 9.0, 8.5, 6.0)
    shares: tuple[float, ...] = (0.6, 0.4)
    # In utility, by segment: of the price, of having been bought last, and of each product.
    price: tuple[float, ...] = (-1.2, -0.6)
    loyalty: tuple[float, ...] = (1.0, 1.5)
    liking: tuple[tuple[float, ...], ...] = ((0.0, 0.8, 0.2, -1.2), (0.0, 2.2, 1.0, -2.0))
    nothing: tuple[float, ...] | None = None  # of buying none of them, where customers can
    stores: int = 3
    days: int = 364
    promoted: float = 0.25  # the chance of 10 to 30% off, for each store, week and product
    coupons: float = 0.1  # the share of lines with 20% off at the till, which no one chose by
    untidy: float = 0.01  # the share of each of refunds, free samples, blank customers and rare extras

    def segments(self, customers: int) -> Ints:
        return np.searchsorted(np.cumsum(self.shares), (np.arange(customers) + 0.5) / customers)

    def lines(self, customers: int, orders: int, seed: int = 0) -> pa.Table:
        """So many orders by each customer, who are numbered from 1."""
        rng = np.random.default_rng(seed)
        shape = (self.stores, self.days // 7 + 1, len(self.products))
        off = rng.choice([0.1, 0.2, 0.3], shape) * (rng.random(shape) < self.promoted)
        shelf = np.round(np.array(self.prices) * (1 - off), 2)
        store = rng.integers(self.stores, size=customers)
        day = np.sort(rng.integers(self.days, size=(orders, customers)), axis=0)
        product, price = self._choose(shelf, store, day // 7, rng)

        order = np.arange(product.size)
        quantity = rng.geometric(0.7, len(order))
        amount = np.round(quantity * price * np.where(rng.random(len(order)) < self.coupons, 0.8, 1), 2)
        refunded, sampled, extra = (order[rng.random(len(order)) < self.untidy] for _ in range(3))
        names = pa.array([*self.products, "groceries", *(f"single origin {n + 1}" for n in range(40))])
        rare = rng.integers(len(self.products) + 1, len(names), size=len(extra))
        ones = np.ones(len(sampled) + len(extra), dtype=np.int64)
        rows = np.concatenate([order, refunded, sampled, extra])
        customer = rows % customers
        return pa.table(
            {
                "customer": pa.array(customer + 1, mask=(rng.random(len(order)) < self.untidy)[rows]),
                "order": np.concatenate([order, refunded + len(order), sampled, extra]) + 1001,
                "date": FIRST_DAY + day.ravel()[rows],
                "store": store[customer] + 1,
                "product": names.take(np.concatenate([product, product[refunded], sampled * 0, rare])),
                "quantity": np.concatenate([quantity, -quantity[refunded], ones]),
                "amount": np.concatenate([amount, -amount[refunded], sampled * 0.0, extra * 0 + 12.0]),
            }
        )

    def _choose(
        self, shelf: Floats, store: Ints, weeks: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Each order's product and its price. One more than the products is an order with none of them."""
        segment, customer, count = self.segments(len(store)), np.arange(len(store)), len(self.products)
        price, loyalty, liking = (np.array(part)[segment] for part in (self.price, self.loyalty, self.liking))
        nothing = np.array(self.nothing or [-np.inf] * len(self.shares))[segment]
        last, products, paid = np.full(len(store), -1), [], []
        for week in weeks:
            prices = shelf[store, week]
            repeats = last[:, None] == np.arange(count)
            utility = np.column_stack(
                [price[:, None] * prices + liking + loyalty[:, None] * repeats, nothing]
            )
            chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
            last = np.where(chosen < count, chosen, last)
            products.append(chosen)
            paid.append(prices[customer, chosen % count])
        return np.concatenate(products), np.concatenate(paid)
