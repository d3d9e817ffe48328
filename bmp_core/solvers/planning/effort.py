"""How long the unrolled journey takes to factorise. That cannot be interrupted, so it must be foreseen."""

import numpy as np

from bmp_core.mdp.process import NO_PAIR
from bmp_core.mdp.reachability import factorise, heading_to
from bmp_core.model.problem import Problem

_SECONDS_PER_OPERATION = 1e-9


def factorising_seconds(problem: Problem) -> float:
    """Each stage adds a copy of every state to the dense blocks, so the work grows as the horizon cubed."""
    mdp = problem.mdp
    if mdp.transitions.nnz == mdp.n_pairs:  # paths need no factors
        return 0.0
    policy = heading_to(mdp, ~problem.reach.live, problem.reach.keeps)
    factors = factorise(mdp, policy[policy != NO_PAIR])
    below, beside = np.diff(factors.L.indptr) - 1.0, np.diff(factors.U.tocsr().indptr) - 1.0
    return float(below @ beside) * problem.horizon**3 * _SECONDS_PER_OPERATION
