"""The worst case says nothing about the other segments, but what they are paid is money too."""

from contextlib import suppress

import numpy as np

from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.joint_policy import price_policy
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_SECONDS = 0.3
_LARGEST = 200_000  # segments x pairs


def polish(incumbent: Incumbent) -> None:
    """Give each segment its cheapest route among those that raise no other segment's offers."""
    incentives, plan, deadline = incumbent.incentives, incumbent.best, Deadline.after(_SECONDS)
    if plan is None or incentives.prices.size > _LARGEST:
        return
    mdp = incentives.problem.mdp
    with suppress(OutOfTime):
        for segment in np.argsort(-plan.costs).tolist():
            deadline.check()
            pairs, paid = incentives.joining(plan.choices, segment)
            raises = np.delete(paid > plan.paid.T[mdp.pair_state[pairs]], segment, axis=1).any(axis=1)
            prices = incentives.prices[segment].copy()
            prices[pairs] = np.where(raises, np.inf, paid[:, segment])
            routes = shortest_paths(incentives, prices, deadline)
            if routes.policy[mdp.start] != NO_PAIR and routes.cost[mdp.start] < plan.costs[segment] * (
                1 - 1e-9
            ):
                choices = plan.choices.copy()
                choices[segment] = routes.policy
                plan = price_policy(incentives, choices, deadline) or plan
    incumbent.keep(plan, "polishing")
