"""The cheapest way to end the journey for one customer. With certain moves, Dijkstra's method finds it."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.shortest_paths import ShortestPaths, stochastic_shortest_paths
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts


def shortest_paths(
    incentives: IncentiveCosts, prices: Floats, deadline: Deadline | None = None, guess: Ints | None = None
) -> ShortestPaths:
    """`prices` are by pair, and infinite at least where no segment may take the pair."""
    if incentives.certain:
        return _dijkstra(incentives, incentives.certain, prices)
    problem = incentives.problem
    return stochastic_shortest_paths(problem.mdp, prices, ~problem.reach.live, deadline, guess)


def _dijkstra(incentives: IncentiveCosts, moves: CertainMoves, prices: Floats) -> ShortestPaths:
    n_states = incentives.problem.mdp.n_states
    graph, pairs = _pair_graph(incentives.problem.mdp, moves, prices)
    cost, via = csgraph.dijkstra(graph.T, indices=n_states, return_predecessors=True)
    policy = np.full(n_states, NO_PAIR)
    routed = np.flatnonzero(via[:n_states] >= 0)
    policy[routed] = pairs[via[routed] - n_states - 1]
    return ShortestPaths(np.where(incentives.problem.reach.live, cost[:n_states], 0.0), policy)


def cheapest_arrivals(mdp: Mdp, moves: CertainMoves, prices: Floats) -> Floats:
    """The least cost of getting from the start to each state."""
    cost: Floats = csgraph.dijkstra(_pair_graph(mdp, moves, prices)[0], indices=mdp.start)
    return cost[: mdp.n_states]


def _pair_graph(mdp: Mdp, moves: CertainMoves, prices: Floats) -> tuple[sparse.csr_array, Ints]:
    """States, the end, then a node for each priced pair, so that parallel actions stay apart."""
    pairs = np.flatnonzero(np.isfinite(prices))
    nodes = mdp.n_states + 1 + np.arange(len(pairs))
    lengths = np.concatenate([(prices * moves.repeats)[pairs], np.zeros(len(pairs))])
    ends = np.concatenate([mdp.pair_state[pairs], nodes]), np.concatenate([nodes, moves.successor[pairs]])
    return sparse.csr_array((lengths, ends), shape=(mdp.n_states + 1 + len(pairs),) * 2), pairs
