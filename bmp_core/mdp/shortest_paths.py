"""The cheapest way to end a journey for sure: a stochastic shortest path."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import can_end, heading_to, steps_to, sure_pairs
from bmp_core.mdp.policy_iteration import policy_iteration
from bmp_core.mdp.process import NO_PAIR, Mdp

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
    usable = sure_pairs(mdp, ends, np.isfinite(costs) & ~ends[mdp.pair_state])
    costs, policy = np.where(usable, costs, np.inf), heading_to(mdp, ends, usable)
    states = np.flatnonzero(policy != NO_PAIR)
    if guess is None and len(states) >= _SWEEP_FROM:
        from bmp_core.mdp.value_iteration import value_iteration

        guess = value_iteration(mdp, costs, policy, steps_to(mdp, ends, usable), deadline)
    if guess is not None:
        wished = np.where(np.append(usable, False)[guess], guess, policy)[states]
        policy[states] = np.where(can_end(mdp, ends, wished), wished, policy[states])
    best = policy_iteration(mdp, costs, policy, deadline=deadline)
    cost = np.where((policy == NO_PAIR) & ~ends, np.inf, np.maximum(best.value, 0.0))
    return ShortestPaths(cost, best.policy, best.optimal)
