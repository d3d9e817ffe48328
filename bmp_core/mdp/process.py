"""The customer's journey: a Markov decision process, stored as sparse state-action pairs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints, ranges

NO_PAIR = -1


@dataclass(frozen=True, eq=False)
class Mdp:
    """States, the actions of each, and where they lead.

    A *pair* is one action in one state. State s owns the pairs `first_pair[s]:first_pair[s + 1]`,
    and is absorbing if it owns none. The journey ends at a target, so a target's pairs are never taken.
    """

    states: tuple[str, ...]
    actions: tuple[str, ...]
    first_pair: Ints
    pair_action: Ints
    transitions: sparse.csr_array  # pairs x states; rows sum to 1, and no zero is stored
    start: int
    is_target: Bools

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def n_pairs(self) -> int:
        return len(self.pair_action)

    @cached_property
    def pair_state(self) -> Ints:
        return np.repeat(np.arange(self.n_states), np.diff(self.first_pair))

    @cached_property
    def leaving(self) -> Floats:
        """By pair, the chance of leaving its state. The sum keeps the digits that 1 - P(stay) would lose."""
        away = self.transitions.data * self._moves_away
        return np.asarray(np.bincount(self._move_pair, away, self.n_pairs), dtype=float)

    @cached_property
    def jumps(self) -> sparse.csr_array:
        """Pairs x states: where a pair leads once it leaves its state. Empty for one that never does."""
        moves, away = self.transitions, self._moves_away
        first = np.append(0, np.cumsum(away))[moves.indptr]
        chances = moves.data[away] / self.leaving[self._move_pair[away]]
        return sparse.csr_array((chances, moves.indices[away], first), shape=moves.shape)

    @cached_property
    def jump_pair(self) -> Ints:
        """The pair of each stored jump."""
        return np.repeat(np.arange(self.n_pairs), np.diff(self.jumps.indptr))

    @cached_property
    def _move_pair(self) -> Ints:
        return np.repeat(np.arange(self.n_pairs), np.diff(self.transitions.indptr))

    @cached_property
    def _moves_away(self) -> Bools:
        return np.asarray(self.transitions.indices != self.pair_state[self._move_pair])

    def pairs(self, state: int) -> range:
        return range(self.first_pair[state], self.first_pair[state + 1])

    def pairs_of(self, states: Ints) -> Ints:
        """The pairs of many states, end to end."""
        return ranges(self.first_pair[states], self.first_pair[states + 1])

    def label(self, pair: int) -> tuple[str, str]:
        """A pair's state and action, as the user wrote them."""
        return self.states[self.pair_state[pair]], self.actions[self.pair_action[pair]]

    def state_max(self, values: Floats, empty: float = -np.inf) -> Floats:
        """Each state's largest value, where the last axis runs over pairs."""
        owners = np.flatnonzero(np.diff(self.first_pair))
        largest = np.full((*values.shape[:-1], self.n_states), empty)
        if len(owners):
            largest[..., owners] = np.maximum.reduceat(values, self.first_pair[owners], axis=-1)
        return largest

    def state_argmax(self, values: Floats) -> Ints:
        """Each state's first pair with the largest value; `NO_PAIR` where none is above minus infinity."""
        best = np.flatnonzero((values == self.state_max(values)[self.pair_state]) & (values > -np.inf))
        first = best[np.diff(self.pair_state[best], prepend=-1) > 0]
        chosen = np.full(self.n_states, NO_PAIR)
        chosen[self.pair_state[first]] = first
        return chosen


@dataclass(frozen=True, eq=False)
class Reach:
    """What the journey allows, whatever is offered."""

    live: Bools  # states that are no target and have a path to one
    probability: Floats  # each state's highest probability of reaching a target
    keeps: Bools  # pairs of live states that lose none of that probability, or no more than is tolerated
    loss: Floats | None = None  # by pair, the share that it loses; None where no pair can lose any
