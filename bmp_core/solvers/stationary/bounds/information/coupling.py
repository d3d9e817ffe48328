"""Couples the members' luck so that the costly outcomes come together.

Any joint distribution with the right marginals gives a valid bound. The best is a multi-marginal transport
problem; a greedy plan comes close. It ranks the joint outcomes by their interaction, which is the value less
what each member's outcome brings on average, and gives each in turn all the probability that is left for it.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine

_ROUNDING = 1e-14  # less probability is given up, which only lowers the bound


class Coupling(NamedTuple):
    """The caller fills in the first three."""

    counts: Ints  # by member: its outcomes
    chance: Floats  # members x outcomes; used up
    offset: Ints  # members x outcomes: what each adds to the position in the table of values
    main_effect: Floats  # members x outcomes
    outcomes: Ints  # joint outcomes x members
    value: Floats  # by joint outcome
    interaction: Floats


def empty_coupling(size: int, outcomes: int) -> Coupling:
    return Coupling(
        counts=np.zeros(size, np.int64),
        chance=np.zeros((size, outcomes)),
        offset=np.zeros((size, outcomes), np.int64),
        main_effect=np.zeros((size, outcomes)),
        outcomes=np.zeros((outcomes**size + 1, size), np.int64),
        value=np.zeros(outcomes**size),
        interaction=np.zeros(outcomes**size),
    )


@subroutine
def _list_outcomes(coupling: Coupling, values: Floats) -> int:
    """Look up each joint outcome's value and interaction, and return how many there are."""
    size, joint, outcomes = len(coupling.counts), 1, coupling.outcomes
    for i in range(size):
        joint, outcomes[0, i] = joint * coupling.counts[i], 0
        for outcome in range(coupling.counts[i]):
            coupling.main_effect[i, outcome] = 0.0
    for row in range(joint):
        chance, index, carry = 1.0, 0, 1
        for i in range(size):
            chance, index = (
                chance * coupling.chance[i, outcomes[row, i]],
                index + coupling.offset[i, outcomes[row, i]],
            )
        coupling.value[row] = values[index]
        for i in range(size):
            coupling.main_effect[i, outcomes[row, i]] += values[index] * chance
            following = outcomes[row, i] + carry
            carry = int(following == coupling.counts[i])
            outcomes[row + 1, i] = 0 if carry else following
    for i in range(size):
        for outcome in range(coupling.counts[i]):
            coupling.main_effect[i, outcome] /= coupling.chance[i, outcome]
    for row in range(joint):
        coupling.interaction[row] = coupling.value[row]
        for i in range(size):
            coupling.interaction[row] -= coupling.main_effect[i, outcomes[row, i]]
    return joint


@subroutine
def coupled_mean(coupling: Coupling, values: Floats) -> float:
    """The mean of `values`, which are at least 0, under the greedy plan."""
    size, joint, total = len(coupling.counts), _list_outcomes(coupling, values), 0.0
    while True:
        worst, most, share = 0, -np.inf, 0.0
        for row in range(joint):
            if coupling.interaction[row] > most:
                room = 1.0
                for i in range(size):
                    room = min(room, coupling.chance[i, coupling.outcomes[row, i]])
                if room > _ROUNDING:
                    worst, most, share = row, coupling.interaction[row], room
                else:
                    coupling.interaction[row] = -np.inf
        if share == 0:
            return total
        total += share * coupling.value[worst]
        for i in range(size):
            coupling.chance[i, coupling.outcomes[worst, i]] -= share
