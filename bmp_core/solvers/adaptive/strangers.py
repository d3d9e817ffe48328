"""What is offered to a customer who has acted as no candidate would."""

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.adaptive.controller import Route
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import ShortestPaths, shortest_paths

_REFUSAL = 1000  # what a segment that turns an offer down counts as, in the largest offers


def route_for_strangers(incentives: IncentiveCosts, conservative: ShortestPaths, deadline: Deadline) -> Route:
    """The conservative offers, which move any segment, from every state where the caps allow them.

    Elsewhere it is the way on that the fewest would turn down, at the highest price that the others ask.
    """
    allowed, stuck = np.isfinite(incentives.prices), conservative.policy == NO_PAIR
    offers = incentives.prices.max(axis=0, where=allowed, initial=0.0)
    if not (stuck & incentives.problem.reach.live).any():
        return Route(conservative.policy, offers)
    refusals = (~allowed).sum(axis=0) * _REFUSAL * (offers.max() + incentives.problem.rules.margin)
    nearest = shortest_paths(incentives, np.where(incentives.usable, offers + refusals, np.inf), deadline)
    return Route(np.where(stuck, nearest.policy, conservative.policy), offers)
