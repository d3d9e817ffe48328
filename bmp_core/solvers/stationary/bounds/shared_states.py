"""What segments cost each other in the states that none of them can avoid.

With chance moves a segment strays into many states, however rarely, and must be moved on from each. The
offers that do so tempt the others. So a pair costs a segment at least the least that any listed menu pays.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths
from bmp_core.solvers.stationary.menus import Menus, list_menus
from bmp_core.solvers.stationary.pruning import prune

_MENU_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class SharedStates:
    menus: Menus  # all that a plan better than the incumbent's could use
    to_go: Floats  # segments x states, at the prices that those menus force


def share_states(incumbent: Incumbent) -> SharedStates | None:
    """Raise the incumbent's bound. None where there are too many menus to list, or no time."""
    incentives, deadline = incumbent.incentives, incumbent.deadline
    pruned = prune(
        incentives, np.array([routes.cost for routes in incumbent.alone]), incumbent.cost, deadline
    )
    menus = (
        list_menus(incentives, pruned, _MENU_ENTRIES // incentives.n_segments, deadline) if pruned else None
    )
    if menus is None:
        return None
    to_go = []
    for pairs, paid in zip(menus.pairs.T, menus.paid.T, strict=True):
        prices = np.full(incentives.problem.mdp.n_pairs, np.inf)
        np.minimum.at(prices, pairs[pairs != NO_PAIR], paid[pairs != NO_PAIR])
        if incumbent.done or not (routes := shortest_paths(incentives, prices, deadline)).cheapest:
            return None
        to_go.append(routes.cost)
        incumbent.raise_bound(float(routes.cost[incentives.problem.mdp.start]), "shared states")
    return SharedStates(menus, np.array(to_go))
