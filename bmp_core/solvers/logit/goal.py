"""The three objectives as one program. Over *groups* of customers,

    minimise    the highest of the groups' costs
    subject to  each group's load being at most the limit.

| Objective | Groups       | Cost        | Load        | Limit           |
|-----------|--------------|-------------|-------------|-----------------|
| profit    | everybody    | -profit     | 0           | 0               |
| budget    | everybody    | -conversion | spend       | the budget      |
| assured   | each segment | spend       | -conversion | -the conversion |

Costs and loads are linear in a group's *totals*: its conversion, spend and earnings for one customer.
"""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.kernels.passes import SPEND
from bmp_core.solvers.logit.model import LogitModel

ROUNDING = 1e-12  # the share by which a load may pass its limit


class Rank(NamedTuple):
    """Of offers: lower is better."""

    violation: float
    cost: float
    spend: float  # summed over the groups


class Goal:
    def __init__(self, model: LogitModel, budget: float | None = None) -> None:
        """With a `budget`, that is the objective, whatever the problem's own."""
        objective, segment = model.problem.objective, model.customers.segment
        self.kind = objective.kind if budget is None else ObjectiveKind.BUDGET
        self.value, budget = objective.value, objective.budget if budget is None else budget
        self.group, self.share = np.zeros_like(segment), model.problem.segments.shares[segment]  # by chain
        if self.kind is ObjectiveKind.PROFIT:
            cost, load, self.limit = (-objective.value, 1, -1), (0, 0, 0), 0.0
        elif self.kind is ObjectiveKind.BUDGET:
            cost, load, self.limit = (-1, 0, 0), (0, 1, 0), budget or 0.0
        else:
            cost, load, self.limit = (0, 1, 0), (-1, 0, 0), -(objective.conversion or 0.0)
            self.group, self.share = segment, np.ones(len(segment))
        self.cost_row, self.load_row = np.array(cost, dtype=float), np.array(load, dtype=float)
        self._first = np.flatnonzero(np.diff(self.group, prepend=-1))
        self.n_groups = len(self._first)

    @property
    def constrained(self) -> bool:
        return self.kind is not ObjectiveKind.PROFIT

    def totals(self, figures: Floats) -> Floats:
        """From chains to groups, along the last axis."""
        return np.add.reduceat(figures * self.share, self._first, axis=-1)

    def chain_weights(self, weights: Floats) -> Floats:
        """The weights on the figures that give the same sum as these weights on the totals."""
        return weights[..., self.group] * self.share

    def costs(self, totals: Floats) -> Floats:
        return np.asarray(self.cost_row @ totals)

    def excess(self, totals: Floats) -> Floats:
        """Each group's load beyond the limit."""
        return np.asarray(self.load_row @ totals - self.limit)

    def violation(self, totals: Floats) -> Floats:
        """0 if the constraints hold."""
        beyond: Floats = np.maximum(self.excess(totals) - ROUNDING * abs(self.limit), 0.0).sum(axis=-1)
        return beyond

    def rank(self, figures: Floats) -> Rank:
        totals = self.totals(figures)
        return Rank(
            float(self.violation(totals)), float(self.costs(totals).max()), float(totals[SPEND].sum())
        )
