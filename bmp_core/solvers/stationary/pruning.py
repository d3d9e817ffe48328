"""What no plan that beats the best one can do: where a segment must go, and what it may be paid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.reachability import reachable
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.shortest_paths import cheapest_arrivals

_SLACK = 1e-9  # so that rounding never prunes
_VISIT_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Pruned:
    ceilings: Floats  # segments x pairs: the most that may be paid; negative where the pair is ruled out
    present: Bools  # segments x states: where every plan has the segment arrive, however rarely


def prune(
    incentives: IncentiveCosts, costs_to_go: Floats, cutoff: float, deadline: Deadline
) -> Pruned | None:
    """`costs_to_go` are each segment's cheapest, by state; `cutoff` is the most that a segment may cost."""
    mdp = incentives.problem.mdp
    ceilings = np.full(incentives.prices.shape, -1.0)
    present = np.zeros(costs_to_go.shape, dtype=bool)
    for k, (prices, to_go) in enumerate(zip(incentives.prices, costs_to_go, strict=True)):
        if deadline.passed:
            return None
        viable = np.isfinite(prices + mdp.transitions @ to_go)
        viable &= reachable(mdp, np.flatnonzero(viable))[mdp.pair_state]
        pairs = np.flatnonzero(viable)
        states = mdp.pair_state[pairs]
        present[k], least = unavoidable(incentives, viable)
        if moves := incentives.certain:
            # The way there, the payment and the way on must fit in the cutoff.
            rest = (
                cheapest_arrivals(mdp, moves, prices)[states] + np.append(to_go, 0.0)[moves.successor[pairs]]
            )
            ceilings[k, pairs] = (cutoff - rest) / moves.repeats[pairs]
        else:
            # A dear step may be a rare one. Each visit adds its regret to the segment's least cost.
            fair = to_go[states] - (mdp.transitions @ to_go)[pairs]
            with np.errstate(divide="ignore", over="ignore"):
                ceilings[k, pairs] = fair + max(cutoff - to_go[mdp.start], _SLACK) / least[states]
        ceilings[k, pairs] += _SLACK * (1 + np.abs(to_go[states]))
    return Pruned(ceilings, present)


def unavoidable(incentives: IncentiveCosts, allowed: Bools) -> tuple[Bools, Floats]:
    """The live states that every behaviour on the allowed pairs can visit, and the least visits to each.

    Both follow the share of each state's customers that moves on to another whatever they choose.
    """
    mdp, live = incentives.problem.mdp, incentives.problem.reach.live
    pairs = np.flatnonzero(allowed)
    moves = mdp.transitions[pairs].tocoo()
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
