"""What the journey allows at best, worked out from its transitions alone."""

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
    hopeful = np.isfinite(journey.distance_to(mdp.is_target))
    sure = _sure_places(journey, mdp.is_target, hopeful)
    probability = sure.astype(float)
    doubtful = journey.with_rows(np.flatnonzero((hopeful & ~sure)[journey.owner]))
    if len(doubtful.owner):
        probability += maximise(doubtful, doubtful.moves @ probability)[1]

    tiny, away = np.finfo(float).tiny, mdp.transitions.data * everything.leaves
    loss = -everything.sum_moves(away * everything.rises(probability))
    share = loss / np.maximum(probability[mdp.pair_state] * everything.sum_moves(away), tiny)
    loss[(share <= ROUNDING) | (loss <= tiny)] = 0.0
    # Where arrival is certain, any risk at all is a loss, however small.
    risk = mdp.transitions @ np.where(sure, 0.0, np.maximum(1 - probability, np.finfo(float).eps))
    loss = np.where(sure[mdp.pair_state], risk, loss)
    return MaxReachability(journey, hopeful & ~mdp.is_target, probability, loss, share)


def _sure_places(journey: Graph, won: Bools, hopeful: Bools) -> Bools:
    """The places from which some behaviour wins with probability 1."""
    if hopeful.all():
        return hopeful
    graph = journey.with_rows(np.flatnonzero(~journey.stays))  # standing still avoids nothing
    while True:
        unsure = graph.cannot_avoid(~hopeful)
        graph = graph.with_rows(np.flatnonzero(graph.moves @ unsure == 0))
        hopeful = np.isfinite(graph.distance_to(won))
        if (hopeful | unsure).all():
            return hopeful
