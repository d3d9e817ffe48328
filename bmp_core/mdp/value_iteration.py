"""Gauss-Seidel value iteration for one customer."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.base.jit import kernel
from bmp_core.mdp.process import NO_PAIR, Mdp

Unsigned = NDArray[np.uint32]  # spares the check for a negative index

_SWEEPS = 15  # in a batch, between two looks at the clock


def value_iteration(mdp: Mdp, costs: Floats, safe: Ints, distance: Floats, deadline: Deadline | None) -> Ints:
    """A near-best policy, which spares nearly every factorisation."""
    states = np.flatnonzero(safe != NO_PAIR)
    cost = np.zeros(mdp.n_states)
    cost[states] = distance[states] * costs[safe[states]].max() * 10
    policy = safe.copy()
    for batches in (1, 3, 12, 24):
        order = states[np.argsort(cost[states], kind="stable")]
        pairs = mdp.pairs_of(order)
        pairs = pairs[np.isfinite(costs[pairs]) & (mdp.leaving[pairs] > 0)]
        counts = np.bincount(mdp.pair_state[pairs], minlength=mdp.n_states)[order]
        first_pair = np.append(0, np.cumsum(counts))
        moves, choices = mdp.jumps[pairs], first_pair[:-1].copy()
        indices = [index.astype(np.uint32) for index in (first_pair, moves.indptr, moves.indices)]
        arrays = indices[0], indices[1], indices[2], moves.data, costs[pairs] / mdp.leaving[pairs]
        for _ in range(batches):
            before = choices.copy()
            change = sweep_costs(*arrays, order, _SWEEPS, cost, choices) / (cost.max() or 1.0)
            policy[order] = pairs[choices]
            if change <= (1e-6 if np.array_equal(before, choices) else 1e-11) or (
                deadline and deadline.passed
            ):
                return policy
    return policy


def warm_up() -> None:
    """Compile the kernel."""
    moves, target = sparse.csr_array([[0.0, 1.0]]), np.array([False, True])
    mdp = Mdp(("s", "goal"), ("go",), np.array([0, 1, 1]), np.array([0]), moves, 0, target)
    value_iteration(mdp, np.ones(1), np.array([0, NO_PAIR]), np.ones(2), None)


@kernel
def sweep_costs(
    first_pair: Unsigned,
    first_outcome: Unsigned,
    outcome: Unsigned,
    probability: Floats,
    prices: Floats,
    order: Ints,
    sweeps: int,
    cost: Floats,
    choices: Ints,
) -> float:
    """Update `cost` and `choices` in place, and return the last sweep's largest change.

    `cost` is by state. The pairs and `choices` follow `order`, so that a sweep reads them end to end.
    """
    change = 0.0
    for _ in range(sweeps):
        change = 0.0
        for place, state in enumerate(order):
            least = np.inf
            for pair in range(first_pair[place], first_pair[place + 1]):
                onward = prices[pair]
                for i in range(first_outcome[pair], first_outcome[pair + 1]):
                    onward += probability[i] * cost[outcome[i]]
                if onward < least:
                    least, choices[place] = onward, pair
            change = max(change, abs(cost[state] - least))
            cost[state] = least
    return change
