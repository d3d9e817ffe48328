"""A problem as the solvers for myopic customers see it: what each step costs, and where it leads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import allowed_prices, price_menus
from bmp_core.model.problem import Problem


@dataclass(frozen=True, eq=False)
class CertainMoves:
    """A journey whose only chance is to repeat a state, or to end in one way or another."""

    successor: Ints  # by pair; every end of the journey is the one extra state `n_states`
    repeats: Floats  # as in `IncentiveCosts`


@dataclass(frozen=True, eq=False)
class IncentiveCosts:
    problem: Problem
    prices: Floats  # segments x pairs; infinite where no valid schedule has that segment take that pair

    @classmethod
    def of(cls, problem: Problem) -> "IncentiveCosts":
        prices = allowed_prices(problem)
        prices[:, problem.mdp.leaving == 0] = np.inf
        return cls(problem, prices)

    @property
    def n_segments(self) -> int:
        return len(self.prices)

    @cached_property
    def highest_prices(self) -> Floats:
        """By pair, the price at which every segment takes it."""
        return np.asarray(self.prices.max(axis=0))

    @cached_property
    def usable(self) -> Bools:
        """The pairs that some segment may take."""
        return np.asarray(np.isfinite(self.prices).any(axis=0))

    @cached_property
    def repeats(self) -> Floats:
        """By usable pair, how often it is expected to be paid for before it leaves its state."""
        leaving = self.problem.mdp.leaving
        return 1 / np.where(self.usable & (leaving > 0), leaving, 1.0)

    @cached_property
    def certain(self) -> CertainMoves | None:
        """The journey as a plain graph, or None where chance decides between states."""
        mdp, sink = self.problem.mdp, self.problem.mdp.jumps.indices
        onward = self.usable[mdp.jump_pair]
        pairs = mdp.jump_pair[onward]
        goals = np.where(self.problem.reach.live[sink], sink, mdp.n_states)[onward]
        successor = mdp.pair_state.copy()
        successor[pairs] = goals
        if (successor[pairs] != goals).any():
            return None
        return CertainMoves(successor, self.repeats)

    @cached_property
    def first_steps(self) -> Ints | None:
        """By segment, its pair at the start, where none has a choice there and they do not all agree."""
        mdp = self.problem.mdp
        pairs = np.array(mdp.pairs(mdp.start), dtype=np.int64)
        segment, pair = np.nonzero(np.isfinite(self.prices[:, pairs]))
        forced = np.array_equal(segment, np.arange(self.n_segments)) and not self.problem.caps[pairs].any()
        return pairs[pair] if forced and np.ptp(pair) else None

    def all_on(self, policy: Ints) -> Ints:
        """Segments x states, with every segment on one policy once it has taken its own first step."""
        choices = np.tile(policy, (self.n_segments, 1))
        if self.first_steps is not None:
            choices[:, self.problem.mdp.start] = self.first_steps
        return choices

    def no_choices(self) -> Ints:
        """Segments x states, with every segment absent everywhere."""
        return np.full((self.n_segments, self.problem.mdp.n_states), NO_PAIR)

    def joining(self, choices: Ints, segment: int) -> tuple[Ints, Floats]:
        """The segment's pairs in states where others have chosen, and what each makes all be paid."""
        mdp = self.problem.mdp
        shared = np.flatnonzero((np.delete(choices, segment, axis=0) != NO_PAIR).any(axis=0))
        pairs = mdp.pairs_of(shared)
        pairs = pairs[np.isfinite(self.prices[segment, pairs])]
        menus = choices.T[mdp.pair_state[pairs]]
        menus[:, segment] = pairs
        return pairs, price_menus(self.problem, self.prices, menus)
