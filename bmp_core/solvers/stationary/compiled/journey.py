"""The journey as plain arrays: a graph where moves are certain, and otherwise an MDP."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.process import Mdp
from bmp_core.mdp.reachability import steps_to
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import ShortestPaths


class GraphArrays(NamedTuple):
    first_pair: Ints
    pair_state: Ints
    successor: Ints
    repeats: Floats
    to_go: Floats  # segments x (states and the end): the least cost from there, for a segment alone
    start: int
    end: int


def graph_arrays(mdp: Mdp, moves: CertainMoves, alone: list[ShortestPaths]) -> GraphArrays:
    first_pair, pair_state, successor = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, mdp.pair_state, moves.successor)
    )
    to_go = np.array([np.append(routes.cost, 0.0) for routes in alone])
    return GraphArrays(first_pair, pair_state, successor, moves.repeats, to_go, int(mdp.start), mdp.n_states)


class MdpArrays(NamedTuple):
    """Only outcomes in live states are kept: the rest of the probability ends the journey."""

    first_pair: Ints
    first_outcome: Ints
    outcome: Ints
    probability: Floats
    order: Ints  # the live states, nearest to a target first
    start: int


def mdp_arrays(incentives: IncentiveCosts) -> MdpArrays:
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    moves = mdp.transitions.multiply(live).tocsr()
    moves.eliminate_zeros()
    distance = steps_to(mdp, mdp.is_target, incentives.usable)
    order = np.argsort(distance, kind="stable")
    first_pair, first_outcome, outcome = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, moves.indptr, moves.indices)
    )
    return MdpArrays(first_pair, first_outcome, outcome, moves.data, order[live[order]], int(mdp.start))
