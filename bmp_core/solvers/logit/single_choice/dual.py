"""The Lagrangian dual of a single choice. With the multipliers mu of the costs and lambda of the loads,

    cost >= sum over audiences of min_x [mu . cost(x) + lambda . load(x)] - limit sum(lambda),

and each minimum is over one number. The best multipliers are those of the linear program in which an audience
may be split between offers (Dantzig and Wolfe). One budget needs only Kelley's method on a line. The many
constraints of `assured` need column generation, where a column is one amount for one audience:

    minimise z  such that  each segment's spend <= z,  its conversion >= what is assured,

and each audience's columns have weights that sum to 1. That master program only proposes multipliers and
offers. The bound is worked out from the multipliers alone, so no proof rests on the engine's arithmetic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.program import OUT_OF_REACH, ROUNDING, Multipliers
from bmp_core.solvers.logit.single_choice.curves import Curves, Ranges

STEP = "single choice"
_PRECISION = 3e-8
_MOST_TRIALS = 80
_SHORTFALL_COST = 1e6  # of a conversion that falls short, so that the program always has a solution
_EXTRA = 2  # columns before the amounts: z, and that shortfall
_MIP_NODES = 300


class Split(NamedTuple):
    """By audience: the two offers that it is split between, and the mean."""

    low: Floats
    high: Floats
    mean: Floats


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float
    multipliers: Multipliers
    split: Split


class DualSolver:
    def __init__(self, incumbent: Incumbent, curves: Curves) -> None:
        self._incumbent, self._curves, self._program = incumbent, curves, incumbent.program

    def respond(self, multipliers: Multipliers, ranges: Ranges) -> tuple[Floats, float]:
        """The best amounts at these multipliers, and the bound that they give."""
        amounts, least = self._curves.minimise(self._program.weights(multipliers), ranges)
        return amounts, float(least.sum() - self._program.limit * multipliers.load.sum())


class BudgetDual(DualSolver):
    def solve(self, ranges: Ranges, parent: Relaxed | None) -> Relaxed:
        """Kelley's method. Side 0 keeps within the budget, and side 1 spends too much."""
        cheapest = np.where(ranges.nothing, 0.0, ranges.lower)
        sides, points, lambdas = [cheapest, cheapest], [self._point(cheapest), (0.0, 0.0)], [np.inf, 0.0]
        trial = best = (parent and float(parent.multipliers.load[0])) or 0.1 / self._curves.model.noise
        growth = 1.02 if parent else 4.0
        bound = np.inf if points[0][1] > ROUNDING * self._program.limit else -np.inf
        if parent is None:  # where money buys nothing the best multiplier is 0, which the search only nears
            bound, best = self.respond(one_group(0.0), ranges)[1], 0.0
        for _ in range(_MOST_TRIALS if bound < np.inf else 0):
            amounts, found = self.respond(one_group(trial), ranges)
            if found > bound:
                bound, best = found, trial
            point = self._point(amounts)
            side = int(point[1] > 0)
            sides[side], points[side], lambdas[side] = amounts, point, trial
            (cost, slack), (other_cost, excess) = points
            crossing = (cost - other_cost) / (excess - slack) if lambdas[1] else 0.0
            mixed = cost + crossing * slack  # of the split between the sides that spends the whole budget
            if mixed - bound <= _PRECISION * abs(mixed) or bound >= self._incumbent.cutoff:
                break
            if 0 < lambdas[1] < lambdas[0] < np.inf:
                near = lambdas[1] < crossing < lambdas[0] < 16 * lambdas[1]
                trial = crossing if near else (lambdas[0] * lambdas[1]) ** 0.5
            else:
                trial, growth = trial * growth if side else trial / growth, min(growth**2, 1e3)
        (_, slack), (_, excess) = points
        high, share = (sides[1], slack / (slack - excess)) if lambdas[1] else (sides[0], 0.0)
        return Relaxed(bound, one_group(best), Split(sides[0], high, sides[0] + (high - sides[0]) * share))

    def _point(self, amounts: Floats) -> tuple[float, float]:
        """The cost and the excess."""
        totals = self._program.totals(self._curves.figures(amounts[self._curves.audience]))
        return float(self._program.costs(totals)[0]), float(self._program.excess(totals)[0])


def one_group(load: float) -> Multipliers:
    return Multipliers(np.ones(1), np.array([load]))


