"""The worst case says nothing about the other segments, but what they are paid is money too."""

import numpy as np

from bmp_core.model.mdp import NO_PAIR
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.plans import price_plan
from bmp_core.solvers.routes import cheapest_routes

_SECONDS = 0.3
_LARGEST = 200_000  # segments x pairs


def polish(board: Board) -> None:
    """Give each segment its cheapest route among those that raise no other segment's offers."""
    terrain, plan, deadline = board.terrain, board.plan, Deadline.after(_SECONDS)
    if plan is None or terrain.prices.size > _LARGEST:
        return
    mdp = terrain.problem.mdp
    for segment in np.argsort(-plan.costs).tolist():
        if deadline.passed:
            break
        pairs, paid = terrain.joining(plan.choices, segment)
        raises = np.delete(paid > plan.paid.T[mdp.pair_state[pairs]], segment, axis=1).any(axis=1)
        prices = terrain.prices[segment].copy()
        prices[pairs] = np.where(raises, np.inf, paid[:, segment])
        routes = cheapest_routes(terrain, prices, deadline)
        if routes.policy[mdp.start] != NO_PAIR and routes.cost[mdp.start] < plan.costs[segment] * (1 - 1e-9):
            choices = plan.choices.copy()
            choices[segment] = routes.policy
            plan = price_plan(terrain, choices) or plan
    board.keep(plan, "polishing")
