"""The Lagrangian bound on a single choice. With shares mu of the costs and prices lambda of the loads,

    cost >= sum over audiences of min_x [mu . cost(x) + lambda . load(x)] - limit sum(lambda),

and each minimum is over one number. The best multipliers are those of the linear program in which an audience
may be split between offers (Dantzig and Wolfe). One budget needs only a search on a line; the many
constraints of `assured` need column generation. Either way, the bound is worked out from the multipliers
alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.relaxation import OUT_OF_REACH
from bmp_core.solvers.logit.single_choice.curves import Curves, Ranges
from bmp_core.solvers.logit.single_choice.master import MasterProgram

_PRECISION = 3e-8
_MOST_TRIALS = 80


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float
    shares: Floats
    prices: Floats
    low: Floats  # by audience: the least and the greatest of the offers that it is split between
    high: Floats
    mean: Floats


class DualSolver:
    def __init__(self, incumbent: Incumbent, curves: Curves) -> None:
        self._incumbent, self._curves, self._goal = incumbent, curves, incumbent.goal

    def weights(self, shares: Floats, prices: Floats) -> Floats:
        goal = self._goal
        return goal.chain_weights(np.outer(goal.cost_row, shares) + np.outer(goal.load_row, prices))

    def respond(self, shares: Floats, prices: Floats, ranges: Ranges) -> tuple[Floats, float]:
        """The best amounts at these multipliers, and the bound that they give."""
        amounts, least = self._curves.minimise(self.weights(shares, prices), ranges)
        return amounts, float(least.sum() - self._goal.limit * prices.sum())

    def one_price(self, ranges: Ranges, parent: Relaxed | None) -> Relaxed:
        """For a budget: Kelley's method, between amounts that spend too little and too much."""
        goal, shares = self._goal, np.ones(1)
        cheapest = np.where(ranges.nothing, 0.0, ranges.lower)
        sides = [cheapest, cheapest]
        points = [self._point(cheapest), (0.0, 0.0)]
        prices, growth = [np.inf, 0.0], 1.02 if parent else 4.0
        price = best_price = (parent and float(parent.prices[0])) or 0.1 / self._curves.model.noise
        bound = np.inf if points[0][1] > 1e-12 * goal.limit else -np.inf
        if parent is None:  # where money buys nothing the best price is 0, which the search only nears
            bound, best_price = self.respond(shares, np.zeros(1), ranges)[1], 0.0
        for _ in range(_MOST_TRIALS if bound < np.inf else 0):
            amounts, found = self.respond(shares, np.array([price]), ranges)
            if found > bound:
                bound, best_price = found, price
            point = self._point(amounts)
            side = int(point[1] > 0)
            sides[side], points[side], prices[side] = amounts, point, price
            (cost, slack), (other_cost, excess) = points
            crossing = (cost - other_cost) / (excess - slack) if prices[1] else 0.0
            mixed = cost + crossing * slack  # of the split between the sides that spends the whole budget
            if mixed - bound <= _PRECISION * abs(mixed) or bound >= self._incumbent.cutoff:
                break
            if 0 < prices[1] < prices[0] < np.inf:
                near = prices[1] < crossing < prices[0] < 16 * prices[1]
                price = crossing if near else (prices[0] * prices[1]) ** 0.5
            else:
                price, growth = price * growth if side else price / growth, min(growth**2, 1e3)
        (_, slack), (_, excess) = points
        other = sides[1] if prices[1] else sides[0]
        mean = sides[0] + (other - sides[0]) * (slack / (slack - excess) if prices[1] else 0.0)
        return Relaxed(bound, shares, np.array([best_price]), sides[0], other, mean)

    def many_prices(self, ranges: Ranges, parent: Relaxed | None) -> Relaxed:
        """For an assured conversion: add each audience's best offer to the program until none would help."""
        master, groups = self.master, self._goal.n_groups
        least = np.where(ranges.nothing, 0.0, ranges.lower)
        most = np.where(ranges.lower <= ranges.upper, ranges.upper, 0.0)
        shares, prices = (
            (parent.shares, parent.prices) if parent else (np.ones(groups) / groups, np.zeros(groups))
        )
        amounts, bound = self.respond(shares, prices, ranges)
        for column in (least, most, amounts):
            master.add(column)
        master.restrict(ranges)
        relaxed = Relaxed(bound, shares, prices, least, most, amounts)
        for _ in range(_MOST_TRIALS):
            if relaxed.bound >= self._incumbent.cutoff or not (mixture := master.solve()):
                break
            amounts, bound = self.respond(mixture.shares, mixture.prices, ranges)
            if mixture.missed:
                shortfall = self.respond(np.zeros(groups), mixture.prices / mixture.prices.sum(), ranges)[1]
                bound = np.inf if shortfall > OUT_OF_REACH * -self._goal.limit else bound
            if bound > relaxed.bound:
                relaxed = replace(relaxed, bound=bound, shares=mixture.shares, prices=mixture.prices)
            relaxed = replace(relaxed, low=mixture.low, high=mixture.high, mean=mixture.mean)
            settled = mixture.cost - relaxed.bound <= _PRECISION * mixture.cost
            if settled or self._incumbent.deadline.passed or not master.add(amounts):
                break
        return relaxed

    @cached_property
    def master(self) -> MasterProgram:
        return MasterProgram(self._incumbent, self._curves)

    def _point(self, amounts: Floats) -> tuple[float, float]:
        totals = self._goal.totals(self._curves.figures(amounts[self._curves.audience]))
        return float(self._goal.costs(totals)[0]), float(self._goal.excess(totals)[0])
