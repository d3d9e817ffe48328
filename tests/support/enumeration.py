"""Every behaviour of a journey, in floats, which is quicker than `exact` where the numbers are tame."""

import numpy as np


def behaviours(mdp):
    """Each way to choose in the states that it visits, as (choices, visits, reach probability)."""
    moves = mdp.transitions.toarray()
    live = set()
    for _ in mdp.states:
        good = [s for s in range(mdp.n_states) if s in live or mdp.is_target[s]]
        live |= {
            s for s in range(mdp.n_states) if not mdp.is_target[s] and moves[mdp.pairs(s)][:, good].any()
        }

    def extend(choices, frontier):
        if not frontier:
            yield choices
            return
        state = min(frontier)
        for pair in mdp.pairs(state):
            chosen = {**choices, state: pair}
            yield from extend(chosen, (frontier | set(np.flatnonzero(moves[pair])) & live) - chosen.keys())

    for choices in extend({}, {mdp.start}):
        rows = moves[list(choices.values())]
        chain = rows[:, list(choices)]
        if np.abs(np.linalg.eigvals(chain)).max() < 1 - 1e-9:
            visits = np.linalg.inv(np.eye(len(choices)) - chain)[0]
            yield choices, dict(zip(choices, visits, strict=True)), visits @ rows @ mdp.is_target
