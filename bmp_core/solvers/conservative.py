"""The paper's feasible schedule: one policy for every segment, at the highest price that any asks."""

import numpy as np

from bmp_core.model.mdp import NO_PAIR
from bmp_core.model.reachability import reachable
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.plans import Plan
from bmp_core.solvers.routes import Routes, cheapest_routes
from bmp_core.solvers.terrain import Terrain


def conservative_plan(terrain: Terrain, deadline: Deadline | None = None) -> Plan | None:
    """None where the caps allow no such plan, although other valid ones may exist."""
    return plan_for_all(terrain, cheapest_routes(terrain, terrain.highest_prices, deadline))


def plan_for_all(terrain: Terrain, routes: Routes) -> Plan | None:
    """Every segment on these routes, which were found at the highest prices."""
    mdp = terrain.problem.mdp
    if np.isinf(routes.cost[mdp.start]):
        return None
    policy = np.where(reachable(mdp, routes.policy[routes.policy != NO_PAIR]), routes.policy, NO_PAIR)
    paid = np.append(terrain.highest_prices, 0.0)[policy]
    copies = (terrain.n_segments, 1)
    return Plan(np.tile(policy, copies), np.tile(paid, copies), np.full(copies[0], routes.cost[mdp.start]))
