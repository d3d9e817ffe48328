"""Local search on a belief policy, for what no weights can do: level the costs, and spend what is spare.

To first order, switching one belief to the pair a changes the totals by visits x (cost(a) + P(a) v - v), with
v the policy's values. Switches are picked greedily by that, and each batch is evaluated before it is kept.
"""

from collections.abc import Callable

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import can_end
from bmp_core.mdp.process import NO_PAIR
from bmp_core.solvers.adaptive.belief_mdp import BeliefPolicy

Score = Callable[[Floats], Floats]  # of totals along the last axis; lower is better

_TRIES = 20
_SWITCHES = 32  # in one try
_GAIN = 1e-8  # less than this, relatively, is not worth a try


def level_costs(policy: BeliefPolicy, deadline: Deadline) -> BeliefPolicy:
    """Move cost from the dearest segment to others."""
    return _descend(policy, lambda totals: totals[..., :-1].max(axis=-1), deadline)


def save_steps(policy: BeliefPolicy, limit: float, deadline: Deadline) -> BeliefPolicy:
    """Buy shorter ways for the segments that cost less than the limit."""
    return _descend(
        policy, lambda t: np.where(t[..., :-1].max(axis=-1) <= limit, t[..., -1], np.inf), deadline
    )


def _descend(policy: BeliefPolicy, score: Score, deadline: Deadline) -> BeliefPolicy:
    mdp, allowed, most = policy.beliefs.mdp, policy.usable & ~policy.beliefs.heuristic, _SWITCHES
    for _ in range(_TRIES):
        if deadline.passed or not len(switches := _pick(policy, np.flatnonzero(allowed), score, most)):
            break
        trial = policy.switched(switches)
        ends = can_end(mdp, mdp.is_target, trial.choice[trial.choice != NO_PAIR]).all()
        if ends and score(trial.totals) < score(policy.totals):
            policy, most = trial, min(2 * most, _SWITCHES)
        elif len(switches) > 1:
            most = len(switches) // 2
        else:
            allowed[switches] = False
    return policy


def _pick(policy: BeliefPolicy, pairs: Ints, score: Score, most: int) -> Ints:
    """At most one for a belief."""
    mdp, costs, totals, picked = policy.beliefs.mdp, policy.beliefs.costs, policy.totals, list[int]()
    pairs, values = (
        pairs[(policy.visits.max(axis=1) > _GAIN)[mdp.pair_state[pairs]]],
        policy.chain.evaluate(costs),
    )
    at = mdp.pair_state[pairs]
    effects = policy.visits[at] * (costs[pairs] + mdp.transitions[pairs] @ values - values[at])
    open_ = score(totals + effects) < score(totals) * (1 - _GAIN)
    while open_.any() and len(picked) < most:
        pairs, at, effects = pairs[open_], at[open_], effects[open_]
        best = np.argmin(scores := score(totals + effects))
        if scores[best] >= score(totals) * (1 - _GAIN):
            break
        picked.append(pairs[best])
        totals, open_ = totals + effects[best], at != at[best]
    return np.array(picked, dtype=np.int64)
