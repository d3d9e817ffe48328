"""The offers that stood for each customer, in each state, on each day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bmp_core.base.arrays import Ints
from bmp_core.base.digest import digest

Whole = NDArray[np.signedinteger[Any]]

_DAYS = 2**23  # more than there are from the year 1 to 9999
LONG_AGO = -_DAYS // 2  # the day of an offer with no date


def slot_keys(customer: Whole, state: Whole, day: Whole, n_states: int) -> Ints:
    """A *slot* is one customer's state from one day on. Their keys sort by customer, state and day."""
    return (customer.astype(np.int64) * n_states + state) * _DAYS + (day - LONG_AGO)


@dataclass(frozen=True, eq=False)
class StandingOffers:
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
