"""Lists, for each state, every set of offers that is the least for some menu.

Such offers are set by at most one marginal segment an action (`compiled.pricing`), whoever else visits. With
K segments and A actions there are about (K + A)! / (K! A!) of them, where the menus number (A + 1)^K.
Lowering a valid schedule's offers to the least keeps it valid and no dearer, so a bound need consider no
others.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.compiled.pricing import (
    NOBODY,
    PricingArrays,
    best_response,
    price_marginals,
    pricing_arrays,
)
from bmp_core.solvers.stationary.pruning import Pruned

ABSENT = -1  # the action of a segment that a valid schedule with these offers keeps out of the state
_ENTRIES = 40_000_000  # of a list, in units of one action
_WORK = 500_000  # entries between two looks at the clock


class OfferLists(NamedTuple):
    """State s has the rows `first[s]:first[s + 1]`. Actions are counted from a state's first pair."""

    first: Ints
    offers: Floats  # rows x actions
    action: NDArray[np.int16]  # rows x segments: the best response, or `ABSENT`

    @property
    def state(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def rows(self, kept: Ints) -> "OfferLists":
        """`kept` must be sorted."""
        return OfferLists(np.searchsorted(kept, self.first), self.offers[kept], self.action[kept])


def listable_segments(incentives: IncentiveCosts) -> int:
    """The most segments whose offers fit in memory, and can be listed in a few seconds."""
    actions, states = np.unique(_usable_actions(incentives), return_counts=True)
    counts, width = np.arange(1, incentives.n_segments + 1), np.diff(incentives.problem.mdp.first_pair).max()
    entries = comb(counts[:, None] + actions, actions) @ states * (counts + 4 * width)
    return int((entries <= _ENTRIES).sum()) if width <= np.iinfo(np.int16).max else 0


def _usable_actions(incentives: IncentiveCosts) -> Ints:
    mdp = incentives.problem.mdp
    return np.bincount(mdp.pair_state[incentives.usable], minlength=mdp.n_states)


def enumerate_offers(
    incentives: IncentiveCosts, pruned: Pruned
) -> Generator[None, None, tuple[OfferLists, Floats]]:
    """The offers that survive the pruning and, by segment and pair, the least that any of them pays."""
    mdp, count = incentives.problem.mdp, incentives.n_segments
    pricing, first_pair = pricing_arrays(incentives), mdp.first_pair.astype(np.int64)
    ceilings, present = np.ascontiguousarray(pruned.ceilings.T), np.ascontiguousarray(pruned.present.T)
    pricing.prices[pricing.prices > ceilings] = np.inf
    width, least = int(np.diff(first_pair).max()), np.full(pricing.prices.shape, np.inf)
    marginal, cursor = np.full(mdp.n_pairs, NOBODY), np.zeros(1, np.int64)
    size, parts = 1 + _WORK // (count + width), []
    while cursor[0] < mdp.n_states:
        state = np.empty(size, np.int64)
        offers = np.zeros((size, width))
        action = np.empty((size, count), np.int16)
        rows = _list(pricing, first_pair, ceilings, present, marginal, cursor, least, state, offers, action)
        # Where segments tie, as they do with a step, other marginal segments set the same offers.
        order = np.lexsort((*offers[:rows].T, state[:rows]))
        new = (np.diff(state[order], prepend=-1) > 0) | np.diff(offers[order], axis=0, prepend=-1).any(axis=1)
        parts.append((state[order[new]], offers[order[new]], action[order[new]]))
        yield
    state, offers, action = map(np.concatenate, zip(*parts, strict=True))
    return OfferLists(np.searchsorted(state, np.arange(mdp.n_states + 1)), offers, action), least.T.copy()


@subroutine
def _advance(pricing: PricingArrays, first: int, last: int, marginal: Ints, extend: bool) -> bool:
    """The next choice of marginal segments, depth first. False once all are `NOBODY` again."""
    pair = last - 1
    while not extend and pair >= first and marginal[pair] == NOBODY:
        pair -= 1  # more marginal segments cannot mend impossible offers
    while pair >= first:
        marginal[pair] += 1
        if marginal[pair] == len(pricing.visitors):
            marginal[pair] = NOBODY
            pair -= 1
        elif pricing.prices[pair, marginal[pair]] < np.inf:
            twice = False
            for earlier in range(first, pair):
                twice |= marginal[earlier] == marginal[pair]
            if not twice:
                return True
    return False


@kernel
def _list(
    pricing: PricingArrays,
    first_pair: Ints,
    ceilings: Floats,
    present: Bools,
    marginal: Ints,
    cursor: Ints,
    least: Floats,
    states: Ints,
    offers: Floats,
    action: NDArray[np.int16],
) -> int:
    """Go on from the state at the cursor, for a few trials a row at most. Return the rows written."""
    row = 0
    for _ in range(4 * len(states)):
        state = cursor[0]
        if row == len(states) or state == len(present):
            break
        first, last = first_pair[state], first_pair[state + 1]
        possible = kept = price_marginals(pricing, first, last, marginal)
        for pair in range(first, last):
            kept &= marginal[pair] == NOBODY or pricing.offers[pair] > 0  # or it is listed without that one
        for k in range(action.shape[1] if kept else 0):
            pair = best_response(pricing, first, last, k) if first < last else NO_PAIR
            moved = pair != NO_PAIR and pricing.offers[pair] <= ceilings[pair, k]
            action[row, k] = pair - first if moved else ABSENT
            if present[state, k] and not moved:
                kept = False
                break
        if kept:
            states[row] = state
            for pair in range(first, last):
                offers[row, pair - first] = pricing.offers[pair]
            for k in range(action.shape[1]):
                if action[row, k] != ABSENT:
                    pair = first + action[row, k]
                    least[pair, k] = min(least[pair, k], pricing.offers[pair])
            row += 1
        cursor[0] += not _advance(pricing, first, last, marginal, possible)
    return row
