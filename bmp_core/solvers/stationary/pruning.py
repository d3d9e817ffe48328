"""What no schedule that beats the best one can do: where a segment must go, and what it may be paid.

A segment's cost is its least cost V(start), plus the reduced cost of every jump that it makes. So a pair
whose state it must leave L times can have a reduced cost of at most (cutoff - V(start)) / L. With certain
moves, the way there, the payment and the way on must fit under the cutoff.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import reachable
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

_SLACK = 1e-9  # a share of the amounts compared, so that rounding never prunes
_VISIT_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Pruned:
    ceilings: Floats  # segments x pairs: the most that may be paid; negative where the pair is ruled out
    present: Bools  # segments x states: where every schedule has the segment arrive, however rarely


def prune(incentives: IncentiveCosts, costs_to_go: Floats, cutoff: float, deadline: Deadline) -> Pruned:
    """`costs_to_go` are each segment's cheapest, by state; `cutoff` is the most that a segment may cost."""
    mdp, cutoff = incentives.problem.mdp, cutoff * (1 + _SLACK)
    ceilings = np.full(incentives.prices.shape, -1.0)
    present = np.zeros(costs_to_go.shape, dtype=bool)
    for k, (prices, to_go) in enumerate(zip(incentives.prices, costs_to_go, strict=True)):
        deadline.check()
        onward = mdp.jumps @ to_go
        viable = np.isfinite(prices + onward)
        viable &= reachable(mdp, np.flatnonzero(viable))[mdp.pair_state]
        pairs = np.flatnonzero(viable)
        states = mdp.pair_state[pairs]
        present[k], least = _unavoidable(incentives, viable)
        if moves := incentives.certain:
            room = cutoff - cheapest_arrivals(mdp, moves, prices)[states] - onward[pairs]
            room += _SLACK * to_go[states]
        else:
            spare, visits = max(cutoff - to_go[mdp.start], 0.0), least[states]
            with np.errstate(over="ignore"):
                room = np.divide(spare, visits, out=np.full(len(pairs), np.inf), where=visits > 0)
            room += to_go[states] * (1 + _SLACK) - onward[pairs]
        ceilings[k, pairs] = room / incentives.repeats[pairs]
    return Pruned(ceilings, present)


def _unavoidable(incentives: IncentiveCosts, allowed: Bools) -> tuple[Bools, Floats]:
    """The live states that every policy on the allowed pairs can visit, and the fewest jumps from each.

    Both follow the share of each state's customers that moves on to another whatever they choose.
    """
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    pairs = np.flatnonzero(allowed)
    moves = mdp.jumps[pairs].tocoo()
    links = mdp.pair_state[pairs][moves.row] * mdp.n_states + moves.col
    links, link, counts = np.unique(links, return_inverse=True, return_counts=True)
    share = np.ones(len(links))
    np.minimum.at(share, link, moves.data)
    source, goal = np.divmod(links, mdp.n_states)
    common = (counts == np.bincount(mdp.pair_state[pairs], minlength=mdp.n_states)[source]) & live[goal]
    graph = sparse.csr_array((share[common], (source[common], goal[common])), shape=(mdp.n_states,) * 2)
    present = np.zeros(mdp.n_states, dtype=bool)
    present[csgraph.breadth_first_order(graph, mdp.start, return_predecessors=False)] = True
    arriving = (np.arange(mdp.n_states) == mdp.start).astype(float)
    visits, inflow = arriving.copy(), graph.T
    for _ in range(_VISIT_ROUNDS):  # a partial sum is still a lower bound
        arriving = inflow @ arriving
        visits += arriving
        if arriving.max() < 1e-6:
            break
    return present, visits
