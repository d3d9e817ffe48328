"""Exact figures for logit customers, by backward recursion.

With n choices left, a customer in state s takes pair a with chance p(a), gains g(a), and moves by P:

    V_n(s) = sum_a p(a) [g(a) + P V_{n-1}(a)]
    M_n(s) = sum_a p(a) [g(a)^2 + 2 g(a) P V_{n-1}(a) + P M_{n-1}(a)]

V is the expected total of g, and M its second moment. For the conversion, g is the chance of entering a
target; for the spend, the offer; for the earnings, what the seller earns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.objective import Figures
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule, no_offers

_BLOCK = 500_000  # stored moves in one matrix, unless a single chain has more


@dataclass(frozen=True, eq=False)
class Chains:
    """Markov chains along the diagonal of one sparse matrix, so that a period takes one product.

    Cohorts of one segment that are shown the same offers follow one chain, whatever their starts.
    """

    problem: Problem
    offers: Floats  # audiences x periods x pairs, as in `Problem.offer_shape`
    segment: Ints  # by chain
    audience: Ints
    cohorts: Ints  # those that follow these chains
    chain: Ints  # for each of `cohorts`

    @property
    def n_rows(self) -> int:
        return len(self.segment) * self.problem.mdp.n_states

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
        return np.bincount(self._row_of_pair, values.ravel(), self.n_rows).astype(float, copy=False)

    def matrix(self, weights: Floats) -> sparse.csr_array:
        """The sum over each state's pairs of their transitions, times these weights (chains x pairs)."""
        moves, (columns, first) = self.problem.mdp.transitions, self._structure
        data = np.repeat(weights, np.diff(moves.indptr), axis=1) * moves.data
        return sparse.csr_array((data.ravel(), columns, first), shape=(self.n_rows, self.n_rows))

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


@dataclass(frozen=True, eq=False)
class Expectations:
    """What one customer of each cohort brings."""

    problem: Problem
    conversion: Floats
    spend: Floats
    earnings: Floats

    @property
    def profit(self) -> Floats:
        return self.problem.objective.value * self.conversion + self.earnings - self.spend

    @property
    def overall(self) -> Figures:
        return self.mean(self.problem.cohort_shares)

    def mean(self, weights: Floats) -> Figures:
        """Over the cohorts, with weights that sum to 1."""
        conversion, spend, profit = (float(weights @ f) for f in (self.conversion, self.spend, self.profit))
        return Figures(min(conversion, 1.0), spend, profit)

    def of_segment(self, segment: int) -> Figures:
        cohorts = self.problem.cohorts
        return self.mean(cohorts.weight * (cohorts.segment == segment))

    def of_audience(self, audience: int) -> Figures:
        """An audience with no customers has the mean of its cohorts, and zeros if it has none."""
        members = self.problem.cohorts.audience == audience
        weights = self.problem.cohort_shares * members
        weights = weights if weights.any() else members.astype(float)
        return self.mean(weights / (weights.sum() or 1.0))


def expectations(problem: Problem, schedule: Schedule | None = None) -> Expectations:
    """The exact figures of these offers, or of none. No rule is checked."""
    mdp, earnings = problem.mdp, earnings_of(problem)
    enters = mdp.transitions @ mdp.is_target.astype(float)
    totals = np.zeros((len(problem.cohorts), 3))
    for chains in chains_of(problem, schedule or no_offers(problem)):
        values = np.zeros((chains.n_rows, 3))
        for phase, periods in reversed(chains.phases()):
            offer, chance = chains.choices(phase)
            gains = np.column_stack([chains.sum_by_state(chance * g) for g in (enters, offer, earnings)])
            moves = chains.matrix(chance)
            for _ in range(periods):
                values = gains + moves @ values
        totals[chains.cohorts] = values[chains.starts]
    conversion = np.minimum(totals[:, 0] + mdp.is_target[problem.cohorts.start], 1.0)
    return Expectations(problem, conversion, totals[:, 1], totals[:, 2])


def spend_variance(problem: Problem, schedule: Schedule) -> Floats:
    """By cohort: the variance of what one customer is paid."""
    variance = np.zeros(len(problem.cohorts))
    for chains in chains_of(problem, schedule):
        mean = square = np.zeros(chains.n_rows)
        for phase, periods in reversed(chains.phases()):
            offer, chance = chains.choices(phase)
            paid = chance * offer
            gain, squared_gain = chains.sum_by_state(paid), chains.sum_by_state(paid * offer)
            moves, paid_moves = chains.matrix(chance), chains.matrix(paid)
            for _ in range(periods):
                mean, square = gain + moves @ mean, squared_gain + 2 * (paid_moves @ mean) + moves @ square
        variance[chains.cohorts] = np.maximum(square - mean**2, 0.0)[chains.starts]
    return variance


def uses_of_pairs(problem: Problem, schedule: Schedule) -> tuple[Floats, Floats]:
    """Segments x pairs, by a forward pass: how often one customer takes the pair, and is paid for it."""
    mdp = problem.mdp
    uses, paid = np.zeros((2, len(problem.segments), mdp.n_pairs))
    for chains in chains_of(problem, schedule):
        mass = np.bincount(chains.starts, problem.cohorts.weight[chains.cohorts], chains.n_rows)
        for phase, periods in chains.phases():
            offer, chance = chains.choices(phase)
            arrivals, visits = chains.matrix(chance).T, np.zeros(chains.n_rows)
            for _ in range(periods):
                visits, mass = visits + mass, arrivals @ mass
            taken = visits.reshape(len(chance), -1)[:, mdp.pair_state] * chance
            for segment, times, amount in zip(chains.segment, taken, offer, strict=True):
                uses[segment] += times
                paid[segment] += times * amount
    return uses, paid


def highest_conversion(problem: Problem) -> float:
    """Of customers who all do their best to reach a target within the periods."""
    mdp = problem.mdp
    reach = mdp.is_target.astype(float)
    for _ in range(problem.objective.periods):
        reach = np.where(mdp.is_target, 1.0, mdp.state_max(mdp.transitions @ reach, empty=0.0))
    return min(float(problem.cohort_shares @ reach[problem.cohorts.start]), 1.0)


def earnings_of(problem: Problem) -> Floats:
    earnings = problem.objective.earnings
    return np.zeros(problem.mdp.n_pairs) if earnings is None else earnings
