"""The journey as plain arrays: a graph where moves are certain, and otherwise an MDP."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import inlined, subroutine
from bmp_core.mdp.graph import reachable, steps_to
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.shortest_paths import ShortestPaths
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts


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
    to_go = np.array([np.append(paths.cost, 0.0) for paths in alone])
    return GraphArrays(first_pair, pair_state, successor, moves.repeats, to_go, int(mdp.start), mdp.n_states)


class MdpArrays(NamedTuple):
    """Self-loops are folded: a pair is paid for `repeats` times, and then jumps to another state.

    Only jumps to live states are kept. The rest of the probability ends the journey.
    """

    first_pair: Ints
    first_outcome: Ints
    outcome: Ints
    probability: Floats
    repeats: Floats
    order: Ints  # the live states that can be visited, nearest to a target first
    start: int


def live_jumps(incentives: IncentiveCosts) -> sparse.csr_array:
    """Pairs x states: where a usable pair leads once it leaves its state, if the journey goes on."""
    problem = incentives.problem
    jumps = problem.mdp.jumps.multiply(problem.reach.live).multiply(incentives.usable[:, None]).tocsr()
    jumps.eliminate_zeros()
    return jumps


def mdp_arrays(incentives: IncentiveCosts) -> MdpArrays:
    mdp, jumps = incentives.problem.mdp, live_jumps(incentives)
    order = np.argsort(steps_to(mdp, mdp.is_target, incentives.usable), kind="stable")
    visited = incentives.problem.reach.live & reachable(mdp, np.flatnonzero(incentives.usable))
    first_pair, first_outcome, outcome = (
        np.array(numbers, dtype=np.int64) for numbers in (mdp.first_pair, jumps.indptr, jumps.indices)
    )
    order = order[visited[order]]
    return MdpArrays(
        first_pair, first_outcome, outcome, jumps.data, incentives.repeats, order, int(mdp.start)
    )


@inlined
def expected(journey: MdpArrays, pair: int, values: Floats) -> float:
    """The mean of `values`, which are by state, after a jump by this pair. An end counts as 0."""
    total = 0.0
    for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
        total += journey.probability[i] * values[journey.outcome[i]]
    return total


@inlined
def send(journey: MdpArrays, pair: int, mass: float, inflow: Floats) -> None:
    """Add to `inflow`, which is by state, where these customers go by this pair."""
    if pair != NO_PAIR:
        for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
            inflow[journey.outcome[i]] += journey.probability[i] * mass


@subroutine
def follow(journey: MdpArrays, policy: Ints, seen: Bools, queue: Ints) -> int:
    """Mark and list the states that a policy can visit, nearest first. Return how many there are."""
    for state in journey.order:
        seen[state] = False
    seen[journey.start], queue[0] = True, journey.start
    head, tail = 0, 1
    while head < tail:
        pair = policy[queue[head]]
        head += 1
        if pair != NO_PAIR:
            for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
                if not seen[journey.outcome[i]]:
                    seen[journey.outcome[i]], queue[tail] = True, journey.outcome[i]
                    tail += 1
    return tail
