"""The cheapest way to end a journey for sure: a stochastic shortest path."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import can_end, heading_to, steps_to, sure_pairs
from bmp_core.mdp.policy_iteration import policy_iteration
from bmp_core.mdp.process import Mdp

_SWEEP_FROM = 3000  # states; below this, factorising again is cheaper than loading compiled code


@dataclass(frozen=True, eq=False)
class ShortestPaths:
    cost: Floats  # by state; infinite where the journey cannot be ended for sure
    policy: Ints  # by state; it always ends the journey, even through free loops
    cheapest: bool = True  # False for the best so far: `cost` is then the policy's, and no lower bound

    def proven(self) -> Self:
        """For whoever needs `cost` as a lower bound."""
        if not self.cheapest:
            raise OutOfTime
        return self


def stochastic_shortest_paths(
    mdp: Mdp, costs: Floats, ends: Bools, deadline: Deadline | None = None, guess: Ints | None = None
) -> ShortestPaths:
    """`costs` are by pair: at least 0, and infinite for a pair that may not be taken.

    Any policy, by state, may be given as a `guess` to start from.
    """
    priced = np.isfinite(costs) & ~ends[mdp.pair_state]
    distance = steps_to(mdp, ends, priced)
    usable = sure_pairs(mdp, ends, priced, distance)
    if not np.array_equal(usable, priced):
        distance = steps_to(mdp, ends, usable)
    costs, stuck = np.where(usable, costs, np.inf), np.isinf(distance)
    states = np.flatnonzero(~stuck & ~ends)
    if guess is None and len(states) >= _SWEEP_FROM:
        from bmp_core.mdp.value_iteration import value_iteration

        cost, guess, proven = value_iteration(mdp, costs, distance, deadline)
        if proven:
            return ShortestPaths(np.where(stuck, np.inf, cost), guess)
    policy = heading_to(mdp, ends, usable, distance)
    if guess is not None:
        wished = np.where(np.append(usable, False)[guess], guess, policy)[states]
        policy[states] = np.where(can_end(mdp, ends, wished), wished, policy[states])
    best = policy_iteration(mdp, costs, policy, deadline=deadline)
    return ShortestPaths(np.where(stuck, np.inf, np.maximum(best.value, 0.0)), best.policy, best.optimal)
