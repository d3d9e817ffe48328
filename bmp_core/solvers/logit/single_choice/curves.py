"""A single choice as curves: each chain takes the one offer x with the chance

    p(x) = 1 / (1 + exp((threshold - bonus [x > 0] - x) / noise)),

and its figures are base + p(x) (gain + paid x). An offer is 0, or lies between its floor and its cap.

So for each audience, a weighted sum of the figures is a constant and

    f(x) = sum over its chains of p(x) (a + b x),    b >= 0.

Branch and bound finds the global minimum of f. Within [l, u], a term is at least (a + b l) p(l) or
(a + b l) p(u), and f is at least min(f(l), f(u)) - M (u - l)^2 / 8, where M bounds f''.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.jit import kernel, subroutine
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.passes import CONVERSION, EARNINGS, SPEND
from bmp_core.solvers.logit.program import MinimaxProgram

_THRESHOLD, _NOISE, _LEVEL, _SLOPE = 0, 1, 2, 3  # of a term of f, whose level is a and whose slope is b
_DEPTH = 256
_PRECISION = 1e-9  # of the size of the terms


@dataclass(frozen=True, eq=False)
class Ranges:
    """What each audience may be offered: an amount from `lower` to `upper`, or else nothing at all."""

    lower: Floats
    upper: Floats  # below `lower` where no amount is left
    nothing: Bools


@dataclass(frozen=True, eq=False)
class Curves:
    model: LogitModel
    pair: int
    audience: Ints  # by chain
    noise: Floats
    bonus: Floats
    threshold: Floats
    base: Floats  # 3 x chains
    gain: Floats
    paid: Floats

    @classmethod
    def of(cls, program: MinimaxProgram) -> "Curves | None":
        """None unless the journey is one choice, in which one action alone can be worth an offer."""
        model = program.model
        if model.n_states != 1:
            return None
        moves, objective, customers = model.transitions.toarray(), model.problem.objective, model.customers
        outcomes = np.zeros((3, len(moves)))
        outcomes[CONVERSION], outcomes[EARNINGS] = moves[:, 1], model.journey.earnings
        pairs = np.flatnonzero(model.caps)
        if len(pairs) == len(moves) == 2:  # paying for the worse of two actions is worse than paying nothing
            for_profit = program.kind is ObjectiveKind.PROFIT
            worth = objective.value * moves[:, 1] + outcomes[EARNINGS] if for_profit else moves[:, 1]
            pairs = pairs[[worth.argmax()]]
        if len(pairs) != 1 or (model.periods > 1 and moves[:, 0].any()):
            return None
        pair, others = int(pairs[0]), np.arange(len(moves)) != pairs[0]
        rewards, noise = customers.rewards[customers.segment], customers.noise[customers.segment]
        rival = np.where(noise > 0, rewards[:, others].max(axis=1), rewards[:, others].min(axis=1))
        odds = np.exp((rewards[:, others] - rival[:, None]) / noise[:, None])
        threshold = rival - rewards[:, pair] + noise * np.log(odds.sum(axis=1))
        starts = [customers.start_weight * (customers.start_state == state) for state in (0, 1)]
        asked, won = np.add.reduceat(starts, customers.first_start[:-1], axis=1)
        otherwise = outcomes[:, others] @ (odds / odds.sum(axis=1, keepdims=True)).T
        base, paid = asked * otherwise, np.zeros((3, model.n_chains))
        base[CONVERSION] += won
        paid[SPEND] = asked
        bonus, gain = customers.bonus[customers.segment], asked * (outcomes[:, [pair]] - otherwise)
        return cls(model, pair, customers.audience, noise, bonus, threshold, base, gain, paid)

    @cached_property
    def everything(self) -> Ranges:
        model, count = self.model, self.model.shape[0]
        floor = float(model.floors[self.pair])
        if model.step:
            floor = float(model.multiples(np.maximum(np.ceil(floor / model.step - 1e-9), 1.0)))
        return Ranges(np.full(count, floor), model.upper[:, 0, self.pair], np.ones(count, dtype=bool))

    def offers(self, amounts: Floats) -> Floats:
        """From one amount for each audience."""
        offers = np.zeros(self.model.shape)
        offers[:, 0, self.pair] = amounts
        return offers

    def figures(self, amounts: Floats, chains: Ints | slice = slice(None)) -> Floats:
        """... x 3 x chains, from the amounts that are shown to them, ... x chains."""
        lead = amounts + self.bonus[chains] * (amounts > 0) - self.threshold[chains]
        take_up = special.expit(lead / self.noise[chains])[..., None, :]
        added = self.gain[:, chains] + self.paid[:, chains] * amounts[..., None, :]
        return np.asarray(self.base[:, chains] + take_up * added)

    def highest_conversion(self) -> Floats:
        """By segment. Take-up rises with a positive offer, so it is highest and lowest at the ends."""
        ranges = self.everything
        ends = np.stack([0 * ranges.upper, np.minimum(ranges.lower, ranges.upper), ranges.upper])
        most = self.figures(ends[:, self.audience])[:, CONVERSION].max(axis=0)
        return np.bincount(self.model.customers.segment, most).astype(float)

    def minimise(self, weights: Floats, ranges: Ranges) -> tuple[Floats, Floats]:
        """By audience: the amount with the least weighted sum of the figures, and a bound on that sum."""
        count, level = len(ranges.lower), (weights * self.gain).sum(axis=0)
        slope = weights[SPEND] * self.paid[SPEND]
        terms = np.column_stack([self.threshold - self.bonus, self.noise, level, slope])
        order, first = self._by_audience
        found, limits = np.empty((3, count)), (np.array(ranges.lower), np.array(ranges.upper))
        _minimise(terms[order], first, *limits, self.model.step, np.empty((_DEPTH, 2)), found)
        unpaid = np.where(ranges.nothing, np.bincount(self.audience, self._unpaid * level, count), np.inf)
        fixed = np.bincount(self.audience, (weights * self.base).sum(axis=0), count)
        return np.where(unpaid <= found[1], 0.0, found[0]), fixed + np.minimum(unpaid, found[2])

    def chains_of(self, audience: int) -> Ints:
        order, first = self._by_audience
        return order[first[audience] : first[audience + 1]]

    @cached_property
    def _unpaid(self) -> Floats:
        return np.asarray(special.expit(-self.threshold / self.noise))

    @cached_property
    def _by_audience(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.audience, kind="stable")
        return order, np.searchsorted(self.audience[order], np.arange(self.model.shape[0] + 1))


@kernel
def _minimise(
    terms: Floats,  # chains x 4, in the order of the audiences
    first_chain: Ints,
    lower: Floats,  # by audience
    upper: Floats,
    step: float,  # 0 for none
    stack: Floats,  # scratch: _DEPTH x 2
    found: Floats,  # out, 3 x audiences: the best offer, its value, and a bound on that
) -> None:
    for audience in range(len(lower)):
        first, last, offer = first_chain[audience], first_chain[audience + 1], lower[audience]
        best, size, bound, count = math.inf, 0.0, math.inf, 0
        if offer <= upper[audience]:
            stack[0, 0], stack[0, 1], count = offer, upper[audience], 1
            best, size = _value(terms, first, last, offer)
        while count:
            count -= 1
            low, high = stack[count, 0], stack[count, 1]
            least, rising = _bound(terms, first, last, low, high)
            if least >= best - _PRECISION * size - 1e-300:
                bound = min(bound, least)
                continue
            middle = (low + high) / 2
            if step:
                middle = step * (middle / step + 0.25 - (middle / step + 0.25) % 1)
            for x in (middle, high):
                value, its_size = _value(terms, first, last, x)
                if value < best:
                    offer, best, size = x, value, its_size
            if high - low <= 1.5 * step or not low < middle < high:
                continue  # both ends have been valued, and nothing lies between
            if count + 2 > _DEPTH:
                bound = min(bound, least)
                continue
            first_out = count + 1  # the better half is searched first
            upper_half, lower_half = (first_out, count) if rising else (count, first_out)
            stack[lower_half, 0], stack[lower_half, 1] = low, middle
            stack[upper_half, 0], stack[upper_half, 1] = middle, high
            count += 2
        found[0, audience], found[1, audience], found[2, audience] = offer, best, min(bound, best)


@subroutine
def _take_up(terms: Floats, c: int, x: float) -> float:
    return 1 / (1 + math.exp((terms[c, _THRESHOLD] - x) / terms[c, _NOISE]))


@subroutine
def _value(terms: Floats, first: int, last: int, x: float) -> tuple[float, float]:
    value = size = 0.0
    for c in range(first, last):
        p = _take_up(terms, c, x)
        value += p * (terms[c, _LEVEL] + terms[c, _SLOPE] * x)
        size += p * (abs(terms[c, _LEVEL]) + terms[c, _SLOPE] * x)
    return value, size


@subroutine
def _bound(terms: Floats, first: int, last: int, low: float, high: float) -> tuple[float, bool]:
    """Also whether the upper end is the better one."""
    crude = at_low = at_high = bend = 0.0
    for c in range(first, last):
        p, q, noise = _take_up(terms, c, low), _take_up(terms, c, high), abs(terms[c, _NOISE])
        near, far = terms[c, _LEVEL] + terms[c, _SLOPE] * low, terms[c, _LEVEL] + terms[c, _SLOPE] * high
        crude += min(near * p, near * q)
        at_low, at_high = at_low + p * near, at_high + q * far
        spread = min(max(p, q), 1 - min(p, q) + 1e-16, 0.25)  # at least p (1 - p) throughout
        bend += spread * (max(abs(near), abs(far)) / noise + 2 * terms[c, _SLOPE]) / noise
    return max(crude, min(at_low, at_high) - bend * (high - low) ** 2 / 8), at_high < at_low
