"""The highest probability of reaching a target: the least solution of V(s) = max_a sum_t P(t | s, a) V(t).

The graph decides where V is 0 or 1, and policy iteration solves for the *maybe* states that are left.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Problem
from bmp_core.verification.chain import maximise
from bmp_core.verification.graph import Graph

ROUNDING = 1e-8  # a smaller share of a reach probability is not counted as lost


@dataclass(frozen=True, eq=False)
class MaxReachability:
    journey: Graph  # the states, and the pairs of those that are no target
    live: Bools
    probability: Floats  # each state's highest probability of reaching a target
    loss: Floats  # how much of that each pair gives up; exactly 0 if it keeps it
    lost_share: Floats  # the same by the time that the pair leaves its state, as a share of the state's

    def from_starts(self, problem: Problem) -> float:
        """Of all customers, the most that can reach a target."""
        by_cohort = self.probability[problem.cohorts.start]
        return float(by_cohort[0] if np.ptp(by_cohort) == 0 else problem.cohort_shares @ by_cohort)


def find_max_reach(mdp: Mdp) -> MaxReachability:
    everything = Graph(mdp.pair_state, mdp.transitions)
    journey = everything.with_rows(np.flatnonzero(~mdp.is_target[mdp.pair_state]))
    possible = np.isfinite(journey.distance_to(mdp.is_target))
    sure = _almost_sure(journey, mdp.is_target, possible)
    probability = sure.astype(float)
    maybe = journey.with_rows(np.flatnonzero((possible & ~sure)[journey.owner]))
    if len(maybe.owner):
        probability += maximise(maybe, maybe.moves @ probability)[1]

    tiny, away = np.finfo(float).tiny, mdp.transitions.data * everything.leaves
    loss = -everything.sum_moves(away * everything.rises(probability))
    share = loss / np.maximum(probability[mdp.pair_state] * everything.sum_moves(away), tiny)
    loss[(share <= ROUNDING) | (loss <= tiny)] = 0.0
    # Where arrival is certain, any risk at all is a loss, however small.
    risk = mdp.transitions @ np.where(sure, 0.0, np.maximum(1 - probability, np.finfo(float).eps))
    loss = np.where(sure[mdp.pair_state], risk, loss)
    return MaxReachability(journey, possible & ~mdp.is_target, probability, loss, share)


def _almost_sure(journey: Graph, is_target: Bools, possible: Bools) -> Bools:
    """The places from which some behaviour reaches a target with probability 1."""
    if possible.all():
        return possible
    graph = journey.with_rows(np.flatnonzero(~journey.stays))  # standing still avoids nothing
    while True:
        unsure = graph.attractor(~possible)
        graph = graph.with_rows(np.flatnonzero(graph.moves @ unsure == 0))
        possible = np.isfinite(graph.distance_to(is_target))
        if (possible | unsure).all():
            return possible
