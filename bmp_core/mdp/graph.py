"""What the graph of an MDP decides alone, whatever its probabilities: no rounding can blur these answers."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp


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


def reachable(mdp: Mdp, pairs: Ints, sources: Ints | None = None) -> Bools:
    """The states that these sorted pairs can lead to from the start, or from any of the states `sources`."""
    if sources is not None:
        steps = csgraph.dijkstra(state_graph(mdp, pairs), indices=sources, unweighted=True, min_only=True)
        return np.asarray(np.isfinite(steps))
    seen = np.zeros(mdp.n_states, dtype=bool)
    seen[csgraph.breadth_first_order(state_graph(mdp, pairs), mdp.start, return_predecessors=False)] = True
    return seen


def sure_pairs(
    mdp: Mdp, goals: Bools, usable: Bools, distance: Floats | None = None, deadline: Deadline | None = None
) -> Bools:
    """The usable pairs after which usable pairs can still reach `goals` with probability 1."""
    while True:
        lost = np.isinf(steps_to(mdp, goals, usable) if distance is None else distance)
        risky = usable & (mdp.transitions @ lost > 0)
        if not risky.any():
            return usable
        if deadline:  # it can take a round for every step of the journey
            deadline.check()
        usable, distance = usable & ~risky, None


def can_end(mdp: Mdp, goals: Bools, pairs: Ints) -> Bools:
    """Which of a policy's pairs can lead to `goals`. If all that are met can, it surely gets there."""
    taken = np.zeros(mdp.n_pairs, dtype=bool)
    taken[pairs] = True
    return np.asarray(np.isfinite(steps_to(mdp, goals, taken)[mdp.pair_state[pairs]]))


def heading_to(mdp: Mdp, goals: Bools, usable: Bools) -> Ints:
    """For each state that has one, the usable pair that is likeliest to come a step nearer to `goals`."""
    distance = steps_to(mdp, goals, usable)
    moves = mdp.jumps.tocoo()
    nearer = distance[moves.col] < distance[mdp.pair_state[moves.row]]
    progress = np.bincount(moves.row, moves.data * nearer, mdp.n_pairs)
    return mdp.state_argmax(np.where(usable & (progress > 0), progress, -np.inf))


def strong_components(mdp: Mdp, pairs: Ints) -> Ints:
    """By state: a number that it shares with the states that these sorted pairs lead both to and from."""
    graph = state_graph(mdp, pairs)
    graph.sum_duplicates()
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1])


def returning(mdp: Mdp, pairs: Ints) -> Bools:
    """By pair: whether these pairs can bring a customer back to its state after it has left."""
    component = strong_components(mdp, pairs)
    return np.asarray(np.bincount(component)[component][mdp.pair_state] > 1)


def end_components(mdp: Mdp, usable: Bools) -> Bools:
    """The usable pairs that some policy of usable pairs takes again and again, for ever."""
    moves = mdp.transitions.tocoo()
    while True:
        component = strong_components(mdp, np.flatnonzero(usable))
        strays = np.bincount(
            moves.row, component[moves.col] != component[mdp.pair_state[moves.row]], mdp.n_pairs
        )
        if not (usable & (strays > 0)).any():
            return usable
        usable = usable & (strays == 0)
