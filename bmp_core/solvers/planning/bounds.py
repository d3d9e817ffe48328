"""The least that each segment can be paid from each state on, even if the seller knew it.

It is paid all its reduced costs, and once in each plan the least surplus: at the first action that it would
not take for nothing. So this is a shortest path over two copies of the states, before and after that action.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.planning.unrolling import Unrolled, layered
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths


class KnownCosts(NamedTuple):
    """Segments x states; infinite where the journey cannot be ended."""

    in_all: Floats
    beyond_surplus: Floats  # what comes on top of the state's own surplus


def known_costs(unrolled: Unrolled, deadline: Deadline) -> KnownCosts:
    """They are 0 for a segment for which there was no time."""
    costs = np.zeros((2, unrolled.incentives.n_segments, unrolled.mdp.n_states))
    last = unrolled.stage == unrolled.original.horizon - 1
    for segment, prices in enumerate(unrolled.incentives.prices):
        if deadline.passed:
            break
        reduced = np.where(np.isfinite(prices), unrolled.reduced_costs[segment], np.inf)
        asking = reduced + unrolled.least_surplus[segment]
        blocks = [
            [sparse.diags_array(1.0 * rows) @ unrolled.mdp.transitions for rows in (to_before, ~to_before)]
            for to_before in (last | (asking == 0), last)
        ]
        copies, prices = (
            layered(unrolled.problem, sparse.block_array(blocks, format="csr")),
            np.append(asking, reduced),
        )
        routes = shortest_paths(IncentiveCosts(copies, prices[None, :]), prices, deadline)
        if routes.cheapest:
            costs[:, segment] = routes.cost.reshape(2, -1)
    return KnownCosts(*costs)
