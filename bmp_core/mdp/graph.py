"""What the graph of an MDP decides alone, whatever its probabilities: no rounding can blur these answers."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats, Ints, ranges
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import Mdp

_FEW_MOVES = 1000  # up to here, a search in NumPy is over before SciPy has checked its input


def state_graph(mdp: Mdp, pairs: Ints) -> sparse.csr_array:
    """States x states: the summed transitions of these pairs, which must be sorted."""
    rows = mdp.transitions[pairs]
    first_row = np.searchsorted(mdp.pair_state[pairs], np.arange(mdp.n_states + 1))
    return sparse.csr_array((rows.data, rows.indices, rows.indptr[first_row]), shape=(mdp.n_states,) * 2)


def steps_to(mdp: Mdp, goals: Bools, usable: Bools) -> Floats:
    """The fewest usable steps in which each state can, with luck, arrive in `goals`."""
    return _steps(mdp, np.flatnonzero(usable), np.flatnonzero(goals), backward=True)


def steps_from(mdp: Mdp, sources: Ints, usable: Bools) -> Floats:
    """The fewest usable steps in which each state can, with luck, be reached from any of `sources`."""
    return _steps(mdp, np.flatnonzero(usable), sources)


def reachable(mdp: Mdp, pairs: Ints, sources: Ints | None = None) -> Bools:
    """The states that these sorted pairs can lead to from the start, or from any of the states `sources`."""
    return np.isfinite(_steps(mdp, pairs, np.array([mdp.start]) if sources is None else sources))


def _steps(mdp: Mdp, pairs: Ints, origins: Ints, *, backward: bool = False) -> Floats:
    """Breadth-first search from the origins, along or against the moves of these sorted pairs."""
    if mdp.transitions.nnz > _FEW_MOVES:
        graph = state_graph(mdp, pairs)
        graph = graph.T if backward else graph
        return np.asarray(csgraph.dijkstra(graph, indices=origins, unweighted=True, min_only=True))
    first, last = mdp.transitions.indptr[pairs], mdp.transitions.indptr[pairs + 1]
    ends = np.repeat(mdp.pair_state[pairs], last - first), mdp.transitions.indices[ranges(first, last)]
    tail, head = reversed(ends) if backward else ends
    steps, fresh, count = np.full(mdp.n_states, np.inf), origins, 0
    while len(fresh):
        steps[fresh] = count
        fresh, count = head[(steps[tail] == count) & (steps[head] > count)], count + 1
    return steps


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


def heading_to(mdp: Mdp, goals: Bools, usable: Bools, distance: Floats | None = None) -> Ints:
    """For each state that has one, the usable pair that is likeliest to come a step nearer to `goals`."""
    distance = steps_to(mdp, goals, usable) if distance is None else distance
    nearer = distance[mdp.jumps.indices] < distance[mdp.pair_state[mdp.jump_pair]]
    progress = np.bincount(mdp.jump_pair, mdp.jumps.data * nearer, mdp.n_pairs)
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
