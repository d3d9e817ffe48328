"""A joint policy: the action meant for each segment wherever it goes, and what that costs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import can_end, reachable
from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.model.pricing import price_menus
from bmp_core.model.schedule import Schedule
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import shortest_paths


@dataclass(frozen=True, eq=False)
class JointPolicy:
    choices: Ints  # segments x states; `NO_PAIR` wherever the segment never goes
    paid: Floats  # segments x states, for one visit
    costs: Floats  # by segment

    @cached_property
    def cost(self) -> float:
        return float(self.costs.max())

    def schedule(self, n_pairs: int) -> Schedule:
        amounts = np.zeros((1, n_pairs))
        taken = self.choices != NO_PAIR
        amounts[0, self.choices[taken]] = self.paid[taken]
        return Schedule(amounts)


def price_policy(
    incentives: IncentiveCosts, choices: Ints, deadline: Deadline | None = None
) -> JointPolicy | None:
    """The least offers that induce these choices, or None if no valid offers do.

    Choices in states that a segment never visits are ignored.
    """
    wished, choices, visits = choices, incentives.no_choices(), np.zeros(choices.shape)
    first_with: dict[bytes, int] = {}
    for segment, policy in enumerate(wished):
        if (same := first_with.setdefault(policy.tobytes(), segment)) != segment:
            choices[segment], visits[segment] = choices[same], visits[same]
            continue
        if deadline:
            deadline.check()
        if (pairs := pairs_taken(incentives, policy)) is None:
            return None
        states = incentives.problem.mdp.pair_state[pairs]
        choices[segment, states], visits[segment, states] = pairs, expected_visits(incentives, pairs)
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


def conservative_policy(incentives: IncentiveCosts, deadline: Deadline | None = None) -> JointPolicy | None:
    """The paper's feasible schedule: one policy for every segment, at the highest price that any asks.

    None where the caps allow no such policy, although other valid ones may exist.
    """
    return common_policy(incentives, shortest_paths(incentives, incentives.highest_prices, deadline))


def common_policy(incentives: IncentiveCosts, paths: ShortestPaths) -> JointPolicy | None:
    """Every segment on these paths, which were found at the highest prices."""
    mdp = incentives.problem.mdp
    if incentives.first_steps is not None:
        return price_policy(incentives, incentives.all_on(paths.policy))
    if np.isinf(paths.cost[mdp.start]):
        return None
    policy = np.where(reachable(mdp, paths.policy[paths.policy != NO_PAIR]), paths.policy, NO_PAIR)
    paid = np.append(incentives.highest_prices, 0.0)[policy]
    copies = (incentives.n_segments, 1)
    return JointPolicy(
        np.tile(policy, copies), np.tile(paid, copies), np.full(copies[0], paths.cost[mdp.start])
    )
