"""Policy iteration for a stochastic shortest path (Bertsekas and Tsitsiklis, 1991).

    v(s) = min_a  c(s, a) + sum_t P(t | s, a) v(t),        v = terminal where the journey ends.

It starts from a policy that surely ends, and a strict improvement never closes a loop, even a free one.

On a loop that is left once in 1e9 rounds, a gain of one part in 1e6 shows as 1e-15 of v in one step. So a
pair's *advantage* is summed from the differences v(t) - v(s), and v is kept to twice a float's digits by one
step of iterative refinement. The last policy is optimal for costs that differ from c by the rounding of
those differences, however large v is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import can_end
from bmp_core.mdp.process import NO_PAIR, Mdp

_ROUNDING = 1e-13  # of a sum, as a share of its terms
_REFINABLE = 1e-8  # a larger correction is noise: the journey takes some 1e24 steps


@dataclass(frozen=True, eq=False)
class PolicyValue:
    mdp: Mdp
    policy: Ints  # by state; `NO_PAIR` where the journey ends
    value: Floats  # by state
    correction: Floats  # the digits that `value` has no room for
    refined: bool = True  # False where those could not be found
    optimal: bool = False

    def advantages(self, costs: Floats) -> tuple[Floats, Floats]:
        """By pair: what one jump by it adds to its state's value, and how much of that may be rounding."""
        mdp, jumps, pair = self.mdp, self.mdp.jumps, self.mdp.jump_pair
        source, sink = mdp.pair_state[pair], jumps.indices
        rise = self.value[sink] - self.value[source]
        there = self.correction[sink]
        here = self.correction[source]
        size = np.abs(rise) + np.abs(there) + np.abs(here) + (0 if self.refined else np.abs(self.value[sink]))
        own = costs / np.where(mdp.leaving > 0, mdp.leaving, 1.0)
        advantage = own + np.bincount(pair, jumps.data * (rise + (there - here)), mdp.n_pairs)
        return advantage, _ROUNDING * (own + np.bincount(pair, jumps.data * size, mdp.n_pairs))

    @classmethod
    def of(cls, mdp: Mdp, costs: Floats, policy: Ints, terminal: Floats) -> Self:
        chain = MarkovChain(mdp, policy[policy != NO_PAIR])
        value = terminal + chain.evaluate(costs + mdp.transitions @ terminal)
        rough = cls(mdp, policy, value, np.zeros(mdp.n_states), refined=False)
        correction = chain.evaluate(rough.advantages(costs)[0] * mdp.leaving)
        refined = (np.abs(correction) <= _REFINABLE * np.abs(value) + np.finfo(float).tiny).all()
        return cls(mdp, policy, value, correction) if refined else rough


def policy_iteration(
    mdp: Mdp, costs: Floats, policy: Ints, terminal: Floats | None = None, deadline: Deadline | None = None
) -> PolicyValue:
    """The best policy, or the best so far at the deadline.

    `costs` are by pair: at least 0, and infinite for a pair that may not be taken. `policy` must surely end.
    `terminal` is by state, and 0 wherever the policy acts.
    """
    usable = np.isfinite(costs) & (mdp.leaving > 0) & (policy != NO_PAIR)[mdp.pair_state]
    costs, tried = np.where(usable, costs, 0.0), set()
    while True:
        tried.add(hash(policy.tobytes()))
        current = PolicyValue.of(mdp, costs, policy, np.zeros(mdp.n_states) if terminal is None else terminal)
        advantage, error = current.advantages(costs)
        best = mdp.state_argmax(np.where(usable & (advantage < -error), -advantage, -np.inf))
        improved = _ending(mdp, np.where(best == NO_PAIR, policy, best), policy)
        if hash(improved.tobytes()) in tried:  # no gain, or only rounding's
            return replace(current, optimal=current.refined)
        if deadline and deadline.passed:
            return current
        policy = improved


def _ending(mdp: Mdp, policy: Ints, before: Ints) -> Ints:
    """Undo the changes with which rounding has closed a loop."""
    if np.array_equal(policy, before):
        return policy
    acting = policy != NO_PAIR
    stuck = np.flatnonzero(acting)[~can_end(mdp, ~acting, policy[acting])]
    policy[stuck] = before[stuck]
    return policy
