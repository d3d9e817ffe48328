"""The paper's feasible schedule: one policy for every segment, at the highest price that any asks."""

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.joint_policy import JointPolicy, price_policy
from bmp_core.solvers.shared.shortest_paths import ShortestPaths, shortest_paths


def conservative_policy(incentives: IncentiveCosts, deadline: Deadline | None = None) -> JointPolicy | None:
    """None where the caps allow no such plan, although other valid ones may exist."""
    return plan_for_all(incentives, shortest_paths(incentives, incentives.highest_prices, deadline))


def plan_for_all(incentives: IncentiveCosts, routes: ShortestPaths) -> JointPolicy | None:
    """Every segment on these routes, which were found at the highest prices."""
    mdp = incentives.problem.mdp
    if incentives.first_steps is not None:
        return price_policy(incentives, incentives.all_on(routes.policy))
    if np.isinf(routes.cost[mdp.start]):
        return None
    policy = np.where(reachable(mdp, routes.policy[routes.policy != NO_PAIR]), routes.policy, NO_PAIR)
    paid = np.append(incentives.highest_prices, 0.0)[policy]
    copies = (incentives.n_segments, 1)
    return JointPolicy(
        np.tile(policy, copies), np.tile(paid, copies), np.full(copies[0], routes.cost[mdp.start])
    )
