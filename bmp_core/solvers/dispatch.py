"""One `solve` for every method, style and kind of customer."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name

import numpy as np

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import Fault, InputError
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.pricing import centred
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution, Status
from bmp_core.solvers.leaving_out.diagnosis import InfeasibilityDiagnosis
from bmp_core.solvers.margin import margin_cost
from bmp_core.solvers.reach_warnings import reach_warnings
from bmp_core.solvers.shared.common_start import Solver, from_common_start

_AFTERWARDS = 0.5  # seconds for the figures that are worked out once the offers stand
_VERIFYING = 0.005  # seconds a segment: the limit must leave time for that, too


@dataclass(frozen=True)
class _Entry:
    """The problems that one solver takes. It is imported when used: some load Pyomo, Clarabel or Numba."""

    model: ChoiceModel
    planners: bool
    styles: Collection[Style]
    methods: Collection[Method]
    solver: str
    one_start: bool = False  # whether it knows only `mdp.start`


_BEST, _FIXED = ChoiceModel.BEST_ACTION, (Style.MENU, Style.SINGLE)
_OWN = (Method.AUTO, Method.SEARCH, Method.MILP, Method.CONSERVATIVE)
SOLVERS = (
    _Entry(_BEST, False, _FIXED, _OWN, "stationary.solve:solve_auto", one_start=True),
    _Entry(_BEST, False, _FIXED, [Method.DOMINANT], "paper.dominant:solve_dominant", one_start=True),
    _Entry(_BEST, False, _FIXED, [Method.BIGM], "stationary.milp:solve_bigm", one_start=True),
    _Entry(_BEST, False, _FIXED, [Method.CCP], "paper.ccp:solve_ccp", one_start=True),
    _Entry(_BEST, False, [Style.ADAPTIVE], list(Method), "adaptive.solve:solve_adaptive"),
    _Entry(_BEST, True, _FIXED, _OWN, "planning.solve:solve_planning"),
    _Entry(ChoiceModel.LOGIT, False, [Style.MENU], [Method.AUTO], "logit.solve:solve_logit"),
)


def solve(problem: Problem, settings: SolverSettings | None = None) -> Solution:
    """The best offers that the method finds within its time limit, with a true bound.

    The solution has no schedule where none exists or none was found; its message then says why.
    """
    settings = settings or SolverSettings()
    verifying = min(_VERIFYING * len(problem.segments), 0.7 * settings.time_limit)
    deadline = Deadline.after(settings.time_limit - verifying)
    solver = _solver_for(problem, settings.method)
    if problem.choice_model is ChoiceModel.LOGIT:
        solution = solver(problem, settings, deadline)
    else:
        solution = _solve_worst_case(solver, centred(problem), settings, deadline)
    return replace(solution, seconds=deadline.elapsed)


def _solver_for(problem: Problem, method: Method) -> Solver:
    model, planners, style = problem.choice_model, problem.horizon > 1, problem.rules.style
    customers = "customers who plan" if planners else f"{style} offers"
    if model is ChoiceModel.LOGIT:
        customers = f'objective.kind = "{problem.objective.kind}"'
    entries = [entry for entry in SOLVERS if (entry.model, entry.planners) == (model, planners)]
    if not entries:
        raise InputError(Fault("customers.horizon", f"customers cannot plan with {customers}; set it to 1"))
    if not any(style in entry.styles for entry in entries):
        cause = f"{style} offers are for myopic customers: set customers.horizon = 1, or use the style menu"
        raise InputError(
            Fault("offers.style", cause if planners else f"{customers} takes only the style menu")
        )
    entries = [entry for entry in entries if style in entry.styles]
    for entry in entries:
        if method in entry.methods:
            solver: Solver = resolve_name(f"{__package__}.{entry.solver}")
            return from_common_start(solver) if entry.one_start else solver
    methods = ", ".join(each for entry in entries for each in entry.methods)
    raise InputError(Fault("solver.method", f"{method} does not handle {customers}; use one of {methods}"))


def _solve_worst_case(
    solver: Solver, problem: Problem, settings: SolverSettings, deadline: Deadline
) -> Solution:
    if settings.executable or settings.engine not in ("cbc", "highs"):
        from bmp_core.solvers.engines.engine import check_engine

        check_engine(settings)  # now, not on the first night that happens to need it
    solver = partial(_unless_journey_is_over, solver)
    solution = solver(problem, settings, deadline)
    if solution.status is Status.INFEASIBLE:
        diagnosis = InfeasibilityDiagnosis(solver, problem, settings, deadline)
        without = diagnosis.solve_without() if problem.rules.leave_out else None
        solution = without or replace(solution, message=diagnosis.explain())
    afterwards = Deadline.after(deadline.left + _AFTERWARDS)
    warnings = reach_warnings(problem, afterwards.share(0.5)) if solution.cost > 0 else ()
    if solution.schedule is None:
        message = solution.message or "No valid offers were found in time, and no proof that none exist."
        return replace(solution, message="\n".join([message, *warnings]))
    return replace(
        solution,
        margin_cost=margin_cost(problem, solution, afterwards),
        warnings=(*solution.warnings, *warnings),
    )


def _unless_journey_is_over(
    solver: Solver, problem: Problem, settings: SolverSettings, deadline: Deadline
) -> Solution:
    """Where every customer starts at a target or a dead end, there is nothing to offer."""
    if problem.reach.live[problem.cohorts.start].any():
        return solver(problem, settings, deadline)
    schedule: Schedule | Controller = Schedule(np.zeros((problem.horizon, problem.mdp.n_pairs)))
    if problem.rules.style is Style.ADAPTIVE:
        none = np.zeros(0, np.int64)
        schedule = Controller((tuple(range(len(problem.segments))),), none, none, np.zeros(0), none)
    return Solution(settings.method.value, schedule, 0.0, 0.0, conservative_cost=0.0, margin_cost=0.0)
