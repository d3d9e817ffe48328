"""One `solve` for every method, style and kind of customer."""

from dataclasses import replace

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import Fault, InputError
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.leaving_out import InfeasibilityDiagnosis, Solver
from bmp_core.solvers.margin import margin_cost
from bmp_core.solvers.shared.conservative import conservative_policy
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.stationary.solve import solve_auto

_AFTERWARDS = 0.5  # seconds for the figures that are worked out once the offers stand


def solve(problem: Problem, settings: SolverSettings | None = None) -> Solution:
    """The best offers that the method finds within its time limit, with a true lower bound.

    The solution has no schedule where none exists or none was found; its message then says why.
    """
    settings = settings or SolverSettings()
    deadline = Deadline.after(settings.time_limit)
    if problem.choice_model is ChoiceModel.LOGIT:
        return _solve_for_logit(problem, settings, deadline)
    solver = _solver_for(problem, settings.method)
    if settings.executable or settings.engine not in ("cbc", "highs"):
        from bmp_core.solvers.engines.engine import check_engine

        check_engine(settings)  # now, not on the first night that happens to need it
    if problem.mdp.is_target[problem.mdp.start]:
        return _already_there(problem, settings.method)
    solution = solver(problem, settings, deadline)
    if solution.status is Status.INFEASIBLE:
        obstacles = InfeasibilityDiagnosis(solver, problem, settings, deadline)
        without = obstacles.solve_without() if problem.rules.leave_out else None
        solution = without or replace(solution, message=obstacles.explain())
    if solution.status is Status.UNKNOWN and not solution.message:
        solution = replace(
            solution, message="No valid offers were found in time, and no proof that none exist."
        )
    if solution.schedule is not None:
        afterwards = Deadline.after(deadline.left + _AFTERWARDS)
        solution = replace(solution, margin_cost=margin_cost(problem, solution, afterwards))
    return replace(solution, seconds=deadline.elapsed)


def _solve_for_logit(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    from bmp_core.solvers.logit.solve import solve_logit

    for setting, refused in (
        (f'solver.method = "{settings.method}"', settings.method is not Method.AUTO),
        (f'offers.style = "{problem.rules.style}"', problem.rules.style is not Style.MENU),
    ):
        if refused:
            cause = f'goes with objective.kind = "worst_case", not "{problem.objective.kind}"'
            raise InputError(Fault(setting, cause))
    return replace(solve_logit(problem, settings, deadline), seconds=deadline.elapsed)


def _solver_for(problem: Problem, method: Method) -> Solver:
    """Each is imported only when it is used: some load Pyomo, Clarabel or Numba."""
    if problem.rules.style is Style.ADAPTIVE:
        if problem.horizon > 1:
            cause = (
                "adaptive offers are for myopic customers: set customers.horizon = 1, or use the style menu"
            )
            raise InputError(Fault("offers.style", cause))
        from bmp_core.solvers.adaptive.solve import solve_adaptive

        return solve_adaptive
    if problem.horizon > 1:
        from bmp_core.solvers.planning.solve import solve_planning

        return solve_planning
    if method is Method.DOMINANT:
        from bmp_core.solvers.paper.dominant import solve_dominant

        return _beside_conservative(solve_dominant)
    if method is Method.BIGM:
        from bmp_core.solvers.paper.bigm import solve_bigm

        return _beside_conservative(solve_bigm)
    if method is Method.CCP:
        from bmp_core.solvers.paper.ccp.procedure import solve_ccp

        return _beside_conservative(solve_ccp)
    return solve_auto


def _beside_conservative(solver: Solver) -> Solver:
    """The paper's methods do not start from the conservative plan, but are compared with it."""

    def compared(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
        plan = conservative_policy(IncentiveCosts.of(problem), deadline)
        return replace(solver(problem, settings, deadline), conservative_cost=plan.cost if plan else None)

    return compared


def _already_there(problem: Problem, method: Method) -> Solution:
    schedule: Schedule | Controller = Schedule(np.zeros((problem.horizon, problem.mdp.n_pairs)))
    if problem.rules.style is Style.ADAPTIVE:
        none = np.zeros(0, np.int64)
        schedule = Controller((tuple(range(len(problem.segments))),), none, none, np.zeros(0), none)
    return Solution(method.value, schedule, 0.0, 0.0, conservative_cost=0.0, margin_cost=0.0)