class AssuredDual(DualSolver):
    """One master program serves a whole search, and each solve starts from the last one's basis."""

    def __init__(self, incumbent: Incumbent, curves: Curves) -> None:
        super().__init__(incumbent, curves)
        self._unit = incumbent.cost / 2 if 0 < incumbent.cost < np.inf else curves.model.noise
        self._audience, self._amount = np.zeros(0, np.int64), np.zeros(0)
        self._open, self._known = np.zeros(0, bool), set[tuple[int, float]]()
        self._highs, groups, count = _new_highs(), self._program.n_groups, curves.model.shape[0]
        upper = np.repeat([0.0, -1.0, 1.0], [groups, groups, count])
        self._highs.addRows(len(upper), np.where(upper > 0, 1.0, -np.inf), upper, 0, [], [], [])
        for cost, first in ((1.0, 0), (_SHORTFALL_COST, groups)):
            self._highs.addCol(cost, 0.0, np.inf, groups, first + np.arange(groups), -np.ones(groups))

    def solve(self, ranges: Ranges, parent: Relaxed | None) -> Relaxed:
        """Add each audience's best offer to the master program, until none would help."""
        groups = self._program.n_groups
        least = np.where(ranges.nothing, 0.0, ranges.lower)
        most = np.where(ranges.lower <= ranges.upper, ranges.upper, 0.0)
        best = parent.multipliers if parent else Multipliers(np.ones(groups) / groups, np.zeros(groups))
        amounts, bound = self.respond(best, ranges)
        for column in (least, most, amounts):
            self._add(column)
        self._restrict(ranges)
        split = Split(least, most, amounts)
        for _ in range(_MOST_TRIALS):
            if bound >= self._incumbent.cutoff or not (solved := self._solve_master()):
                break
            cost, missed, multipliers, split = solved
            amounts, found = self.respond(multipliers, ranges)
            if missed:  # by Farkas's lemma, the loads' multipliers alone may prove that no offers will do
                ray = Multipliers(np.zeros(groups), multipliers.load / multipliers.load.sum())
                if self.respond(ray, ranges)[1] > OUT_OF_REACH * -self._program.limit:
                    found = np.inf
            if found > bound:
                bound, best = found, multipliers
            if cost - bound <= _PRECISION * cost or self._incumbent.deadline.passed or not self._add(amounts):
                break
        return Relaxed(bound, best, split)

    def round(self, mean: Floats) -> None:
        """Propose the best that a short integer search finds among the amounts on the grid near these."""
        curves, model = self._curves, self._curves.model
        for steps in (-1, 1, -2, 2):
            self._add(model.allowed(curves.offers(mean + steps * model.step))[:, 0, curves.pair])
        highs, count = _new_highs(), len(self._amount)
        highs.passModel(self._highs.getLp())
        highs.changeColBounds(1, 0.0, 0.0)
        highs.changeColsIntegrality(count, _EXTRA + np.arange(count), np.ones(count, dtype=np.uint8))
        seconds = self._incumbent.deadline.left / 2
        options = {"mip_max_nodes": _MIP_NODES, "mip_rel_gap": 1e-7, "mip_feasibility_tolerance": 1e-9}
        for name, value in (options | {"time_limit": seconds}).items():
            highs.setOptionValue(name, value)
        highs.run()
        chosen = np.flatnonzero(np.array(highs.getSolution().col_value)[_EXTRA:] > 0.5)
        if len(chosen) == model.shape[0]:
            amounts = np.bincount(self._audience[chosen], self._amount[chosen], len(chosen)).astype(float)
            self._incumbent.propose(curves.offers(amounts), STEP)

    def _add(self, amounts: Floats) -> bool:
        """One for each audience. Returns whether any is new."""
        curves, program, groups = self._curves, self._program, self._program.n_groups
        pairs = list(enumerate(amounts.tolist()))
        new = np.array([pair not in self._known for pair in pairs])
        if not new.any():
            return False
        self._known.update(pairs)
        figures, own = curves.figures(amounts[curves.audience]) * program.share, np.arange(len(amounts))
        costs, loads = program.cost_row @ figures / self._unit, program.load_row @ figures / -program.limit
        entries = np.concatenate([costs, loads, np.ones(len(own))])
        rows = np.concatenate([program.group, groups + program.group, 2 * groups + own])
        column = np.concatenate([curves.audience, curves.audience, own])
        matrix = sparse.csc_array((entries, (rows, column)))[:, new]
        zeros = np.zeros(new.sum())
        stored = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        self._highs.addCols(len(zeros), zeros, zeros, zeros + np.inf, *stored)
        self._audience = np.append(self._audience, own[new])
        self._amount = np.append(self._amount, amounts[new])
        self._open = np.append(self._open, zeros == 0)
        return True

    def _restrict(self, ranges: Ranges) -> None:
        audience, amount = self._audience, self._amount
        inside = (amount >= ranges.lower[audience]) & (amount <= ranges.upper[audience])
        inside |= (amount == 0) & ranges.nothing[audience]
        changed = np.flatnonzero(inside != self._open)
        limits = np.zeros(len(changed)), np.where(inside[changed], np.inf, 0.0)
        self._highs.changeColsBounds(len(changed), _EXTRA + changed, *limits)
        self._open = inside

    def _solve_master(self) -> tuple[float, bool, Multipliers, Split] | None:
        """Its cost, whether a conversion falls short, and its dual and primal solutions."""
        highs, groups, count = self._highs, self._program.n_groups, self._curves.model.shape[0]
        for _ in range(2):  # a basis that has gone bad is thrown away
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            return None
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual[: 2 * groups])
        mu, lambdas = np.maximum(-duals, 0.0).reshape(2, groups)
        scale, used = max(mu.sum(), 1.0), np.flatnonzero(values[_EXTRA:] > 1e-9)
        audience, amount = self._audience[used], self._amount[used]
        low, high = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(low, audience, amount)
        np.maximum.at(high, audience, amount)
        mean = np.clip(np.bincount(audience, amount * values[_EXTRA + used], count).astype(float), low, high)
        cost = (values[0] + _SHORTFALL_COST * values[1]) * self._unit
        lambdas *= self._unit / -self._program.limit
        return cost, values[1] > 1e-9, Multipliers(mu / scale, lambdas / scale), Split(low, high, mean)


def _new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, 1e-9)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs
