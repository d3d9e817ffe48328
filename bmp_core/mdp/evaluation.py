"""Policy evaluation and occupancy: the two linear systems of the Markov chain that a policy leaves.

With P the policy's transitions among its own states, c the cost of a step and b the first state's chances,

    value  v = c + P v,        expected visits  x = b + P' x        (Puterman 1994, chapter 7).

A self-loop is folded away first: a pair that leaves its state with chance q is one *jump* that costs c / q.
"""

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.mdp.elimination import factorise
from bmp_core.mdp.process import Mdp


class MarkovChain:
    """`pairs` hold one pair for each of some states, and must surely lead out of those states.

    Given a `group` for each state, the chain also ends on a move from one group to another.
    """

    def __init__(self, mdp: Mdp, pairs: Ints, group: Ints | None = None) -> None:
        self.mdp, self.pairs, self.states = mdp, pairs, mdp.pair_state[pairs]
        first, last = mdp.jumps.indptr[pairs], mdp.jumps.indptr[pairs + 1]
        moves, number = ranges(first, last), np.full(mdp.n_states, -1)
        number[self.states] = np.arange(len(pairs))
        source, goal = np.repeat(np.arange(len(pairs)), last - first), mdp.jumps.indices[moves]
        sink, chance = number[goal], mdp.jumps.data[moves]
        inside = sink >= 0 if group is None else (sink >= 0) & (group[goal] == group[self.states[source]])
        exits = np.bincount(source, chance * ~inside, len(pairs)).astype(float)
        self._factors = factorise(source[inside], sink[inside], chance[inside], exits)

    def evaluate(self, costs: Floats) -> Floats:
        """By state, the expected total of `costs` (by pair, perhaps with columns); 0 off the chain."""
        values = np.zeros((self.mdp.n_states, *costs.shape[1:]))
        values[self.states] = self.solve(costs[self.pairs])
        return values

    def occupancy(self, start: Floats | None = None) -> Floats:
        """How often each of `pairs` is taken. `start` is by state; by default all begin at the MDP's own."""
        begin = (self.states == self.mdp.start).astype(float) if start is None else start[self.states]
        return np.maximum(self.solve(begin, "T"), 0.0)

    def solve(self, rhs: Floats, trans: str = "N") -> Floats:
        """(I - P) x = rhs, or its transpose for "T". The first axis runs over `pairs`."""
        leaving = self.mdp.leaving[self.pairs]
        if trans == "T":
            return np.asarray((self._factors.solve(rhs, trans).T / leaving).T)
        return self._factors.solve((rhs.T / leaving).T)


def flow_balance(mdp: Mdp, pairs: Ints) -> sparse.csr_array:
    """States x pairs: what leaves each state less what enters it, for one use of each pair."""
    owner = sparse.csr_array(
        (np.ones(len(pairs)), (mdp.pair_state[pairs], np.arange(len(pairs)))),
        shape=(mdp.n_states, len(pairs)),
    )
    return ((owner - mdp.jumps[pairs].T) @ sparse.diags_array(mdp.leaving[pairs])).tocsr()
