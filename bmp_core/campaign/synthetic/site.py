"""A web shop's event log, with amounts that were shown at random on two of its steps."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Floats, Ints

FIRST_MOMENT = np.datetime64("2025-01-06T00:00:00", "s")
Matrix = tuple[tuple[float, ...], ...]

# From each event but the target: the chance of each event, and last of leaving.
_BROWSERS: Matrix = (
    (0.05, 0.30, 0.30, 0.00, 0.00, 0.00, 0.35),
    (0.05, 0.20, 0.50, 0.00, 0.00, 0.00, 0.25),
    (0.05, 0.25, 0.30, 0.10, 0.00, 0.00, 0.30),
    (0.00, 0.05, 0.25, 0.00, 0.20, 0.00, 0.50),
    (0.00, 0.00, 0.00, 0.15, 0.00, 0.35, 0.50),
)
_BUYERS: Matrix = (
    (0.02, 0.68, 0.20, 0.00, 0.00, 0.00, 0.10),
    (0.02, 0.05, 0.85, 0.00, 0.00, 0.00, 0.08),
    (0.02, 0.08, 0.10, 0.60, 0.00, 0.00, 0.20),
    (0.00, 0.02, 0.08, 0.00, 0.55, 0.00, 0.35),
    (0.00, 0.00, 0.00, 0.05, 0.00, 0.60, 0.35),
)


@dataclass(frozen=True)
class Site:
    events: tuple[str, ...] = ("home", "search", "product", "cart", "checkout", "purchase")
    starts: tuple[float, ...] = (0.6, 0.1, 0.3)
    shares: tuple[float, ...] = (0.7, 0.3)
    moves: tuple[Matrix, ...] = (_BROWSERS, _BUYERS)
    offer: tuple[float, ...] = (0.3, 0.2)  # by segment: the utility of one unit of money
    tried: tuple[tuple[int, int], ...] = ((3, 4), (4, 5))  # the steps on which amounts were shown
    amounts: tuple[float, ...] = (0, 0, 2, 5, 10)
    days: int = 28

    def segments(self, customers: int) -> Ints:
        return np.searchsorted(np.cumsum(self.shares), (np.arange(customers) + 0.5) / customers)

    def log(self, customers: int, visits: int, seed: int = 0) -> tuple[pa.Table, pa.Table]:
        """The events of so many visits by each customer, in no order, and the amounts shown."""
        rng = np.random.default_rng(seed)
        amounts = rng.choice(np.array(self.amounts, dtype=float), (len(self.tried), customers))
        segment, customer = self.segments(customers), np.tile(np.arange(customers), visits)
        # Each visit has a stretch of the time to itself, and starts in the first half of that.
        stretch = self.days * 86_400 // visits
        second = np.repeat(np.arange(visits), customers) * stretch
        second += rng.integers(stretch // 2, size=len(customer))
        event, rows = rng.choice(len(self.starts), len(customer), p=self.starts), []
        while len(customer):
            rows.append(np.stack([customer, second, event]))
            customer, second, event = rows[-1][:, event < len(self.events) - 1]
            event = self._next(segment[customer], event, amounts[:, customer], rng)
            second = second + rng.integers(5, 300, size=len(event))
            customer, second, event = np.stack([customer, second, event])[:, event < len(self.events)]
        customer, second, event = rng.permutation(np.hstack(rows), axis=1)

        names = pa.array(self.events)
        events = pa.table(
            {"customer": customer + 1, "time": FIRST_MOMENT + second, "event": names.take(event)}
        )
        step, customer = np.nonzero(amounts)
        state, goal = np.array(self.tried)[step].T
        actions = pa.array([f"to {name}" for name in self.events])
        shown = {"customer": customer + 1, "state": names.take(state), "action": actions.take(goal)}
        return events, pa.table(shown | {"amount": amounts[step, customer]})

    def _next(self, segment: Ints, event: Ints, amounts: Floats, rng: np.random.Generator) -> Ints:
        odds = np.array(self.moves)[segment, event]
        for (state, goal), amount in zip(self.tried, amounts, strict=True):
            odds[:, goal] *= np.exp(np.array(self.offer)[segment] * amount * (event == state))
        running = odds.cumsum(axis=1)
        return np.asarray((running <= rng.random((len(odds), 1)) * running[:, -1:]).sum(axis=1))
