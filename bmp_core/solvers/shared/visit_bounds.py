"""Limits on how often a segment can visit a state: the big-M constants of programs with chance moves.

They come from an engine, and serve only programs whose answers are proposals.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.graph import strong_components
from bmp_core.mdp.process import Mdp

_SAFETY = 1e-6  # for the linear programs' own tolerances
_ONE_BY_ONE = 150  # up to this many states, each gets linear programs of its own


def flow_balance(mdp: Mdp, pairs: Ints) -> sparse.csr_array:
    """States x pairs: what leaves each state less what enters it, for one use of each pair."""
    owner = sparse.csr_array(
        (np.ones(len(pairs)), (mdp.pair_state[pairs], np.arange(len(pairs)))),
        shape=(mdp.n_states, len(pairs)),
    )
    return ((owner - mdp.jumps[pairs].T) @ sparse.diags_array(mdp.leaving[pairs])).tocsr()


def visit_limits(
    mdp: Mdp, pairs: Ints, prices: Floats, budget: float, deadline: Deadline
) -> tuple[Floats, Floats]:
    """The least and most expected visits to each state, for a behaviour on `pairs` within the budget.

    Where a free loop, or the lack of a budget, allows any number, the most is infinite.
    """
    states, owner = np.unique(mdp.pair_state[pairs], return_inverse=True)
    least, most = np.zeros(mdp.n_states), _without_return(mdp, pairs)
    balance, start = flow_balance(mdp, pairs)[states], (states == mdp.start).astype(float)
    spending = {"A_ub": prices[None, :], "b_ub": [budget]} if np.isfinite(budget) else {}

    def extreme(weights: Floats) -> float:
        if deadline.passed:
            return -np.inf
        result = linprog(weights, A_eq=balance, b_eq=start, options={"time_limit": deadline.left}, **spending)
        return float(result.fun - _SAFETY * (1 + abs(result.fun))) if result.success else -np.inf

    looping = np.isinf(most[states])
    if looping.any():
        most[states[looping]] = -extreme(-1.0 * looping[owner])
    for index, state in enumerate(states if len(states) <= _ONE_BY_ONE else ()):
        least[state] = max(0.0, extreme(1.0 * (owner == index)))
        most[state] = min(most[state], -extreme(-1.0 * (owner == index)))
    return least, most


def _without_return(mdp: Mdp, pairs: Ints) -> Floats:
    """A state on no cycle is entered once at most, and then only repeats itself."""
    component, most = strong_components(mdp, pairs), np.zeros(mdp.n_states)
    np.maximum.at(most, mdp.pair_state[pairs], 1 / mdp.leaving[pairs])
    most[np.bincount(component)[component] > 1] = np.inf
    return most
