"""What a state's offers cost the members of a group who stand there, beyond their least costs."""

import itertools
from collections.abc import Iterator

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.solvers.stationary.bounds.information.layers import DistanceLayers
from bmp_core.solvers.stationary.bounds.offer_lists import ABSENT
from bmp_core.solvers.stationary.bounds.presolve import Presolved

HOPELESS = 1e100  # stands for an infinite cost, and can be subtracted
TABLE_ENTRIES = 20_000_000


class Members:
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
