"""Local search on a chart's policy, for what no weights can do: level costs, and spend slack."""

from collections.abc import Callable

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.solvers.adaptive.policies import Policy

Score = Callable[[Floats], Floats]  # of totals along the last axis; lower is better

_TRIES = 20
_SWITCHES = 32  # in one try
_GAIN = 1e-8  # less than this, relatively, is not worth a try


def level_costs(policy: Policy, deadline: Deadline) -> Policy:
    """Move cost from the dearest segment to others."""
    return _descend(policy, lambda totals: totals[..., :-1].max(axis=-1), deadline)


def spend_slack(policy: Policy, budget: float, deadline: Deadline) -> Policy:
    """Save steps with what the cheaper segments leave of the budget."""

    def steps_within_budget(totals: Floats) -> Floats:
        return np.where(totals[..., :-1].max(axis=-1) <= budget, totals[..., -1], np.inf)

    return _descend(policy, steps_within_budget, deadline)


def _descend(policy: Policy, score: Score, deadline: Deadline) -> Policy:
    """A switch's effect is known only to first order, so each batch is evaluated before it is kept."""
    allowed, most = policy.usable.copy(), _SWITCHES
    for _ in range(_TRIES):
        if deadline.passed:
            break
        pairs, effects = _effects(policy, np.flatnonzero(allowed))
        switches = _pick(policy, pairs, effects, score, most)
        if not len(switches):
            break
        trial = policy.switched(switches)
        if trial.ends and score(trial.totals) < score(policy.totals):
            policy, most = trial, min(2 * most, _SWITCHES)
        elif len(switches) > 1:
            most = len(switches) // 2
        else:
            allowed[switches] = False
    return policy


def _effects(policy: Policy, pairs: Ints) -> tuple[Ints, Floats]:
    """Those of the pairs that are in visited places, and how switching to each would change the totals."""
    mdp, gains = policy.chart.mdp, policy.chart.gains
    visits = np.zeros(mdp.n_states)
    visits[policy.places] = policy.visits
    pairs = pairs[visits[mdp.pair_state[pairs]] > _GAIN]
    places, values = mdp.pair_state[pairs], policy.values(gains)
    return pairs, visits[places, None] * (gains[pairs] + mdp.transitions[pairs] @ values - values[places])


def _pick(policy: Policy, pairs: Ints, effects: Floats, score: Score, most: int) -> Ints:
    """Greedily, and at most one for a place."""
    totals, picked = policy.totals, list[int]()
    helpful = score(totals + effects) < score(totals) * (1 - _GAIN)
    pairs, effects = pairs[helpful], effects[helpful]
    while len(pairs) and len(picked) < most:
        best = np.argmin(scores := score(totals + effects))
        if scores[best] >= score(totals) * (1 - _GAIN):
            break
        picked.append(pairs[best])
        totals = totals + effects[best]
        elsewhere = policy.chart.mdp.pair_state[pairs] != policy.chart.mdp.pair_state[pairs[best]]
        pairs, effects = pairs[elsewhere], effects[elsewhere]
    return np.array(picked, dtype=np.int64)
