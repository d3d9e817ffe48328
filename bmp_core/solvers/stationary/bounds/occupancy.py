"""Bounds on how often a segment can visit a state, whichever of its remaining pairs it takes elsewhere.

A customer who reaches s with probability h, and comes back after the pair a with probability r, leaves s
h / (1 - r) times on average. Both are hitting probabilities, whose least and greatest over all policies solve

    H(t, s) = min (or max) over a of  sum_u P(u | t, a) H(u, s),        H(s, s) = 1.

Value iteration from 0 stays below the least, and from 1 above the greatest. So it may stop at any sweep, and
go on from there when more pairs have been ruled out.
"""

from collections.abc import Generator

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.jit import kernel
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.compiled.journey import MdpArrays, live_jumps, mdp_arrays

FEWEST, MOST = 1.0, -1.0  # the sign that turns either into a minimum
ESCAPE_ERROR = 1e-9  # what rounding may add to 1 - r, or take from it
_SWEEPS = 200


def visit_bounds(incentives: IncentiveCosts, sense: float) -> Generator[None, None, Floats]:
    """By pair: the `FEWEST` or `MOST` times that any segment leaves its state by it, if it takes it there."""
    mdp, journey = incentives.problem.mdp, mdp_arrays(incentives)
    hitting, live = np.eye(mdp.n_states), incentives.problem.reach.live
    hitting[live] += (sense == MOST) * (1 - hitting[live])
    prices, rows = incentives.prices.min(axis=0), np.empty((2, mdp.n_states))
    for _ in range(_SWEEPS):
        if sweep_hitting(journey, prices, sense, hitting, rows) < 1e-4:
            break
        yield
    back = live_jumps(incentives).multiply(hitting.T[mdp.pair_state]).sum(axis=1)
    escape, arriving = 1 - back + sense * ESCAPE_ERROR, hitting[mdp.start, mdp.pair_state]
    return np.asarray(np.divide(arriving, escape, out=np.full(mdp.n_pairs, np.inf), where=escape > 0))


@kernel
def sweep_hitting(journey: MdpArrays, prices: Floats, sense: float, hitting: Floats, rows: Floats) -> float:
    """One Gauss-Seidel sweep over the pairs with a finite price. Return the largest change."""
    best, trial, change = rows[0], rows[1], 0.0
    for state in journey.order:
        options = 0
        for pair in range(journey.first_pair[state], journey.first_pair[state + 1]):
            if prices[pair] < np.inf:
                mean = trial if options else best
                for goal in range(len(mean)):
                    mean[goal] = 0.0
                for i in range(journey.first_outcome[pair], journey.first_outcome[pair + 1]):
                    after, chance = hitting[journey.outcome[i]], sense * journey.probability[i]
                    for goal in range(len(mean)):
                        mean[goal] += chance * after[goal]
                for goal in range(len(mean) if options else 0):
                    best[goal] = trial[goal] if trial[goal] < best[goal] else best[goal]
                options += 1
        best[state], row = sense, hitting[state]
        for goal in range(len(row) if options else 0):
            change = max(change, abs(sense * best[goal] - row[goal]))
            row[goal] = sense * best[goal]
    return change
