"""The Markov chains that logit customers follow once the offers are fixed.

Cohorts of one segment that are shown the same offers follow one chain, whatever their starts. Many chains
are laid along the diagonal of one sparse matrix, so that a period takes one product.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule

_BLOCK = 500_000  # stored moves in one matrix, unless a single chain has more


@dataclass(frozen=True, eq=False)
class Chains:
    problem: Problem
    offers: Floats  # audiences x periods x pairs, as in `Problem.offer_shape`
    segment: Ints  # by chain
    audience: Ints
    cohorts: Ints  # those that follow these chains
    chain: Ints  # for each of `cohorts`

    @property
    def starts(self) -> Ints:
        """Each cohort's first row in the matrix."""
        return self.chain * self.problem.mdp.n_states + self.problem.cohorts.start[self.cohorts]

    def phases(self) -> list[tuple[int, int]]:
        """Each set of offers in turn, and the number of periods for which it holds."""
        count = self.offers.shape[1]
        return [(phase, self.problem.objective.periods // count) for phase in range(count)]

    def choices(self, phase: int) -> tuple[Floats, Floats]:
        """Chains x pairs: the offer, and the chance of the pair in its state. That is 0 in a target."""
        mdp, segments = self.problem.mdp, self.problem.segments
        assert segments.noise is not None
        offer = self.offers[self.audience, phase]
        bonus = 0.0 if segments.bonus is None else segments.bonus[self.segment, None] * (offer > 0)
        noise = segments.noise[self.segment, None]  # below 0 in a fit's draw where money deters
        worth = np.sign(noise) * (segments.rewards[self.segment] + offer + bonus)
        odds = np.exp((worth - mdp.state_max(worth)[:, mdp.pair_state]) / np.abs(noise))
        total = self.sum_by_state(odds).reshape(len(odds), -1)[:, mdp.pair_state]
        return offer, np.where(mdp.is_target[mdp.pair_state], 0.0, odds / total)

    def sum_by_state(self, values: Floats) -> Floats:
        """From chains x pairs to a number for each row of the matrix."""
        rows = len(self.segment) * self.problem.mdp.n_states
        return np.bincount(self._row_of_pair, values.ravel(), rows).astype(float, copy=False)

    def matrix(self, weights: Floats) -> sparse.csr_array:
        """The sum over each state's pairs of their transitions, times these weights (chains x pairs)."""
        moves, (columns, first) = self.problem.mdp.transitions, self._structure
        data = np.repeat(weights, np.diff(moves.indptr), axis=1) * moves.data
        return sparse.csr_array((data.ravel(), columns, first), shape=(len(first) - 1,) * 2)

    @cached_property
    def _row_of_pair(self) -> Ints:
        mdp = self.problem.mdp
        return (np.arange(len(self.segment))[:, None] * mdp.n_states + mdp.pair_state).ravel()

    @cached_property
    def _structure(self) -> tuple[Ints, Ints]:
        mdp, chain = self.problem.mdp, np.arange(len(self.segment))[:, None]
        moves = mdp.transitions
        first = chain * moves.nnz + moves.indptr[mdp.first_pair[:-1]]
        return (chain * mdp.n_states + moves.indices).ravel(), np.append(first, len(chain) * moves.nnz)


def chains_of(problem: Problem, schedule: Schedule) -> Iterator[Chains]:
    """Every chain, a block at a time."""
    offers, cohorts = schedule.amounts.reshape(problem.offer_shape), problem.cohorts
    keys = cohorts.segment * len(offers) + (cohorts.audience if len(offers) > 1 else 0)
    distinct, chain = np.unique(keys, return_inverse=True)
    size = max(1, _BLOCK // max(problem.mdp.transitions.nnz, problem.mdp.n_states))
    for first in range(0, len(distinct), size):
        segment, audience = np.divmod(distinct[first : first + size], len(offers))
        members = np.flatnonzero((chain >= first) & (chain < first + size))
        yield Chains(problem, offers, segment, audience, members, chain[members] - first)
