"""A trial in which each person is offered one amount, drawn at random."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Trial:
    audiences: tuple[str, ...] = ("lapsed", "new", "regular")
    shares: tuple[float, ...] = (0.3, 0.3, 0.4)
    # In log-odds, by audience: with no offer, for each unit of money, and for any offer at all.
    constant: tuple[float, ...] = (-2.6, -1.6, 0.6)
    offer: tuple[float, ...] = (0.22, 0.12, 0.02)
    any_offer: tuple[float, ...] = (0.6, 0.6, 0.1)
    amounts: tuple[float, ...] = (0, 2, 5, 10, 15)
    days: int = 28

    def conversion(self, audience: Ints | int, amount: Floats) -> Floats:
        constant, offer, any_offer = np.array([self.constant, self.offer, self.any_offer])[:, audience]
        return np.asarray(1 / (1 + np.exp(-constant - offer * amount - any_offer * (amount > 0))))

    def responses(self, people: int, seed: int = 0) -> pa.Table:
        rng = np.random.default_rng(seed)
        audience = rng.choice(len(self.shares), people, p=self.shares)
        amount = rng.choice(self.amounts, people)
        return pa.table(
            {
                "customer": np.arange(people) + 1,
                "date": np.datetime64("2025-01-06") + np.arange(people) * self.days // people,
                "audience": pa.array(self.audiences).take(audience),
                "offer": amount,
                "converted": (rng.random(people) < self.conversion(audience, amount)).astype(int),
            }
        )
