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

import copy
from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.passes import SPEND

ROUNDING = 1e-12  # the share by which a load may pass its limit
OUT_OF_REACH = 1e-10  # the share by which an assured conversion must be missed for a proof


class Rank(NamedTuple):
    """Of offers: lower is better."""

    violation: float
    cost: float
    spend: float  # summed over the groups


class Multipliers(NamedTuple):
    """Lagrange multipliers, by group."""

    cost: Floats  # they sum to 1
    load: Floats


class MinimaxProgram:
    def __init__(self, model: LogitModel, budget: float | None = None) -> None:
        """With a `budget`, that is the objective, whatever the problem's own."""
        self.model = model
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
        self.constrained = self.kind is not ObjectiveKind.PROFIT
        self.can_offer = model.upper.any() and (self.kind is not ObjectiveKind.BUDGET or self.limit > 0)

    def noisier(self, factor: float) -> "MinimaxProgram":
        """With more noise, and so with fewer local optima."""
        other = copy.copy(self)
        other.model = self.model.noisier(factor)
        return other

    def totals(self, figures: Floats) -> Floats:
        """From chains to groups, along the last axis."""
        return np.add.reduceat(figures * self.share, self._first, axis=-1)

    def chain_weights(self, weights: Floats) -> Floats:
        """The weights on the figures that give the same sum as these weights on the totals."""
        return weights[..., self.group] * self.share

    def weights(self, multipliers: Multipliers) -> Floats:
        """3 x chains: the weights on the figures in the Lagrangian."""
        cost, load = multipliers
        return self.chain_weights(np.outer(self.cost_row, cost) + np.outer(self.load_row, load))

    def uses(self, offers: Floats) -> Floats:
        """About how often each offer is taken, divided by the noise."""
        weights = np.zeros((3, self.model.n_chains))
        weights[SPEND] = self.share
        return self.model.influence(offers, weights)

    def evaluate(self, offers: Floats) -> Floats:
        """Their totals."""
        return self.totals(self.model.figures(offers))

    def costs(self, totals: Floats) -> Floats:
        return np.asarray(self.cost_row @ totals)

    def excess(self, totals: Floats) -> Floats:
        """Each group's load beyond the limit."""
        return np.asarray(self.load_row @ totals - self.limit)

    def violation(self, totals: Floats) -> Floats:
        """0 if the constraints hold."""
        beyond: Floats = np.maximum(self.excess(totals) - ROUNDING * abs(self.limit), 0.0).sum(axis=-1)
        return beyond

    def rank(self, totals: Floats) -> Rank:
        violation, cost, spend = self.violation(totals), self.costs(totals).max(), totals[SPEND].sum()
        return Rank(float(violation), float(cost), float(spend))

    def rank_of(self, offers: Floats) -> Rank:
        return self.rank(self.evaluate(offers))
