"""The cheapest way to end the journey for one customer: a stochastic shortest path."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.mdp.reachability import factorise, heading_to, state_graph, steps_to, sure_pairs
from bmp_core.solvers.shared.incentive_costs import CertainMoves, IncentiveCosts

_IMPROVEMENT = 1e-11  # less than this, relatively, is rounding
_NEARLY_SETTLED = 1e-6  # enough, once no choice changes any more
_SWEEP_FROM = 3000  # states; below this, factorising again is cheaper than loading compiled code
_SWEEPS = 15  # in a batch, between two looks at the clock


@dataclass(frozen=True, eq=False)
class ShortestPaths:
    cost: Floats  # by state; infinite where the journey cannot be ended for sure
    policy: Ints  # by state; it always ends the journey, even through free loops
    cheapest: bool = True  # False where time ran out first: `cost` is then no lower bound


def shortest_paths(
    incentives: IncentiveCosts, prices: Floats, deadline: Deadline | None = None
) -> ShortestPaths:
    """`prices` are by pair, and infinite at least where the terrain has a pair as unusable."""
    if incentives.certain:
        return _shortest_paths(incentives, incentives.certain, prices)
    return _policy_iteration(incentives, prices, deadline)


def _shortest_paths(incentives: IncentiveCosts, moves: CertainMoves, prices: Floats) -> ShortestPaths:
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


def _policy_iteration(incentives: IncentiveCosts, prices: Floats, deadline: Deadline | None) -> ShortestPaths:
    """It starts with no closed loop, and strict improvements never make one."""
    mdp, ends = incentives.problem.mdp, ~incentives.problem.reach.live
    usable = sure_pairs(mdp, ends, np.isfinite(prices))
    prices = np.where(usable, prices, np.inf)
    policy = heading_to(mdp, ends, usable)
    states = np.flatnonzero(policy != NO_PAIR)
    cost = np.zeros(mdp.n_states)
    if len(states) >= _SWEEP_FROM:
        policy = swept_policy(incentives, prices, policy, deadline)
    cheapest = not len(states)
    while not cheapest:
        cost[states] = np.maximum(factorise(mdp, policy[states]).solve(prices[policy[states]]), 0.0)
        onward = prices + mdp.transitions @ cost
        best = mdp.state_argmax(-onward)[states]
        better = onward[best] < onward[policy[states]] * (1 - _IMPROVEMENT) - 1e-14 * cost.max()
        cheapest = not better.any()
        if deadline and deadline.passed:
            break
        policy[states[better]] = best[better]
    cost[(policy == NO_PAIR) & ~ends] = np.inf
    return ShortestPaths(cost, policy, cheapest)


def swept_policy(incentives: IncentiveCosts, prices: Floats, safe: Ints, deadline: Deadline | None) -> Ints:
    """A near-best policy from value iteration, which spares nearly every factorisation."""
    mdp, ends = incentives.problem.mdp, ~incentives.problem.reach.live
    distance = steps_to(mdp, ends, np.isfinite(prices))
    states = np.flatnonzero(safe != NO_PAIR)
    # From above, good news travels from the ends in one sweep; from below it would take one a step.
    cost = np.where(safe != NO_PAIR, distance * prices[safe[states]].max() * 10, 0.0)
    policy = safe.copy()
    for batches in (1, 3, 12, 24):  # sorting is dearer than sweeping, and matters less as the costs settle
        order = states[np.argsort(cost[states], kind="stable")]
        policy[order], finished = _sweep(mdp, prices, order, batches, cost, deadline)
        if finished:
            break
    backward = state_graph(mdp, policy[states]).T
    looping = np.isinf(csgraph.dijkstra(backward, indices=np.flatnonzero(ends), min_only=True))
    return np.where(looping, safe, policy)


def _sweep(
    mdp: Mdp, prices: Floats, order: Ints, batches: int, cost: Floats, deadline: Deadline | None
) -> tuple[Ints, bool]:
    """Lower `cost` in place. Return the best pairs of `order`, and whether more sweeps are pointless."""
    from bmp_core.solvers.shared.value_iteration import sweep_costs

    pairs = mdp.pairs_of(order)
    pairs = pairs[np.isfinite(prices[pairs])]
    first_pair = np.append(0, np.cumsum(np.bincount(mdp.pair_state[pairs], minlength=mdp.n_states)[order]))
    moves, choices = mdp.transitions[pairs], first_pair[:-1].copy()
    indices = [index.astype(np.uint32) for index in (first_pair, moves.indptr, moves.indices)]
    arrays = indices[0], indices[1], indices[2], moves.data, prices[pairs]
    for _ in range(batches):
        before = choices.copy()
        change = sweep_costs(*arrays, order, _SWEEPS, cost, choices) / (cost.max() or 1.0)
        settled = change <= (_NEARLY_SETTLED if np.array_equal(before, choices) else _IMPROVEMENT)
        if settled or (deadline and deadline.passed):
            return pairs[choices], True
    return pairs[choices], False
