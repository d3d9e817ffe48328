"""The augmented Lagrangian of a goal (Bertsekas, Constrained Optimization and Lagrange Multiplier Methods).

With the groups' costs f and constraints h <= 0, each round of the method minimises

    max_{u in the simplex} [u . f - |u - mu|^2 / (2 rho)] + max_{v >= 0} [v . h - |v - lambda|^2 / (2 rho)]

and takes the maximisers as the next multipliers mu and lambda. A conversion enters by its logarithm or its
log odds, which keep their slope on a long journey that hardly anybody completes.
"""

import math
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.goal import Goal
from bmp_core.solvers.logit.kernels.passes import CONVERSION, EARNINGS, SPEND
from bmp_core.solvers.logit.model import EXACT, LogitModel

LARGE_WORK = 200_000  # from here on, it pays to drop masses that cannot matter
_AGILITY = 8  # the penalty on unequal costs, as a multiple of that on the constraints
_TRIFLE = 1e-7  # of the noise: the smallest unit of spend
_NEARLY = 0.05  # the excess up to which multipliers mean something
_THRIFT = {ObjectiveKind.PROFIT: 0.0, ObjectiveKind.BUDGET: 1e-9, ObjectiveKind.ASSURED: 1e-5}


@dataclass(frozen=True, eq=False)
class Optimum:
    offers: Floats
    cost: float  # as it would be, to first order, with the constraints just met
    excess: float  # of the constraint that is furthest from holding, as a share
    shares: Floats  # by group: the multipliers of the costs
    prices: Floats  # and of the loads
    scaled_prices: Floats | None = None  # as the `Lagrangian` has them, for the next one to start from

    def weights(self, goal: Goal) -> Floats:
        """3 x chains: the sum of the figures that these offers minimise."""
        return goal.chain_weights(np.outer(goal.cost_row, self.shares) + np.outer(goal.load_row, self.prices))


class Lagrangian:
    def __init__(self, model: LogitModel, goal: Goal, offers: Floats, like: Optimum | None) -> None:
        self.model, self.goal = model, goal
        self.penalty, self.margin = 1.0, 0.0  # a margin tightens every constraint
        self.shares, self.prices = np.full(goal.n_groups, 1 / goal.n_groups), np.zeros(goal.n_groups)
        self._floor = EXACT if model.work < LARGE_WORK else 1e-30
        totals = goal.totals(model.figures(offers, self._floor))
        if model.work >= LARGE_WORK:
            self._floor = max(1e-11 * totals[CONVERSION].min(), EXACT)
        self._unit = max(float(totals[SPEND].max()), 1e-3 * model.noise)  # of money
        if goal.kind is ObjectiveKind.PROFIT:
            self._unit += abs(goal.value) * float(totals[CONVERSION, 0]) + abs(float(totals[EARNINGS, 0]))
        elif like and like.excess < _NEARLY:
            _, cost_slope, _, load_slope = self._transformed(totals)
            scaled = like.prices * cost_slope / load_slope
            self.shares = like.shares
            self.prices = scaled if like.scaled_prices is None else like.scaled_prices
        elif goal.kind is ObjectiveKind.BUDGET:
            self.prices += min(goal.limit / model.noise, 0.5)
        else:
            self.prices += min(model.noise / self._unit, 0.5) / goal.n_groups

    @property
    def _thrift(self) -> float:
        goal = self.goal
        unit = self._unit * goal.n_groups if goal.kind is ObjectiveKind.ASSURED else self.model.noise
        return _THRIFT[goal.kind] / unit

    def rescale(self) -> bool:
        """Measure spend in a unit of its own size, if it has moved far from the last. Returns whether so."""
        unit = max(float(self.totals[SPEND].max()), _TRIFLE * self.model.noise, self._unit / 30)
        if self.goal.kind is not ObjectiveKind.ASSURED or 0.5 < unit / self._unit < 2:
            return False
        self.prices, self._unit = self.prices * self._unit / unit, unit
        return True

    def value(self, offers: Floats) -> float:
        goal, rho = self.goal, self.penalty
        self.totals = goal.totals(self.model.figures(offers, self._floor))
        self.costs, self._cost_slope, self.excess, self._load_slope = self._transformed(self.totals)
        # A little weight on all spend settles what the objective leaves open in favour of paying less.
        value = self._thrift * float(self.totals[SPEND].sum())
        self.next_shares, self.next_prices = self.shares, self.prices
        if goal.n_groups > 1:
            self.next_shares = _onto_simplex(self.shares + _AGILITY * rho * self.costs)
            value -= float((moved := self.next_shares - self.shares) @ moved) / (2 * _AGILITY * rho)
        if goal.constrained:
            self.next_prices = np.maximum(self.prices + rho * (self.excess + self.margin), 0.0)
            value += float(self.next_prices @ self.next_prices - self.prices @ self.prices) / (2 * rho)
        return value + float(self.next_shares @ self.costs)

    def derivatives(self, offers: Floats) -> tuple[Floats, Floats]:
        goal = self.goal
        weights = goal.cost_row[:, None] * (self.next_shares * self._cost_slope)
        weights += goal.load_row[:, None] * (self.next_prices * self._load_slope)
        weights[SPEND] += self._thrift
        return self.model.derivatives(offers, goal.chain_weights(weights), self._floor)

    def update(self) -> float:
        """Take the next multipliers. Returns how far the constraints were from being just met."""
        moved = max(
            np.abs(self.next_shares - self.shares).max() / _AGILITY,
            np.abs(self.next_prices - self.prices).max(),
        )
        self.shares, self.prices = self.next_shares, self.next_prices
        return float(moved) / self.penalty

    def optimum(self, offers: Floats) -> Optimum:
        """Of the offers that were valued last."""
        kind, excess = self.goal.kind, float(self.excess.max())
        shares = self.shares * self._cost_slope
        shares, prices = shares / shares.sum(), self.prices * self._load_slope / shares.sum()
        cost = float(self.shares @ self.costs + self.prices @ self.excess)
        if excess > _NEARLY:
            cost = math.inf
        else:
            cost = -math.exp(min(-cost, 1.0)) if kind is ObjectiveKind.BUDGET else cost * self._unit
        return Optimum(offers, cost, excess, shares, prices, self.prices)

    def _transformed(self, totals: Floats) -> tuple[Floats, Floats | float, Floats, Floats | float]:
        """The costs and the constraints as they are minimised, each with its slope."""
        goal = self.goal
        if goal.kind is ObjectiveKind.PROFIT:
            return goal.costs(totals) / self._unit, 1 / self._unit, np.zeros(1), 0.0
        won = totals[CONVERSION] + 1e-250
        if goal.kind is ObjectiveKind.BUDGET:
            middle = (totals[SPEND] + goal.limit) / 2
            return -np.log(won), 1 / won, 2 * np.log(middle / goal.limit), 1 / middle
        lost, wanted = np.maximum(1 - won, 0.0) + 1e-13, max(-goal.limit, 1e-250)
        lacking = math.log(wanted / (1 - wanted + 1e-13)) - np.log(won / lost)
        return totals[SPEND] / self._unit, 1 / self._unit, lacking, 1 / won + 1 / lost


def _onto_simplex(point: Floats) -> Floats:
    falling = np.sort(point)[::-1]
    level = ((np.cumsum(falling) - 1) / np.arange(1, len(point) + 1)).max()
    projected: Floats = np.maximum(point - level, 0.0)
    return projected
