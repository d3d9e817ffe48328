"""Which states can reach a target, how surely, and by which actions."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import Mdp, Reach

ROUNDING = 1e-10  # probabilities this close, relatively, are equal


def analyse_reach(mdp: Mdp) -> Reach:
    usable = ~mdp.is_target[mdp.pair_state]
    distance = steps_to(mdp, mdp.is_target, usable)
    live = np.isfinite(distance) & ~mdp.is_target
    # Certainty is a property of the graph, so no rounding can blur it.
    safe = sure_pairs(mdp, mdp.is_target, usable & live[mdp.pair_state], distance)
    sure = mdp.is_target.copy()
    sure[mdp.pair_state[safe]] = True
    doubtful = live & ~sure
    probability = _best_probability(mdp, sure, doubtful)
    holds = mdp.transitions @ probability >= probability[mdp.pair_state] * (1 - ROUNDING)
    return Reach(live, probability, safe | (doubtful[mdp.pair_state] & holds))


def state_graph(mdp: Mdp, pairs: Ints) -> sparse.csr_array:
    """States x states: the summed transitions of these pairs, which must be sorted."""
    rows = mdp.transitions[pairs]
    first_row = np.searchsorted(mdp.pair_state[pairs], np.arange(mdp.n_states + 1))
    return sparse.csr_array((rows.data, rows.indices, rows.indptr[first_row]), shape=(mdp.n_states,) * 2)


def steps_to(mdp: Mdp, goals: Bools, usable: Bools) -> Floats:
    """The fewest usable steps in which each state can, with luck, arrive in `goals`."""
    backward = state_graph(mdp, np.flatnonzero(usable)).T
    steps: Floats = csgraph.dijkstra(backward, indices=np.flatnonzero(goals), unweighted=True, min_only=True)
    return steps


def reachable(mdp: Mdp, pairs: Ints) -> Bools:
    """The states that these sorted pairs can lead to from the start."""
    seen = np.zeros(mdp.n_states, dtype=bool)
    seen[csgraph.breadth_first_order(state_graph(mdp, pairs), mdp.start, return_predecessors=False)] = True
    return seen


def sure_pairs(mdp: Mdp, goals: Bools, usable: Bools, distance: Floats | None = None) -> Bools:
    """The usable pairs after which usable pairs can still reach `goals` with probability 1."""
    while True:
        lost = np.isinf(steps_to(mdp, goals, usable) if distance is None else distance)
        risky = usable & (mdp.transitions @ lost > 0)
        if not risky.any():
            return usable
        usable, distance = usable & ~risky, None


def heading_to(mdp: Mdp, goals: Bools, usable: Bools) -> Ints:
    """For each state that has one, the usable pair that is likeliest to come a step nearer to `goals`."""
    distance = steps_to(mdp, goals, usable)
    moves = mdp.transitions.tocoo()
    nearer = distance[moves.col] < distance[mdp.pair_state[moves.row]]
    progress = np.bincount(moves.row, moves.data * nearer, mdp.n_pairs)
    return mdp.state_argmax(np.where(usable & (progress > 0), progress, -np.inf))


def factorise(mdp: Mdp, pairs: Ints) -> SuperLU:
    """The LU factors of I - P on the states of `pairs`, one pair a state, which must lead out of them."""
    chain = mdp.transitions[pairs][:, mdp.pair_state[pairs]]
    system = sparse.eye_array(len(pairs), format="csc") - chain.tocsc()
    # An M-matrix needs no pivoting, which leaves the ordering free to keep the factors sparse.
    return splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _best_probability(mdp: Mdp, sure: Bools, doubtful: Bools) -> Floats:
    """Policy iteration. It starts with no closed loop, and strict improvements never make one."""
    probability = sure.astype(float)
    if not doubtful.any():
        return probability
    policy = heading_to(mdp, sure, doubtful[mdp.pair_state])[doubtful]
    direct = mdp.transitions @ probability
    while True:
        probability[doubtful] = factorise(mdp, policy).solve(direct[policy])
        onward = mdp.transitions @ probability
        best = mdp.state_argmax(onward)[doubtful]
        better = onward[best] > onward[policy] * (1 + ROUNDING / 100)
        if not better.any():
            return probability
        policy[better] = best[better]
