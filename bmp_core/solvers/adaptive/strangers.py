"""What is offered to a customer who has acted as no candidate would."""

import numpy as np

from bmp_core.model.mdp import NO_PAIR
from bmp_core.solvers.adaptive.controller import Route
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.routes import Routes, cheapest_routes
from bmp_core.solvers.terrain import Terrain

_REFUSAL = 1000  # what a segment that turns an offer down counts as, in the largest offers


def route_for_strangers(terrain: Terrain, conservative: Routes, deadline: Deadline) -> Route:
    """The conservative offers, which move any segment, from every state where the caps allow them.

    Elsewhere it is the way on that the fewest would turn down, at the highest price that the others ask.
    """
    allowed, stuck = np.isfinite(terrain.prices), conservative.policy == NO_PAIR
    offers = terrain.prices.max(axis=0, where=allowed, initial=0.0)
    if not (stuck & terrain.problem.reach.live).any():
        return Route(conservative.policy, offers)
    refusals = (~allowed).sum(axis=0) * _REFUSAL * (offers.max() + terrain.problem.rules.margin)
    nearest = cheapest_routes(terrain, np.where(terrain.usable, offers + refusals, np.inf), deadline)
    return Route(np.where(stuck, nearest.policy, conservative.policy), offers)
