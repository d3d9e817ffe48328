"""Simulated logit customers, as a check on the exact figures that uses no choice probability.

A customer adds Gumbel noise to the worth of each action and takes the best, which is what the logit
formula describes. The mean of n independent totals, each with variance v and within R of its expectation,
strays from that by more than

    sqrt(2 v L / n) + 2 R L / (3 n),    L = log(2 / a)

with probability at most a (Bernstein's inequality). A figure is rejected where it does, with
a = FALSE_ALARM split over the figures and the segments. The variance is the exact one, or a bound on it, so
a rare dear path cannot raise a false alarm.
"""

import math

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.verdict import Simulated
from bmp_core.verification.logit.expectation import Expectations, earnings_of, spend_variance
from bmp_core.verification.sampling import Sampler, amount_estimate, share_estimate

FEWEST_CUSTOMERS, MOST_CUSTOMERS = 2000, 20_000  # of one segment
CUSTOMER_PERIODS = 2_000_000  # over all segments, which sets their number between those two
FALSE_ALARM = 1e-7  # for a whole verdict
_ROUNDING = 1e-9


class Simulation:
    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self._problem, self._offers = problem, schedule.amounts.reshape(problem.offer_shape)
        self._variance, self._earnings = spend_variance(problem, schedule), earnings_of(problem)
        moves, periods = problem.mdp.transitions, problem.objective.periods
        self._moves = Sampler(moves.indptr, moves.data)
        fair_share = CUSTOMER_PERIODS // (periods * len(problem.segments))
        self._customers = min(max(fair_share, FEWEST_CUSTOMERS), MOST_CUSTOMERS)
        self._most_paid = periods * float(self._offers.max(axis=(0, 2), initial=0.0).mean())
        self._earnings_range = periods * float(np.ptp(np.append(self._earnings, 0.0)))

    def check(self, segment: int, exact: Expectations) -> tuple[Simulated, list[str]]:
        """Simulate a segment, and name each exact figure that its customers refute."""
        problem, count = self._problem, self._customers
        weights = problem.cohorts.weight * (problem.cohorts.segment == segment)
        figures = exact.mean(weights)
        converted, paid, earned = self._follow(segment, weights)
        variance = float(weights @ (self._variance + (exact.spend - figures.spend) ** 2))
        chance, spread = figures.conversion, self._earnings_range
        comparisons = (
            ("conversion", converted, chance, chance * (1 - chance), 1.0),
            ("spend", paid, figures.spend, variance, self._most_paid),
            ("earnings", earned, float(weights @ exact.earnings), spread**2 / 4, spread),
        )
        level = math.log(2 * len(comparisons) * len(problem.segments) / FALSE_ALARM) / count
        name = problem.segments.names[segment]
        faults = [
            f"segment {name!r}: the simulated {figure} {seen:.6g} refutes the exact {mean:.6g}"
            for figure, seen, mean, v, extent in comparisons
            if not abs(seen - mean) <= math.sqrt(2 * v * level) + extent * (2 * level / 3 + _ROUNDING)
        ]
        spend = amount_estimate(paid, math.sqrt(variance), count)
        return Simulated(count, spend, share_estimate(converted, count)), faults

    def _follow(self, segment: int, weights: Floats) -> tuple[float, float, float]:
        """The share that converts, and the mean spend and earnings."""
        problem, mdp, rng = self._problem, self._problem.mdp, np.random.default_rng(segment)
        audiences, phases, _ = self._offers.shape
        cohort = rng.choice(len(weights), self._customers, p=weights / weights.sum())
        state, audience = problem.cohorts.start[cohort], problem.cohorts.audience[cohort] % audiences
        acts = ~mdp.is_target & (np.diff(mdp.first_pair) > 0)
        paid = earned = 0.0
        for period in range(problem.objective.periods):
            if not len(going := np.flatnonzero(acts[state])):
                break
            shown = self._offers[:, period % phases]
            pair = self._choose(segment, state[going], audience[going], shown, rng)
            paid += shown[audience[going], pair].sum()
            earned += self._earnings[pair].sum()
            state[going] = mdp.transitions.indices[self._moves.draw(pair, rng)]
        return float(mdp.is_target[state].mean()), float(paid) / len(state), float(earned) / len(state)

    def _choose(
        self, segment: int, state: Ints, audience: Ints, shown: Floats, rng: np.random.Generator
    ) -> Ints:
        mdp, segments = self._problem.mdp, self._problem.segments
        assert segments.noise is not None
        pairs, counts = mdp.pairs_of(state), mdp.first_pair[state + 1] - mdp.first_pair[state]
        first, customer = np.cumsum(counts) - counts, np.repeat(np.arange(len(state)), counts)
        offer = shown[audience[customer], pairs]
        worth = segments.rewards[segment, pairs] + offer
        if segments.bonus is not None:
            worth += segments.bonus[segment] * (offer > 0)
        # Measured from the best action, so that large amounts cannot swallow a small noise.
        lag = worth - np.maximum.reduceat(worth, first)[customer]
        felt = lag / segments.noise[segment] - np.log(rng.standard_exponential(len(pairs)))
        best = felt == np.maximum.reduceat(felt, first)[customer]
        chosen: Ints = np.maximum.reduceat(np.where(best, pairs, -1), first)
        return chosen
