"""Which states can reach a target, how surely, and by which actions.

The highest probability is the least solution of V(s) = max_a sum_t P(t | s, a) V(t), with V = 1 at a target.
The graph decides where V is 0 or 1, and policy iteration finds the rest (Baier and Katoen, Principles of
Model Checking, 10.6). A pair's *loss* is the share of V(s) that is gone once it has left s, however often it
repeats s first. A policy attains V exactly if none of its pairs has a loss, and it surely ends.
"""

from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.evaluation import MarkovChain
from bmp_core.mdp.graph import heading_to, returning, steps_to, strong_components, sure_pairs
from bmp_core.mdp.policy_iteration import PolicyValue, policy_iteration
from bmp_core.mdp.process import NO_PAIR, Mdp, Reach

ROUNDING = 1e-10  # a smaller loss is the rounding of the given probabilities
REPEATS = 3  # on a loop, a pair may lose what is tolerated this many times over


def analyse_reach(mdp: Mdp, tolerance: float = 0.0) -> Reach:
    """`tolerance` is the loss that a pair may have."""
    usable = ~mdp.is_target[mdp.pair_state]
    distance = steps_to(mdp, mdp.is_target, usable)
    live = np.isfinite(distance) & ~mdp.is_target
    usable &= live[mdp.pair_state]
    # Certainty is a property of the graph, so no rounding can blur it.
    safe = sure_pairs(mdp, mdp.is_target, usable, distance)
    sure = mdp.is_target.copy()
    sure[mdp.pair_state[safe]] = True
    if (safe == usable).all():
        return Reach(live, sure.astype(float), safe)
    doubtful = (live & ~sure)[mdp.pair_state]
    best = policy_iteration(
        mdp, np.where(doubtful, 0.0, np.inf), heading_to(mdp, sure, doubtful), -sure.astype(float)
    )
    probability = np.minimum(np.abs(best.value), 1.0)
    loss = np.where(usable, _loss(best, probability), np.inf)
    exact = Reach(live, probability, safe | (doubtful & (loss <= ROUNDING)), loss)
    return tolerating(mdp, exact, tolerance)


def _loss(best: PolicyValue, probability: Floats) -> Floats:
    advantage, error = best.advantages(np.zeros(best.mdp.n_pairs))
    lost = np.where(advantage > error + np.finfo(float).tiny, advantage, 0.0)
    loss: Floats = lost / np.maximum(probability[best.mdp.pair_state], np.finfo(float).tiny)
    loss[best.policy[best.policy != NO_PAIR]] = 0.0
    return loss


def tolerating(mdp: Mdp, reach: Reach, tolerance: float, deadline: Deadline | None = None) -> Reach:
    """Also keep the pairs that lose at most this share.

    A loss that is small each time round a loop can add up to everything. So find the policy that reaches a
    target least often, bar its pairs whose repeats lose too much or every customer, and look again.
    """
    if (loss := reach.loss) is None:
        return reach
    live, tolerated = reach.live, tolerance + ROUNDING
    keeps = reach.keeps | ((loss <= tolerated) & (tolerance > 0))
    while (keeps & (loss > 0) & returning(mdp, np.flatnonzero(keeps))).any():
        if deadline:
            deadline.check()
        costs, won = np.where(keeps, 0.0, np.inf), mdp.is_target.astype(float)
        worst = policy_iteration(mdp, costs, heading_to(mdp, ~live, keeps), won, deadline)
        pairs = worst.policy[worst.policy != NO_PAIR]
        states, component = mdp.pair_state[pairs], strong_components(mdp, pairs)
        size = np.bincount(component)[component]
        departures = MarkovChain(mdp, pairs, component).occupancy(1 / size) * mdp.leaving[pairs]
        hopeless = (worst.value == 0) & (size > 1) & (worst.policy != NO_PAIR)
        leaking = (departures * loss[pairs] > REPEATS * tolerated) | (hopeless[states] & (loss[pairs] > 0))
        if not leaking.any():
            break
        keeps[pairs[leaking]] = False
    return replace(reach, keeps=keeps)
