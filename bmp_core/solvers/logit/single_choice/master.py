"""The master program of `assured` on a single choice. A column is one amount for one audience:

    minimise z  such that  each segment's spend <= z,  its conversion >= what is assured,

and each audience's columns have weights that sum to 1. It only proposes multipliers and offers, so no proof
rests on its arithmetic. One program serves a whole search, and each solve starts from the last one's basis.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.single_choice.curves import Curves, Ranges

_MISS_PRICE = 1e6  # of a conversion that falls short, so that the program always has a solution
_EXTRA = 2  # columns before the amounts: z, and that shortfall
_MIP_NODES = 300


@dataclass(frozen=True, eq=False)
class Mixture:
    cost: float
    missed: bool
    shares: Floats
    prices: Floats
    low: Floats  # by audience: the least and the greatest amount in use, and their mean
    high: Floats
    mean: Floats


class MasterProgram:
    def __init__(self, incumbent: Incumbent, curves: Curves) -> None:
        self._incumbent, self._curves, self._goal = incumbent, curves, incumbent.goal
        self._unit = incumbent.cost / 2 if 0 < incumbent.cost < np.inf else curves.model.noise
        self._audience, self._amount = np.zeros(0, np.int64), np.zeros(0)
        self._open, self._known = np.zeros(0, bool), set[tuple[int, float]]()
        self._highs, groups, count = _new_highs(), self._goal.n_groups, curves.model.shape[0]
        upper = np.repeat([0.0, -1.0, 1.0], [groups, groups, count])
        self._highs.addRows(len(upper), np.where(upper > 0, 1.0, -np.inf), upper, 0, [], [], [])
        for price, first in ((1.0, 0), (_MISS_PRICE, groups)):
            self._highs.addCol(price, 0.0, np.inf, groups, first + np.arange(groups), -np.ones(groups))

    def add(self, amounts: Floats) -> bool:
        """One for each audience. Returns whether any is new."""
        curves, goal, groups = self._curves, self._goal, self._goal.n_groups
        pairs = list(enumerate(amounts.tolist()))
        new = np.array([pair not in self._known for pair in pairs])
        if not new.any():
            return False
        self._known.update(pairs)
        figures, own = curves.figures(amounts[curves.audience]) * goal.share, np.arange(len(amounts))
        entries = (
            goal.cost_row @ figures / self._unit,
            goal.load_row @ figures / -goal.limit,
            np.ones(len(own)),
        )
        rows = np.concatenate([goal.group, groups + goal.group, 2 * groups + own])
        column = np.concatenate([curves.audience, curves.audience, own])
        matrix = sparse.csc_array((np.concatenate(entries), (rows, column)))[:, new]
        zeros = np.zeros(new.sum())
        limits = zeros, zeros + np.inf
        self._highs.addCols(
            len(zeros), zeros, *limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self._audience = np.append(self._audience, own[new])
        self._amount = np.append(self._amount, amounts[new])
        self._open = np.append(self._open, zeros == 0)
        return True

    def restrict(self, ranges: Ranges) -> None:
        audience, amount = self._audience, self._amount
        inside = (amount >= ranges.lower[audience]) & (amount <= ranges.upper[audience])
        inside |= (amount == 0) & ranges.nothing[audience]
        changed = np.flatnonzero(inside != self._open)
        limits = np.zeros(len(changed)), np.where(inside[changed], np.inf, 0.0)
        self._highs.changeColsBounds(len(changed), _EXTRA + changed, *limits)
        self._open = inside

    def solve(self) -> Mixture | None:
        highs, groups, count = self._highs, self._goal.n_groups, self._curves.model.shape[0]
        for _ in range(2):  # a basis that has gone bad is thrown away
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            return None
        solution = highs.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual[: 2 * groups])
        shares, prices = np.maximum(-duals, 0.0).reshape(2, groups)
        scale, used = max(shares.sum(), 1.0), np.flatnonzero(values[_EXTRA:] > 1e-9)
        audience, amount = self._audience[used], self._amount[used]
        low, high = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(low, audience, amount)
        np.maximum.at(high, audience, amount)
        mean = np.clip(np.bincount(audience, amount * values[_EXTRA + used], count).astype(float), low, high)
        cost = (values[0] + _MISS_PRICE * values[1]) * self._unit
        prices *= self._unit / -self._goal.limit
        return Mixture(cost, values[1] > 1e-9, shares / scale, prices / scale, low, high, mean)

    def whole_amounts(self) -> Floats | None:
        """The best that a short search finds with one column for each audience."""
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
        if len(chosen) != self._curves.model.shape[0]:
            return None
        return np.bincount(self._audience[chosen], self._amount[chosen], len(chosen)).astype(float)


def _new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, 1e-9)
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs
