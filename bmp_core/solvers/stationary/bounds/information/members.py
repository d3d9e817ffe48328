"""One joint step of a group's members: what it costs, and how their luck is coupled.

A state's offers cost the members who stand there their reduced costs, and `GroupCosts` tabulates the least of
those for each of their joint actions.

Any joint distribution of outcomes with the right marginals gives a valid bound. The best is a multi-marginal
transport problem, and a greedy coupling comes close. It ranks the joint outcomes by their interaction, which
is the value less what each member's outcome brings on average, and gives each in turn all the probability
that is left for it.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import subroutine
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers
from bmp_core.solvers.stationary.bounds.offer_lists import ABSENT
from bmp_core.solvers.stationary.bounds.presolve import Presolved

BIG = 1e100  # stands for an infinite cost, and can be subtracted
TABLE_ENTRIES = 20_000_000
_ROUNDING = 1e-14  # less probability is given up, which only lowers the bound


class GroupCosts:
    """A *code* has a digit for each member, lowest first: its action from 1, or 0 if it is elsewhere."""

    def __init__(self, presolved: Presolved, segments: list[int], actions: int) -> None:
        mdp, lists, to_go = presolved.incentives.problem.mdp, presolved.lists, presolved.to_go[segments].T
        self.alone, self._base, state = to_go[mdp.start], actions + 1, lists.state
        action, member = lists.action[:, segments].astype(np.int64), np.arange(len(segments))
        pairs = np.where(action == ABSENT, 0, mdp.first_pair[state, None] + action)
        onward = (mdp.jumps @ to_go)[pairs, member]
        viable = (action != ABSENT) & np.isfinite(onward + to_go[state]) & presolved.incentives.usable[pairs]
        paid = np.take_along_axis(lists.offers, action, axis=1) * presolved.incentives.repeats[pairs]
        reduced = np.where(viable, paid + onward, np.inf) - np.where(viable, to_go[state], 0.0)
        # Offers that differ only for other segments are one row, with the least cost to each member.
        digits = np.where(viable & (action < actions), action + 1, 0) * self._base**member
        _, kept, group = np.unique(state * self._base ** len(member) + digits.sum(1), True, True)
        self._state, self._digits = state[kept], digits[kept]
        self._reduced = np.full(self._digits.shape, np.inf)
        np.minimum.at(self._reduced, group, np.maximum(reduced, 0.0))

    def weighted(self, weights: Floats, layers: DistanceLayers) -> Floats:
        """Nodes x codes: the least weighted sum of those members' reduced costs."""
        least = np.full((len(layers.level), self._base ** len(weights)), np.inf)
        for standing, codes in self._subsets():
            np.minimum.at(
                least, (layers.node[self._state], codes), self._reduced[:, standing] @ weights[standing]
            )
        least[:, 0] = 0.0
        return least

    def each(self, layers: DistanceLayers) -> Floats:
        """Nodes x codes x members: each one's least reduced cost."""
        least = np.full((len(layers.level), self._base ** len(self.alone), len(self.alone)), np.inf)
        for _, codes in self._subsets():
            np.minimum.at(least, (layers.node[self._state], codes), self._reduced)
        return least

    def _subsets(self) -> Iterator[tuple[list[bool], Ints]]:
        for standing in map(list, itertools.product([False, True], repeat=len(self.alone))):
            yield standing, self._digits[:, standing].sum(axis=1)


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
            chance = chance * coupling.chance[i, outcomes[row, i]]
            index = index + coupling.offset[i, outcomes[row, i]]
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
    """The mean of `values`, which are at least 0, under the greedy coupling."""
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
