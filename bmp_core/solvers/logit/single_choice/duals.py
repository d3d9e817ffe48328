"""The Lagrangian bound on a single choice. With shares mu of the costs and prices lambda of the loads,

    cost >= sum over audiences of min_x [mu . cost(x) + lambda . load(x)] - limit sum(lambda),

and each minimum is over one number. The best multipliers are those of the linear program in which an audience
may be split between offers (Dantzig and Wolfe). One budget needs only a search on a line; the many
constraints of `assured` need column generation. Either way, the bound is worked out from the multipliers
alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.single_choice.curves import Curves, Ranges

_PRECISION = 3e-8
_MOST_TRIALS = 80
_SLACK_PRICE = 1e6  # of a missed constraint in the linear program, in its own units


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
        price = best_price = float(parent.prices[0]) if parent else 0.1 / self._curves.model.noise
        bound = np.inf if points[0][1] > 1e-12 * goal.limit else -np.inf
        for _ in range(_MOST_TRIALS * (bound < 0)):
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
        least, some = np.where(ranges.nothing, 0.0, ranges.lower), ranges.lower <= ranges.upper
        most = np.where(some, ranges.upper, 0.0)
        seeds = [
            least,
            most,
            *((parent.low, parent.high) if parent else (self._incumbent.offers[:, 0, self._curves.pair],)),
        ]
        columns = [np.where((x < ranges.lower) | ~some, least, np.minimum(x, most)) for x in seeds]
        bound, best = -np.inf, None
        for _ in range(_MOST_TRIALS):
            value, missed, shares, prices, used = self._program(np.array(columns))
            amounts, found = self.respond(shares, prices, ranges)
            if best is None or found > bound:
                bound, best = found, (shares, prices)
            if (
                missed
                and self.respond(0 * shares, prices / prices.sum(), ranges)[1] > 1e-10 * -self._goal.limit
            ):
                bound = np.inf
            settled = value - bound <= _PRECISION * abs(value) or bound >= self._incumbent.cutoff
            if settled or self._incumbent.deadline.passed or any((amounts == x).all() for x in columns):
                break
            columns.append(amounts)
        assert best is not None
        offered = np.array(columns[: len(used)])
        low, high = (
            np.where(used > 1e-9, offered, np.inf).min(axis=0),
            np.where(used > 1e-9, offered, 0).max(axis=0),
        )
        return Relaxed(bound, *best, low, high, np.clip((used * offered).sum(axis=0), low, high))

    def _point(self, amounts: Floats) -> tuple[float, float]:
        totals = self._goal.totals(self._curves.figures(amounts[self._curves.audience]))
        return float(self._goal.costs(totals)[0]), float(self._goal.excess(totals)[0])

    def _program(self, columns: Floats) -> tuple[float, bool, Floats, Floats, Floats]:
        """Its value, whether a constraint is missed, the multipliers, and the use of each column."""
        from scipy.optimize import linprog  # slow to import, and seldom needed

        curves, goal, groups = self._curves, self._goal, self._goal.n_groups
        figures = curves.figures(columns[:, curves.audience]) * goal.share
        cost = self._incumbent.cost
        unit, count = cost if 0 < cost < np.inf else curves.model.noise, columns.shape[1]
        variable: Ints = (np.arange(len(columns))[:, None] * count + curves.audience).ravel()
        rows, shape = np.tile(goal.group, len(columns)), (groups, columns.size)
        costs = sparse.csc_array(((goal.cost_row @ figures).ravel() / unit, (rows, variable)), shape)
        loads = sparse.csc_array(((goal.load_row @ figures).ravel() / -goal.limit, (rows, variable)), shape)
        whole, every = sparse.hstack([sparse.eye_array(count)] * len(columns)), -np.ones((groups, 1))
        order = np.argsort(columns, axis=0, kind="stable")
        repeated = np.zeros(columns.shape, dtype=bool)
        np.put_along_axis(repeated, order[1:], np.diff(np.sort(columns, axis=0), axis=0) == 0, axis=0)
        result = linprog(
            np.append(np.zeros(columns.size), [1.0, _SLACK_PRICE]),
            sparse.block_array([[costs, every, None], [loads, None, every]]),
            np.append(np.zeros(groups), -np.ones(groups)),
            sparse.hstack([whole, sparse.csc_array((count, 2))]),
            np.ones(count),
            np.column_stack(
                [np.zeros(columns.size + 2), np.append(np.where(repeated, 0, np.inf), [np.inf] * 2)]
            ),
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        )
        if not result.success:  # any multipliers give a bound
            return (
                np.inf,
                False,
                np.full(groups, 1 / groups),
                np.zeros(groups),
                np.full(columns.shape, 1 / len(columns)),
            )
        shares, prices = np.maximum(-result.ineqlin.marginals, 0.0).reshape(2, groups)
        scale = max(shares.sum(), 1.0)
        used = result.x[:-2].reshape(columns.shape)
        return (
            result.fun * unit,
            result.x[-1] > 1e-9,
            shares / scale,
            prices * unit / -goal.limit / scale,
            used,
        )
