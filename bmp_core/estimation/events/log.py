"""The choices in an event log.

A state is the last event. Its actions are to go on to each event that has ever followed it, and last to
leave. How a journey starts is one more choice, from a state of its own that comes after all the others.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.count_logit import OFFER, Menus
from bmp_core.estimation.rows import Rows

LEAVE = -1  # in place of the next event
UNCOUNTED = -1  # in place of an option
_DAYS = 2**23  # more than there are from the year 1 to 9999
LONG_AGO = -_DAYS // 2  # the day of an offer with no date

Whole = NDArray[np.signedinteger[Any]]


def slot_keys(customer: Whole, state: Whole, day: Whole, n_states: int) -> Ints:
    """A *slot* is one customer's state from one day on. Their keys sort by customer, state and day."""
    return (customer.astype(np.int64) * n_states + state) * _DAYS + (day - LONG_AGO)


@dataclass(frozen=True, eq=False)
class StandingOffers:
    """The offers that stood for each customer, in each state, on each day."""

    n_states: int
    keys: Ints  # of the slots, in rising order
    amounts: sparse.csr_array  # slots x pairs, and a last row with no offers

    def digest(self) -> str:
        amounts = self.amounts.sorted_indices()
        return digest(*np.divmod(self.keys, _DAYS), amounts.indptr, amounts.indices, amounts.data)

    def slots(self, customer: Whole, state: Whole, day: Whole) -> Ints:
        """The latest one up to the day; where there is none, the last row of `amounts`."""
        wanted = slot_keys(customer, state, day, self.n_states)
        latest = np.searchsorted(self.keys, wanted, side="right") - 1
        own = np.append(self.keys, -_DAYS)[latest] // _DAYS == wanted // _DAYS
        return np.where(own, latest, len(self.keys))


@dataclass(frozen=True, eq=False)
class Steps(Rows):
    """A row for each choice, by customer and in order of time."""

    customer: NDArray[np.int32]
    day: NDArray[np.int32]  # since 1970
    pair: NDArray[np.int32]
    option: NDArray[np.int32]  # of the log's menus: the pair, on the menu that the customer had

    def __len__(self) -> int:
        return len(self.pair)


@dataclass(frozen=True, eq=False)
class EventLog:
    place: str
    customers: tuple[str, ...]
    events: tuple[str, ...]  # the states with choices, and then the targets
    other: int | None  # the state that stands for all the rare events
    next_event: Ints  # by pair
    menus: Menus  # the first have no offers, one for each state, so that their options are the pairs
    steps: Steps
    latest: date
    standing: StandingOffers | None = None  # where offers were shown

    @property
    def n_live(self) -> int:
        """The number of states with choices, which is also the position of the start."""
        return len(self.menus.first_pair) - 2

    @property
    def n_pairs(self) -> int:
        """Without those of the start."""
        return int(self.menus.first_pair[-2])

    @cached_property
    def pair_state(self) -> Ints:
        return np.repeat(np.arange(self.n_live + 1), np.diff(self.menus.first_pair))

    @cached_property
    def first_steps(self) -> Ints:
        """Where each journey begins."""
        return np.flatnonzero(self.steps.pair >= self.n_pairs)

    @cached_property
    def outcomes(self) -> tuple[Bools, Bools, Ints]:
        """For each journey: whether it reached a target, whether it has ended, and its number of choices."""
        last = np.append(self.first_steps[1:], len(self.steps)) - 1
        end = self.next_event[self.steps.pair[last]]
        return end >= self.n_live, (end >= self.n_live) | (end == LEAVE), last - self.first_steps

    def action(self, pair: int) -> str:
        return "leave" if self.next_event[pair] == LEAVE else f"to {self.events[self.next_event[pair]]}"

    def label(self, pair: int) -> str:
        state = self.events[self.pair_state[pair]] if pair < self.n_pairs else "at the start"
        return f"{state}: {self.action(pair)}"

    def probabilities(self, parameters: Floats) -> Floats:
        """Segments x options, for a fit's raw parameters. The first options are the pairs, with no offers."""
        return np.exp(replace(self.menus, terms=(OFFER,)).log_probabilities(parameters))

    def offers(self, journeys: Ints) -> Floats:
        """Journeys x pairs: the amounts that stood for a journey's customer on its first day."""
        amounts, first = np.zeros((len(journeys), self.n_pairs)), self.steps.take(self.first_steps[journeys])
        if (standing := self.standing) is not None:
            for state in range(self.n_live):
                slots = standing.slots(first.customer, np.full(len(journeys), state), first.day)
                amounts += standing.amounts[slots].toarray()
        return amounts

    def subset(self, steps: Bools | Ints) -> Self:
        """Of whole journeys. The states, pairs and menus stay."""
        return replace(self, steps=self.steps.take(steps))

    def digest(self) -> str:
        menus, steps = self.menus, self.steps
        choices = (self.next_event, menus.first_pair, menus.state, menus.amount)
        rows = (steps.customer, steps.option, steps.day)
        standing = () if self.standing is None else (self.standing.digest(),)
        return digest([self.customers, self.events, self.other], *choices, *rows, *standing)
