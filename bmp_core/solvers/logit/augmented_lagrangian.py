"""A local optimum from given offers, by the method of multipliers (Bertsekas, Constrained Optimization and
Lagrange Multiplier Methods).

With the groups' costs f and constraints h <= 0, each round minimises the augmented Lagrangian

    max_{u in the simplex} [u . f - |u - mu|^2 / (2 rho)] + max_{v >= 0} [v . h - |v - lambda|^2 / (2 rho)]

and takes the maximisers as the next multipliers mu and lambda. The penalty rho grows while the constraints
are slow to be met. They are met only in the limit, so a last step moves to offers that keep them exactly.

A conversion enters by its logarithm or its log odds, which keep their slope on a long journey that hardly
anybody completes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Bools, Floats
from bmp_core.model.objective import ObjectiveKind
from bmp_core.solvers.logit.lbfgs import ProjectedLbfgs
from bmp_core.solvers.logit.model import EXACT
from bmp_core.solvers.logit.passes import CONVERSION, EARNINGS, SPEND
from bmp_core.solvers.logit.program import MinimaxProgram, Multipliers

_LARGE_WORK = 200_000  # from here on, it pays to drop masses that cannot matter
_ROUNDS, _HIGHEST_PENALTY = 30, 1e7
_COST_PENALTY = 8  # on unequal costs, as a multiple of the penalty on the constraints
_LEAST_UNIT = 1e-7  # of spend, in noises
_NEARLY = 0.05  # the excess up to which multipliers mean something
# A little weight on all spend settles what the objective leaves open in favour of paying less.
_TIE_BREAK = {ObjectiveKind.PROFIT: 0.0, ObjectiveKind.BUDGET: 1e-9, ObjectiveKind.ASSURED: 1e-5}


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    offers: Floats
    cost: float  # as it would be, to first order, with the constraints just met
    excess: float  # of the constraint that is furthest from holding, as a share
    multipliers: Multipliers
    lambdas: Floats | None = None  # of the transformed constraints, for the next solver to start from


class LocalSolver:
    """Over offers of any amount, whatever the step. It starts from the multipliers of a `warm_start`."""

    def __init__(
        self,
        program: MinimaxProgram,
        offers: Floats,
        warm_start: LocalOptimum | None = None,
        fixed: Bools | bool = False,
    ) -> None:
        self._program, model = program, program.model
        # A floor parts an offer from none at all, and no small move crosses it.
        fixed = fixed | (model.floors > 0) & (offers == 0)
        lower = np.where(fixed, offers, np.minimum(model.floors, model.upper))
        upper = np.where(fixed, offers, model.upper)
        self._offers = np.clip(offers, lower, upper)
        self._function = _Lagrangian(program, self._offers, warm_start)
        self._descent = ProjectedLbfgs(lower, upper, model.noise)

    def run(
        self, tolerance: float, stop: Callable[[], bool], steps: int = 300, cutoff: float = math.inf
    ) -> LocalOptimum:
        """The tolerance is a share of the cost, and `steps` are the most for one round.

        Each round estimates the optimum's cost from below, so the run gives up once that passes the cutoff.
        """
        function, constrained = self._function, self._program.constrained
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
        program, function, safe = self._program, self._function, self._offers
        if not program.constrained or program.rank_of(safe).violation == 0:
            return safe
        for _ in range(8):
            function.margin = min(max(4 * function.margin, 2 * float(function.excess.max()), 1e-7), 1.0)
            function.penalty *= 2
            safe = self._descent.run(function, safe, 1e-3 * min(function.margin, 0.1) ** 2, 30, stop)
            function.value(safe)
            function.update()
            if program.violation(function.totals) == 0 or stop():
                break
        function.margin = 0.0
        if program.kind is ObjectiveKind.BUDGET and program.violation(function.totals) > 0:
            safe = np.zeros_like(safe)
        return _nearest_feasible(program, safe, self._offers)


def _nearest_feasible(program: MinimaxProgram, safe: Floats, offers: Floats) -> Floats:
    """On the line from offers that keep the constraints to others that do not, by false position."""

    def excess(share: float) -> float:
        return float(program.excess(program.evaluate(safe + share * (offers - safe))).max())

    low, high, under, over = 0.0, 1.0, excess(0.0), excess(1.0)
    for _ in range(12 if program.model.work < _LARGE_WORK else 4):
        if not under < -1e-11 * abs(program.limit) or over <= 0:
            break
        share = low + (high - low) * under / (under - over)
        if (found := excess(share)) <= 0:
            low, under, over = share, found, over / 2
        else:
            high, over, under = share, found, under / 2
    return safe + low * (offers - safe)


class _Lagrangian:
    def __init__(self, program: MinimaxProgram, offers: Floats, warm_start: LocalOptimum | None) -> None:
        model = self.model = program.model
        self.program = program
        self.penalty, self.margin = 1.0, 0.0  # a margin tightens every constraint
        self._mu, self._lambda = np.full(program.n_groups, 1 / program.n_groups), np.zeros(program.n_groups)
        self._floor = EXACT if model.work < _LARGE_WORK else 1e-30
        totals = program.totals(model.figures(offers, self._floor))
        if model.work >= _LARGE_WORK:
            self._floor = max(1e-11 * totals[CONVERSION].min(), EXACT)
        self._unit = max(float(totals[SPEND].max()), 1e-3 * model.noise)  # of money
        if program.kind is ObjectiveKind.PROFIT:
            self._unit += abs(program.value) * float(totals[CONVERSION, 0]) + abs(float(totals[EARNINGS, 0]))
        elif warm_start and warm_start.excess < _NEARLY:
            _, cost_slope, _, load_slope = self._transformed(totals)
            self._mu, load = warm_start.multipliers
            known = warm_start.lambdas
            self._lambda = load * cost_slope / load_slope if known is None else known
        elif program.kind is ObjectiveKind.BUDGET:
            self._lambda += min(program.limit / model.noise, 0.5)
        else:
            self._lambda += min(model.noise / self._unit, 0.5) / program.n_groups

    @property
    def _tie_break(self) -> float:
        program = self.program
        unit = self._unit * program.n_groups if program.kind is ObjectiveKind.ASSURED else self.model.noise
        return _TIE_BREAK[program.kind] / unit

    def rescale(self) -> bool:
        """Measure spend in a unit of its own size, if it has moved far from the last. Returns whether so."""
        unit = max(float(self.totals[SPEND].max()), _LEAST_UNIT * self.model.noise, self._unit / 30)
        if self.program.kind is not ObjectiveKind.ASSURED or 0.5 < unit / self._unit < 2:
            return False
        self._lambda, self._unit = self._lambda * self._unit / unit, unit
        return True

    def value(self, offers: Floats) -> float:
        program, rho = self.program, self.penalty
        self.totals = program.totals(self.model.figures(offers, self._floor))
        self._costs, self._cost_slope, self.excess, self._load_slope = self._transformed(self.totals)
        value = self._tie_break * float(self.totals[SPEND].sum())
        self._next_mu, self._next_lambda = self._mu, self._lambda
        if program.n_groups > 1:
            self._next_mu = _onto_simplex(self._mu + _COST_PENALTY * rho * self._costs)
            value -= float((moved := self._next_mu - self._mu) @ moved) / (2 * _COST_PENALTY * rho)
        if program.constrained:
            self._next_lambda = np.maximum(self._lambda + rho * (self.excess + self.margin), 0.0)
            value += float(self._next_lambda @ self._next_lambda - self._lambda @ self._lambda) / (2 * rho)
        return value + float(self._next_mu @ self._costs)

    def derivatives(self, offers: Floats) -> tuple[Floats, Floats]:
        program = self.program
        weights = program.cost_row[:, None] * (self._next_mu * self._cost_slope)
        weights += program.load_row[:, None] * (self._next_lambda * self._load_slope)
        weights[SPEND] += self._tie_break
        return self.model.derivatives(offers, program.chain_weights(weights), self._floor)

    def update(self) -> float:
        """Take the next multipliers. Returns how far the constraints were from being just met."""
        moved = max(
            np.abs(self._next_mu - self._mu).max() / _COST_PENALTY,
            np.abs(self._next_lambda - self._lambda).max(),
        )
        self._mu, self._lambda = self._next_mu, self._next_lambda
        return float(moved) / self.penalty

    def optimum(self, offers: Floats) -> LocalOptimum:
        """Of the offers that were valued last."""
        kind, excess = self.program.kind, float(self.excess.max())
        mu = self._mu * self._cost_slope
        multipliers = Multipliers(mu / mu.sum(), self._lambda * self._load_slope / mu.sum())
        cost = float(self._mu @ self._costs + self._lambda @ self.excess)
        if excess > _NEARLY:
            cost = math.inf
        else:
            cost = -math.exp(min(-cost, 1.0)) if kind is ObjectiveKind.BUDGET else cost * self._unit
        return LocalOptimum(offers, cost, excess, multipliers, self._lambda)

    def _transformed(self, totals: Floats) -> tuple[Floats, Floats | float, Floats, Floats | float]:
        """The costs and the constraints as they are minimised, each with its slope."""
        program = self.program
        if program.kind is ObjectiveKind.PROFIT:
            return program.costs(totals) / self._unit, 1 / self._unit, np.zeros(1), 0.0
        won = totals[CONVERSION] + 1e-250
        if program.kind is ObjectiveKind.BUDGET:
            middle = (totals[SPEND] + program.limit) / 2
            return -np.log(won), 1 / won, 2 * np.log(middle / program.limit), 1 / middle
        lost, wanted = np.maximum(1 - won, 0.0) + 1e-13, max(-program.limit, 1e-250)
        lacking = math.log(wanted / (1 - wanted + 1e-13)) - np.log(won / lost)
        return totals[SPEND] / self._unit, 1 / self._unit, lacking, 1 / won + 1 / lost


def _onto_simplex(point: Floats) -> Floats:
    falling = np.sort(point)[::-1]
    level = ((np.cumsum(falling) - 1) / np.arange(1, len(point) + 1)).max()
    projected: Floats = np.maximum(point - level, 0.0)
    return projected
