"""Exact figures for logit customers, by backward recursion.

With n choices left, a customer in state s takes pair a with chance p(a), gains g(a), and moves by P:

    V_n(s) = sum_a p(a) [g(a) + P V_{n-1}(a)]
    M_n(s) = sum_a p(a) [g(a)^2 + 2 g(a) P V_{n-1}(a) + P M_{n-1}(a)]

V is the expected total of g, and M its second moment. For the conversion, g is the chance of entering a
target; for the spend, the offer; for the earnings, what the seller earns.
"""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import Figures
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.verification.logit.chains import Chains, chains_of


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
        values = np.zeros((len(chains.segment) * mdp.n_states, 3))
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
        variance[chains.cohorts] = _spend_variance(chains)[chains.starts]
    return variance


def _spend_variance(chains: Chains) -> Floats:
    mean = square = np.zeros(len(chains.segment) * chains.problem.mdp.n_states)
    for phase, periods in reversed(chains.phases()):
        offer, chance = chains.choices(phase)
        paid = chance * offer
        gain, squared_gain = chains.sum_by_state(paid), chains.sum_by_state(paid * offer)
        moves, paid_moves = chains.matrix(chance), chains.matrix(paid)
        for _ in range(periods):
            mean, square = gain + moves @ mean, squared_gain + 2 * (paid_moves @ mean) + moves @ square
    return np.maximum(square - mean**2, 0.0)


def uses_of_pairs(problem: Problem, schedule: Schedule) -> tuple[Floats, Floats]:
    """Segments x pairs, by a forward pass: how often one customer takes the pair, and is paid for it."""
    mdp = problem.mdp
    uses, paid = np.zeros((2, len(problem.segments), mdp.n_pairs))
    for chains in chains_of(problem, schedule):
        rows = len(chains.segment) * mdp.n_states
        mass = np.bincount(chains.starts, problem.cohorts.weight[chains.cohorts], rows)
        for phase, periods in chains.phases():
            offer, chance = chains.choices(phase)
            arrivals, visits = chains.matrix(chance).T, np.zeros(rows)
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


def no_offers(problem: Problem) -> Schedule:
    audiences, periods, pairs = problem.offer_shape
    return Schedule(np.zeros((audiences * periods, pairs)))


def earnings_of(problem: Problem) -> Floats:
    earnings = problem.objective.earnings
    return np.zeros(problem.mdp.n_pairs) if earnings is None else earnings
