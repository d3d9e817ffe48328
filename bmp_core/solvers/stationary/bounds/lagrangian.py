"""A bound for many segments: relax the flow between states, so that each state chooses its offers alone.

Take any weights w that sum to 1, and any potentials W_k by state, 0 at the ends. A valid schedule's visits x
balance in every state, so with r_k(s, m) = w_k paid_k(s, m) + P W_k - W_k(s) for the pair that the offers m
induce,

    sum_k w_k cost_k  =  sum_k W_k(start)  +  sum_s sum_k x_k(s) r_k(s, m_s).

The visits lie between proven limits L and U (`occupancy`; 0 and 1 where moves are certain). So the worst case
is at least

    sum_k W_k(start)  +  sum_s  min over m of  sum_k min(L r_k(s, m), U r_k(s, m)).

This is the Lagrangian dual of the menu model's linear relaxation. It holds for any w and W, so the optimiser
need not be trusted. Smoothing the minima from below (Nesterov, 2005) keeps it valid. L-BFGS maximises that
over the offers that were lately near a minimum, and after each round the bound is evaluated over all of them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import softmax

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.stationary.bounds.occupancy import FEWEST, MOST, visit_bounds
from bmp_core.solvers.stationary.bounds.offer_lists import OfferLists
from bmp_core.solvers.stationary.bounds.presolve import Presolved
from bmp_core.solvers.stationary.compiled.journey import live_jumps

_EVALUATIONS = 30  # in a round
_SMOOTHING = 0.01, 0.00015  # in the first round and the last, as a share of a typical step's cost
_NEAR = 100  # offers of each state that a round adds to the working set
_MEMORY = 5  # rounds that they stay
_MOST_VISITS = 1e3  # beyond this, the bound is no better than the forced prices'
_ROUNDING = 1e-13  # of a sum, as a share of its terms


class Terms(NamedTuple):
    """Unless noted, these are pairs x segments. A pair that a segment cannot take has no visits."""

    usable: Bools  # by pair
    slope: Floats  # of r, in the offer
    intercept: Floats
    fewest: Floats  # L
    spread: Floats  # U - L
    visits: Floats  # in the smoothed minimum
    payments: Floats  # those times the offer
    parts: Floats  # by segment


class LagrangianDual:
    """A *point* holds the logarithms of the weights, then how far the potentials are from a first guess."""

    def __init__(self, incumbent: Incumbent, presolved: Presolved) -> None:
        self._incumbent, self._incentives, self._lists = incumbent, presolved.incentives, presolved.lists
        mdp, to_go = self._incentives.problem.mdp, np.nan_to_num(presolved.to_go.T, posinf=0.0)
        self._first_pair = mdp.first_pair.astype(np.int64)
        leaving = sparse.eye_array(mdp.n_states, format="csr")[mdp.pair_state]
        self._balance = (live_jumps(self._incentives) - leaving).tocsr()
        self._unit = incumbent.typical_step
        # The guess is each segment's own costs to go, raised alike toward what it costs among the others.
        likely = min((incumbent.bound + incumbent.cost) / 2, 2 * incumbent.bound)
        self._guess = to_go * likely / max(to_go[mdp.start].mean(), self._unit)
        self._scale = 4 * self._unit / self._incentives.n_segments  # of the potentials, for the optimiser
        self._scores = np.empty(len(self._lists.offers))
        self._fewest = self._most = np.zeros(0)

    def maximise(self, rounds: int = 50) -> Iterator[None]:
        yield from self._limit_visits()
        if self._most.max() > _MOST_VISITS:
            return
        lists, point = self._lists, np.zeros(self._guess.shape[1] + self._guess.size)
        bounds, used = [], np.full(len(lists.offers), -_MEMORY)
        for number, smoothing in enumerate(np.geomspace(*_SMOOTHING, rounds) * self._unit):
            bounds.append(-self._unit * self._negated(point, lists, 1e-6 * smoothing)[0])
            self._incumbent.raise_bound(bounds[-1], "lagrangian")
            if number > 4 and self._incumbent.bound - max(bounds) > 4 * (max(bounds) - max(bounds[:-3])):
                return  # another bound is out of reach
            for first, last in itertools.pairwise(lists.first):
                near = min(_NEAR, last - first - 1)
                used[first + np.argpartition(self._scores[first:last], near)[: near + 1]] = number
            yield
            working, options = lists.rows(np.flatnonzero(used > number - _MEMORY)), {"maxfun": _EVALUATIONS}
            point = minimize(self._negated, point, (working, smoothing), "L-BFGS-B", True, options=options).x
            yield

    def _limit_visits(self) -> Iterator[None]:
        incentives, mdp = self._incentives, self._incentives.problem.mdp
        if self._incumbent.incentives.certain:
            fewest, most = (mdp.pair_state == mdp.start) * 1.0, np.ones(mdp.n_pairs)
        else:
            fewest = yield from visit_bounds(incentives, FEWEST)
            most = yield from visit_bounds(incentives, MOST)
        paid = np.ascontiguousarray(incentives.prices.T) * incentives.repeats[:, None]
        usable, affordable = np.isfinite(paid), np.full(paid.shape, np.inf)
        np.divide(self._incumbent.cost, paid, out=affordable, where=usable & (paid > 0))
        self._most = np.where(usable, np.minimum(most[:, None], affordable), 0.0)
        self._fewest = np.minimum(fewest[:, None], self._most)

    def _negated(self, point: Floats, lists: OfferLists, smoothing: float) -> tuple[float, Floats]:
        """The smoothed bound over these offers and its gradient, in typical steps, for a minimiser."""
        self._incumbent.deadline.check()
        incentives, start, count = self._incentives, self._incentives.problem.mdp.start, self._guess.shape[1]
        weights = softmax(point[:count])
        potentials = weights * self._guess + self._scale * point[count:].reshape(-1, count)
        terms = Terms(
            incentives.usable,
            np.outer(incentives.repeats, weights),
            self._balance @ potentials,
            self._fewest,
            self._most - self._fewest,
            visits=np.zeros(self._most.shape),
            payments=np.zeros(self._most.shape),
            parts=np.zeros(count),
        )
        bound = potentials[start].sum() + _minimise(self._first_pair, lists, terms, smoothing, self._scores)
        bound -= _ROUNDING * (self._most * (abs(self._balance) @ np.abs(potentials))).sum()
        imbalance = self._balance.T @ terms.visits
        imbalance[start] += 1
        costs = incentives.repeats @ terms.payments + (imbalance * self._guess).sum(axis=0)
        gradient = np.append(weights * (costs - weights @ costs), self._scale * imbalance)
        return -bound / self._unit, -gradient / self._unit


@kernel
def _minimise(first_pair: Ints, lists: OfferLists, terms: Terms, smoothing: float, scores: Floats) -> float:
    """The sum of the states' smoothed minima. Fill in each row's score, and the visits and payments."""
    total, parts, kink = 0.0, terms.parts, 0.15 * smoothing
    for state in range(len(first_pair) - 1):
        rows = range(lists.first[state], lists.first[state + 1])
        pairs = range(first_pair[state], first_pair[state + 1])
        least, mass = np.inf, 0.0
        for row in rows:
            parts[:] = 0.0
            for pair in pairs:  # each against every segment, which the processor does many at a time
                action = pair - pairs.start
                offer, taken = lists.offers[row, action], lists.action[row]
                slope, intercept = terms.slope[pair], terms.intercept[pair]
                fewest, spread = terms.fewest[pair], terms.spread[pair]
                for k in range(len(parts) if terms.usable[pair] else 0):
                    r = slope[k] * offer + intercept[k]
                    below = max(kink - r, 0.0)
                    bend = min(below, 2 * kink)
                    term = fewest[k] * r - spread[k] * (below - bend + bend * bend * (0.25 / kink))
                    parts[k] += term if taken[k] == action else 0.0
            scores[row] = parts.sum()
            least = min(least, scores[row])
        visible = least + 10 * smoothing
        for row in rows:
            mass += math.exp((least - scores[row]) / smoothing) if scores[row] <= visible else 0.0
        total += least - smoothing * math.log(mass)
        for row in rows:
            share = math.exp((least - scores[row]) / smoothing) / mass if scores[row] <= visible else 0.0
            for pair in range(pairs.start, pairs.stop if share else 0):
                action = pair - pairs.start
                offer, taken = lists.offers[row, action], lists.action[row]
                slope, intercept = terms.slope[pair], terms.intercept[pair]
                fewest, spread = terms.fewest[pair], terms.spread[pair]
                visits, payments = terms.visits[pair], terms.payments[pair]
                for k in range(len(parts) if terms.usable[pair] else 0):
                    pull = min(max(0.5 - (slope[k] * offer + intercept[k]) * (0.5 / kink), 0.0), 1.0)
                    count = share * (fewest[k] + pull * spread[k]) if taken[k] == action else 0.0
                    visits[k] += count
                    payments[k] += count * offer
    return total
