"""What segments cost each other in the states that none of them can avoid.

With chance moves a segment strays into many states, however rarely, and must be moved on from each. The
offers that do so tempt the others. So a pair costs a segment at least the least that any listed menu pays.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.model.arrays import Floats
from bmp_core.model.mdp import NO_PAIR
from bmp_core.solvers.board import Board
from bmp_core.solvers.menus import Menus, list_menus
from bmp_core.solvers.pruning import prune
from bmp_core.solvers.routes import cheapest_routes

_MENU_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class SharedStates:
    menus: Menus  # all that a plan better than the board's could use
    to_go: Floats  # segments x states, at the prices that those menus force


def share_states(board: Board) -> SharedStates | None:
    """Raise the board's bound. None where there are too many menus to list, or no time."""
    terrain, deadline = board.terrain, board.deadline
    pruned = prune(terrain, np.array([routes.cost for routes in board.alone]), board.cost, deadline)
    menus = list_menus(terrain, pruned, _MENU_ENTRIES // terrain.n_segments, deadline) if pruned else None
    if menus is None:
        return None
    to_go = []
    for pairs, paid in zip(menus.pairs.T, menus.paid.T, strict=True):
        prices = np.full(terrain.problem.mdp.n_pairs, np.inf)
        np.minimum.at(prices, pairs[pairs != NO_PAIR], paid[pairs != NO_PAIR])
        if board.done or not (routes := cheapest_routes(terrain, prices, deadline)).cheapest:
            return None
        to_go.append(routes.cost)
        board.raise_bound(float(routes.cost[terrain.problem.mdp.start]), "shared states")
    return SharedStates(menus, np.array(to_go))
