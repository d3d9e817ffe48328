"""A local optimum from given offers, by the method of multipliers.

Each round descends the `Lagrangian` and updates its multipliers. The penalty grows while the constraints are
slow to be met. They are met only in the limit, so a last step moves to offers that keep them exactly.
"""

import math
from collections.abc import Callable

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.descent import Descent
from bmp_core.solvers.logit.goal import Goal
from bmp_core.solvers.logit.lagrangian import LARGE_WORK, Lagrangian, Optimum
from bmp_core.solvers.logit.model import LogitModel

_HIGHEST_PENALTY = 1e7
_ROUNDS = 30


class LocalSearch:
    """Over offers of any amount within the limits, whatever the step."""

    def __init__(
        self,
        model: LogitModel,
        goal: Goal,
        offers: Floats,
        like: Optimum | None = None,
        limits: tuple[Floats, Floats] | None = None,
    ) -> None:
        lower, upper = limits or (np.zeros(model.shape), model.upper)
        self._offers = np.clip(offers, lower, upper)
        self._function = Lagrangian(model, goal, self._offers, like)
        self._descent = Descent(lower, upper, model.noise)

    def run(
        self, tolerance: float, stop: Callable[[], bool], steps: int = 300, cutoff: float = math.inf
    ) -> Optimum:
        """The tolerance is a share of the cost, and `steps` are the most for one round.

        Each round estimates the optimum's cost from below, so the run gives up once that passes the cutoff.
        """
        function, constrained = self._function, self._function.goal.constrained
        residual, wanted, last = math.inf, 30 * tolerance, function.model.passes + 10 * steps
        # A constraint is met only to about the root of the tolerance of a round.
        finest = max(1e4 * tolerance**2, 1e-16) if constrained and tolerance < 1e-4 else tolerance
        for _ in range(_ROUNDS):
            rough = min(1e-2 * residual**2, 1e-4) if constrained else 0.0
            self._offers = self._descent.run(function, self._offers, max(rough, finest), steps, stop)
            function.value(self._offers)
            before, residual = residual, function.update()
            if not stop() and function.rescale():
                self._descent.forget()
                function.value(self._offers)
                residual = math.inf
                continue
            if not constrained or stop() or (residual <= wanted and rough <= 10 * tolerance):
                break
            if function.model.passes > last:
                break
            if before < math.inf and cutoff < function.optimum(self._offers).cost < math.inf:
                break
            if residual > max(0.3 * before, wanted):
                if function.penalty >= _HIGHEST_PENALTY:
                    break
                function.penalty *= 4
        return function.optimum(self._offers)

    def feasible_offers(self, stop: Callable[[], bool]) -> Floats:
        """After a run: offers on the safe side of the constraints, and as near to them as they allow."""
        function, safe = self._function, self._offers
        model, goal = function.model, function.goal
        if not goal.constrained or goal.rank(model.figures(safe)).violation == 0:
            return safe
        for _ in range(8):
            function.margin = min(max(4 * function.margin, 2 * float(function.excess.max()), 1e-7), 1.0)
            function.penalty *= 2
            safe = self._descent.run(function, safe, 1e-3 * min(function.margin, 0.1) ** 2, 30, stop)
            function.value(safe)
            function.update()
            if goal.violation(function.totals) == 0 or stop():
                break
        function.margin = 0.0
        if goal.kind is ObjectiveKind.BUDGET and goal.violation(function.totals) > 0:
            safe = np.zeros(model.shape)
        return nearest_feasible(model, goal, safe, self._offers)


def limits_around(model: LogitModel, offers: Floats) -> tuple[Floats, Floats]:
    """A floor parts an offer from none at all, and no small move crosses it."""
    upper = np.where((model.floors > 0) & (offers == 0), 0.0, model.upper)
    return np.minimum(model.floors, upper), upper


def nearest_feasible(model: LogitModel, goal: Goal, safe: Floats, offers: Floats) -> Floats:
    """On the line from offers that keep the constraints to others that do not, by false position."""

    def excess(share: float) -> float:
        return float(goal.excess(goal.totals(model.figures(safe + share * (offers - safe)))).max())

    low, high, under, over = 0.0, 1.0, excess(0.0), excess(1.0)
    for _ in range(12 if model.work < LARGE_WORK else 4):
        if not under < -1e-11 * abs(goal.limit) or over <= 0:
            break
        share = low + (high - low) * under / (under - over)
        if (found := excess(share)) <= 0:
            low, under, over = share, found, over / 2
        else:
            high, over, under = share, found, under / 2
    return safe + low * (offers - safe)
