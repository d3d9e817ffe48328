"""Gauss-Seidel value iteration for a large stochastic shortest path, where factorising is dear.

    v(s) <- min_a  c(s, a) + sum_t P(t | s, a) v(t),    nearest to the end first, with self-loops folded.

A state's change is enlarged by its chance of moving to a state that is swept later, as if those were about
to change alike. This over-relaxation only speeds things up. The proof is in the last residuals: if
no pair gains more than e c(s, a), and the policy's own pairs are within that of v, then summing along any
journey puts both the optimum and the policy's cost within a share e of v.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.base.jit import kernel
from bmp_core.mdp.process import NO_PAIR, Mdp

ACCURACY = 1e-10  # e
_SWEEPS = 8  # in a batch, between two looks at the clock
_BATCHES = (12, 12, 24, 48)  # between two sorts, which are dearer than sweeps
_ABOVE = 1.5  # times the first guess: from above, good news travels from the ends in one sweep
_CHOOSE_EVERY = 4  # sweeps; those between keep the policy
_MOST_BEHIND = 0.15  # over-relaxation diverges where many moves lead back

Unsigned = NDArray[np.uint32]  # spares the check for a negative index


class _SweepArrays(NamedTuple):
    first_pair: Unsigned
    first_jump: Unsigned
    sink: Unsigned
    chance: Floats
    cost: Floats  # by pair, of one jump

    @classmethod
    def of(cls, first_pair: Ints, jumps: sparse.csr_array, sink: ArrayLike, cost: Floats) -> "_SweepArrays":
        first, first_jump, sinks = (np.asarray(each, np.uint32) for each in (first_pair, jumps.indptr, sink))
        return cls(first, first_jump, sinks, jumps.data, cost)


def value_iteration(
    mdp: Mdp, costs: Floats, distance: Floats, deadline: Deadline | None
) -> tuple[Floats, Ints, bool]:
    """Each state's cost and best pair, and whether they are proven. If not, the policy may not even end.

    `costs` are finite for the pairs that can surely end, and `distance` counts the fewest such steps.
    """
    states = np.flatnonzero(np.isfinite(distance) & (distance > 0))
    usable = np.isfinite(costs) & (mdp.leaving > 0)
    value, policy = np.zeros(mdp.n_states), np.full(mdp.n_states, NO_PAIR)
    nearest_first, jumps = states[np.argsort(distance[states], kind="stable")], mdp.jumps
    arrays = _SweepArrays.of(mdp.first_pair, jumps, jumps.indices, costs / np.where(usable, mdp.leaving, 1.0))
    value[states] = np.inf
    _estimate(arrays, nearest_first, value)
    value *= _ABOVE
    behind, before = _MOST_BEHIND, np.inf
    for batches in _BATCHES:
        order = states[np.argsort(value[states], kind="stable")]
        arrays, pairs = _in_order(mdp, costs, usable, order)
        swept, choices = np.append(value[order], 0.0), np.zeros(len(order), dtype=np.uint32)
        for _ in range(batches):
            kept = swept.copy()
            change = _sweep(arrays, _SWEEPS, behind, swept, choices)
            if behind and not change < 10 * before:
                swept, behind = kept, 0.0
                continue
            before = min(before, change)
            value[order], policy[order] = swept[:-1], pairs[choices]
            if change <= ACCURACY * swept.max() and _is_proven(arrays, swept, choices):
                return value, policy, True
            if change <= 1e-14 * swept.max() or (deadline and deadline.passed):
                return value, policy, False
    return value, policy, False


def _in_order(mdp: Mdp, costs: Floats, usable: Bools, order: Ints) -> tuple[_SweepArrays, Ints]:
    """Number the states as they are swept, so that memory is read end to end. The ends come last."""
    pairs = mdp.pairs_of(order)
    pairs = pairs[usable[pairs]]
    counts = np.bincount(mdp.pair_state[pairs], minlength=mdp.n_states)[order]
    number, jumps = np.full(mdp.n_states, len(order), dtype=np.uint32), mdp.jumps[pairs]
    number[order] = np.arange(len(order))
    cost = costs[pairs] / mdp.leaving[pairs]
    return _SweepArrays.of(np.append(0, counts.cumsum()), jumps, number[jumps.indices], cost), pairs


@kernel
def _estimate(arrays: _SweepArrays, order: Ints, value: Floats) -> None:
    """A first guess in one pass: a move to a state that has no value yet is taken to be tried again."""
    first_pair, first_jump, sink, chance, cost = arrays
    for state in order:
        least = np.inf
        for pair in range(first_pair[state], first_pair[state + 1]):
            onward, ahead = cost[pair], 0.0
            for i in range(first_jump[pair], first_jump[pair + 1]):
                if value[sink[i]] < np.inf:
                    onward, ahead = onward + chance[i] * value[sink[i]], ahead + chance[i]
            if ahead > 0:
                least = min(least, onward / ahead)
        value[state] = least


@kernel
def _sweep(arrays: _SweepArrays, sweeps: int, most_behind: float, value: Floats, choices: Unsigned) -> float:
    """Update `value` and `choices` in place, and return the last sweep's largest residual."""
    first_pair, first_jump, sink, chance, cost = arrays
    change = 0.0
    for sweep in range(sweeps):
        change, choosing = 0.0, sweep % _CHOOSE_EVERY == 0
        for state in range(len(choices)):
            if choosing:
                least = np.inf
                for pair in range(first_pair[state], first_pair[state + 1]):
                    onward = cost[pair]
                    for i in range(first_jump[pair], first_jump[pair + 1]):
                        onward += chance[i] * value[sink[i]]
                    if onward < least:
                        least, choices[state] = onward, pair
            best = choices[state]
            onward, behind = cost[best], 0.0
            for i in range(first_jump[best], first_jump[best + 1]):
                onward += chance[i] * value[sink[i]]
                behind += chance[i] * ((state < sink[i]) & (sink[i] < len(choices)))
            residual = onward - value[state]
            change = max(change, abs(residual))
            value[state] += residual / (1 - min(behind, most_behind))
    return change


@kernel
def _is_proven(arrays: _SweepArrays, value: Floats, choices: Unsigned) -> bool:
    """The test of the residuals. It needs a policy that costs something at every step, which then ends."""
    first_pair, first_jump, sink, chance, cost = arrays
    for state in range(len(choices)):
        for pair in range(first_pair[state], first_pair[state + 1]):
            residual, allowed = cost[pair], ACCURACY * cost[pair]
            for i in range(first_jump[pair], first_jump[pair + 1]):
                residual += chance[i] * (value[sink[i]] - value[state])
            if not residual >= -allowed or (pair == choices[state] and not residual < allowed):
                return False
    return True


def warm_up() -> None:
    """Compile the kernels."""
    moves, target = sparse.csr_array([[0.0, 1.0]]), np.array([False, True])
    mdp = Mdp(("s", "goal"), ("go",), np.array([0, 1, 1]), np.array([0]), moves, 0, target)
    value_iteration(mdp, np.ones(1), np.array([1.0, 0.0]), None)
