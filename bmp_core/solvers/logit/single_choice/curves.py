"""A single choice as curves: each chain takes the one offer x with the chance

    p(x) = 1 / (1 + exp((threshold - bonus [x > 0] - x) / noise)),

and its figures are base + p(x) (gain + paid x). An offer is 0, or lies between its floor and its cap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.kernels.curves import DEPTH, minimise_curves
from bmp_core.solvers.logit.kernels.passes import CONVERSION, EARNINGS, SPEND
from bmp_core.solvers.logit.model import LogitModel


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
    threshold: Floats  # by chain
    base: Floats  # 3 x chains
    gain: Floats
    paid: Floats

    @classmethod
    def of(cls, model: LogitModel, kind: ObjectiveKind) -> "Curves | None":
        """None unless the journey is one choice, in which one action alone can be worth an offer."""
        if model.n_states != 1:
            return None
        moves, objective, customers = model.transitions.toarray(), model.problem.objective, model.customers
        outcomes = np.zeros((3, len(moves)))
        outcomes[CONVERSION], outcomes[EARNINGS] = moves[:, 1], model.journey.earnings
        pairs = np.flatnonzero(model.caps)
        if len(pairs) == len(moves) == 2:  # paying for the worse of two actions is worse than paying nothing
            for_profit = kind is ObjectiveKind.PROFIT
            worth = objective.value * moves[:, 1] + outcomes[EARNINGS] if for_profit else moves[:, 1]
            pairs = pairs[[worth.argmax()]]
        if len(pairs) != 1 or (model.periods > 1 and moves[:, 0].any()):
            return None
        pair, others = int(pairs[0]), np.arange(len(moves)) != pairs[0]
        rewards, noise = customers.rewards[customers.segment], customers.noise[customers.segment]
        rival = np.where(noise > 0, rewards[:, others].max(axis=1), rewards[:, others].min(axis=1))
        odds = np.exp((rewards[:, others] - rival[:, None]) / noise[:, None])
        threshold = rival - rewards[:, pair] + noise * np.log(odds.sum(axis=1))
        asked, won = (
            np.add.reduceat(
                customers.start_weight * (customers.start_state == state), customers.first_start[:-1]
            )
            for state in (0, 1)
        )
        otherwise = outcomes[:, others] @ (odds / odds.sum(axis=1, keepdims=True)).T
        base, paid = asked * otherwise, np.zeros((3, model.n_chains))
        base[CONVERSION] += won
        paid[SPEND] = asked
        return cls(model, pair, threshold, base, asked * (outcomes[:, [pair]] - otherwise), paid)

    @cached_property
    def audience(self) -> Ints:
        return self.model.customers.audience

    @cached_property
    def noise(self) -> Floats:
        return self.model.customers.noise[self.model.customers.segment]

    @cached_property
    def bonus(self) -> Floats:
        return self.model.customers.bonus[self.model.customers.segment]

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
        terms = np.column_stack(
            [self.threshold - self.bonus, self.noise, level, weights[SPEND] * self.paid[SPEND]]
        )
        order, first = self._by_audience
        found, limits = np.empty((3, count)), (np.array(ranges.lower), np.array(ranges.upper))
        minimise_curves(terms[order], first, *limits, self.model.step, np.empty((DEPTH, 2)), found)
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
