"""Lists the menus of each state for the menu model, which also needs to know who is absent."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints, ranges
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import price_menus
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.pruning import Pruned

_BATCH = 20_000  # menus priced between two looks at the clock


@dataclass(frozen=True, eq=False)
class Menus:
    """Sorted by state."""

    state: Ints
    pairs: Ints  # menus x segments; `NO_PAIR` for a segment that is absent
    paid: Floats  # menus x segments

    def __len__(self) -> int:
        return len(self.state)

    def where(self, kept: Bools) -> "Menus":
        return Menus(self.state[kept], self.pairs[kept], self.paid[kept])


def list_menus(incentives: IncentiveCosts, pruned: Pruned, limit: int, deadline: Deadline) -> Menus | None:
    """Every menu that survives the pruning; None if there are more than `limit`."""
    ceilings, present = pruned.ceilings, pruned.present
    mdp, segment = incentives.problem.mdp, np.arange(incentives.n_segments)
    allowed = np.isfinite(incentives.prices) & (incentives.prices <= ceilings)
    state = np.unique(mdp.pair_state[allowed.any(axis=0)])
    shape = (len(state), len(segment))
    menus = Menus(state, np.full(shape, NO_PAIR), np.zeros(shape))
    for k in segment:  # one more visitor only raises the offers, so a menu that has failed is not extended
        options = np.flatnonzero(allowed[k])
        first = np.searchsorted(mdp.pair_state[options], np.arange(mdp.n_states + 1))
        counts = np.diff(first)[menus.state]
        if counts.sum() > 4 * limit:
            return None
        pairs = np.repeat(menus.pairs, counts, axis=0)
        pairs[:, k] = options[ranges(first[menus.state], first[menus.state + 1])]
        paid = np.empty(pairs.shape)
        for first_row in range(0, len(pairs), _BATCH):
            deadline.check()
            rows = slice(first_row, first_row + _BATCH)
            paid[rows] = price_menus(incentives.problem, incentives.prices, pairs[rows])
        affordable = np.isfinite(paid[:, k]) & ((pairs == NO_PAIR) | (paid <= ceilings[segment, pairs])).all(
            axis=1
        )
        joined = Menus(np.repeat(menus.state, counts), pairs, paid).where(affordable)
        menus = _merged(menus.where(~present[k, menus.state]), joined)
        if len(menus) > limit:
            return None
    return menus.where((menus.pairs != NO_PAIR).any(axis=1))


def _merged(first: Menus, second: Menus) -> Menus:
    state = np.concatenate([first.state, second.state])
    order = np.argsort(state, kind="stable")
    pairs, paid = np.concatenate([first.pairs, second.pairs]), np.concatenate([first.paid, second.paid])
    return Menus(state[order], pairs[order], paid[order])
