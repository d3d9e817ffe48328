"""A plan: the action meant for each segment wherever it goes, and what that costs."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import can_end, reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import price_menus
from bmp_core.model.schedule import Schedule
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import ShortestPaths


@dataclass(frozen=True, eq=False)
class JointPolicy:
    choices: Ints  # segments x states; `NO_PAIR` wherever the segment never goes
    paid: Floats  # segments x states, for one visit
    costs: Floats  # by segment

    @property
    def cost(self) -> float:
        return float(self.costs.max())

    def schedule(self, n_pairs: int) -> Schedule:
        amounts = np.zeros((1, n_pairs))
        taken = self.choices != NO_PAIR
        amounts[0, self.choices[taken]] = self.paid[taken]
        return Schedule(amounts)


def price_policy(incentives: IncentiveCosts, choices: Ints) -> JointPolicy | None:
    """The least offers that induce these choices, or None if no valid offers do.

    Choices in states that a segment never visits are ignored.
    """
    visits = np.zeros(choices.shape)
    choices = choices.copy()
    for policy, visited in zip(choices, visits, strict=True):
        pairs = pairs_taken(incentives, policy)
        if pairs is None:
            return None
        states = incentives.problem.mdp.pair_state[pairs]
        policy[:] = NO_PAIR
        policy[states], visited[states] = pairs, expected_visits(incentives, pairs)
    states = np.flatnonzero((choices != NO_PAIR).any(axis=0))
    paid = np.zeros(choices.shape)
    paid[:, states] = price_menus(incentives.problem, incentives.prices, choices.T[states]).T
    return None if np.isinf(paid).any() else JointPolicy(choices, paid, (visits * paid).sum(axis=1))


def pairs_taken(incentives: IncentiveCosts, policy: Ints, start: Floats | None = None) -> Ints | None:
    """The pairs that a policy can take from the start; None unless it surely ends the journey.

    `start` is the chance of beginning in each state, where that is not the MDP's own start.
    """
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    sources = None if start is None else np.flatnonzero(start)
    visited = reachable(mdp, policy[(policy != NO_PAIR) & live], sources) & live
    pairs = policy[visited]
    if (pairs == NO_PAIR).any() or not incentives.usable[pairs].all():
        return None
    return pairs if can_end(mdp, ~live, pairs).all() else None


def expected_visits(incentives: IncentiveCosts, pairs: Ints, start: Floats | None = None) -> Floats:
    """How often each of a behaviour's pairs is taken."""
    if incentives.certain and start is None:
        return incentives.certain.repeats[pairs]
    return MarkovChain(incentives.problem.mdp, pairs).occupancy(start)


def typical_step(incentives: IncentiveCosts, alone: list[ShortestPaths]) -> float:
    """What one step costs on the dearest segment's own route: the scale of a search's temperatures."""
    start = incentives.problem.mdp.start
    dearest = max(alone, key=lambda routes: routes.cost[start])
    pairs = pairs_taken(incentives, dearest.policy)
    assert pairs is not None, "a search starts only where every segment has a route"
    return max(
        float(dearest.cost[start] / expected_visits(incentives, pairs).sum()), incentives.problem.rules.margin
    )
