"""What each budget buys: the `budget` problem at a rising series of budgets, each started from the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline
from bmp_core.model.problem import Problem
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.model import LogitModel
from bmp_core.solvers.logit.polishing import polish
from bmp_core.solvers.logit.program import MinimaxProgram
from bmp_core.solvers.logit.solve import improve

_POINTS = 12  # beside a budget of 0 and the campaign's own
_NEARLY_ALL = 0.99  # of the conversion that money can add, which the last budget buys
_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class BudgetSolution:
    budget: float
    solution: Solution  # of the `budget` objective: its value is the conversion


def trace_frontier(
    problem: Problem, settings: SolverSettings, budgets: Sequence[float] | None = None
) -> tuple[BudgetSolution, ...]:
    """For any logit problem, within one time limit. Conversions and their bounds rise with the budget."""
    deadline, model = Deadline.after(settings.time_limit), LogitModel(problem, settings.threads)
    budgets = sorted(set(_budgets(model, settings, deadline.share(0.3)) if budgets is None else budgets))
    solutions: list[Solution] = []
    offers = np.zeros(model.shape)
    for done, budget in enumerate(budgets):
        incumbent = _solve(model, settings, budget, offers, deadline.share(1 / (len(budgets) - done)))
        offers = incumbent.offers
        solutions.append(incumbent.solution())
    bounds = np.minimum.accumulate([solution.objective_bound for solution in reversed(solutions)])[::-1]
    return tuple(
        BudgetSolution(budget, replace(solution, upper_bound=max(float(bound), solution.objective_value)))
        for budget, solution, bound in zip(budgets, solutions, bounds, strict=True)
    )


def _solve(
    model: LogitModel, settings: SolverSettings, budget: float, start: Floats, deadline: Deadline
) -> Incumbent:
    incumbent = Incumbent(MinimaxProgram(model, budget), settings, deadline, quiet=True)
    incumbent.propose(start, "another budget")
    to_beat = incumbent.rank
    polish(incumbent, improve(incumbent, [start] if start.any() else [], thorough=False), to_beat)
    return incumbent


def _budgets(model: LogitModel, settings: SolverSettings, deadline: Deadline) -> list[float]:
    """Round amounts up to the least that buys nearly all, closer together where money does the most."""
    none, rough = np.zeros(model.shape), settings.model_copy(update={"gap": max(settings.gap, 1e-3)})
    own = [] if model.problem.objective.budget is None else [model.problem.objective.budget]
    unlimited = _solve(
        model, rough, model.periods * float(model.upper.max(initial=0.0)), none, deadline.share(0.4)
    )
    least = -unlimited.program.rank_of(none).cost
    wanted, offers = least + _NEARLY_ALL * (-unlimited.cost - least), unlimited.offers
    low, high = 0.0, unlimited.rank.spend
    for left in range(_HALVINGS, 0, -1):
        if deadline.passed or high - low <= 0.05 * high:
            break
        found = _solve(model, rough, (low + high) / 2, offers, deadline.share(1 / left))
        if -found.cost >= wanted:
            high, offers = found.rank.spend, found.offers
        else:
            low = found.program.limit
    if not high > 0:
        return [0.0, *own]
    return [0.0, *own, *(_rounded_up(high * (i / _POINTS) ** 1.5) for i in range(1, _POINTS + 1))]


def _rounded_up(amount: float) -> float:
    """To two significant digits."""
    exponent = math.floor(math.log10(amount)) - 1
    return float(f"{math.ceil(amount / 10.0**exponent)}e{exponent}")
