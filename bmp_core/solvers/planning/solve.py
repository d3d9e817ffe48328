"""The methods for customers who plan: the same names as for myopic ones, on other machinery."""

import math
from dataclasses import replace

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import Fault, InputError
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.planning.backward import follow
from bmp_core.solvers.planning.branching import Tree
from bmp_core.solvers.planning.effort import factorising_seconds
from bmp_core.solvers.planning.floors import LowerBounds, find_floors
from bmp_core.solvers.planning.milp import solve_paths
from bmp_core.solvers.planning.pricing import Pricer
from bmp_core.solvers.planning.search import Search, conservative_offers
from bmp_core.solvers.planning.stages import Stages
from bmp_core.solvers.shared.incumbent import Incumbent

_METHODS = (Method.AUTO, Method.SEARCH, Method.MILP, Method.CONSERVATIVE)
_MOST_VALUES = 30_000_000  # stages x (segments x pairs + transitions); each takes about 100 bytes
_PROVABLE = 200  # segments x live places, beyond which branching is a worse use of time than searching


def solve_planning(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    _refuse_unsupported(problem, settings)
    if 3 * (pause := factorising_seconds(problem)) > deadline.left + 2:
        cause = f"one step over {problem.horizon} stages of this journey would take about {pause:.0f} s"
        return Solution(settings.method.value, None, math.inf, 0.0, f"{cause}; raise the time limit")
    return _solve(problem, settings, Deadline(deadline.at - pause, deadline.started))


def _solve(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    stages = Stages.of(problem)
    incumbent = Incumbent(stages.incentives, settings, deadline)
    common, conservative = conservative_offers(stages, deadline.share(0.5))
    if conservative:
        incumbent.keep(conservative, "conservative")
    floors = find_floors(stages, deadline.share(0.7))
    incumbent.known_segment_bound = float(floors.in_all[:, problem.mdp.start].max())
    incumbent.raise_bound(incumbent.known_segment_bound, "known segments")

    if settings.method is not Method.CONSERVATIVE and not incumbent.done:
        pricer = Pricer.of(stages)
        _improve(incumbent, pricer, floors, Search(incumbent, pricer, common))
        _price_once_more(incumbent, pricer)
    method = (incumbent.found_by or Method.MILP) if settings.method is Method.AUTO else settings.method
    solution = incumbent.solution(str(method), _message(incumbent))
    schedule = solution.schedule
    return replace(
        solution,
        schedule=Schedule(schedule.amounts.reshape(problem.horizon, -1)) if schedule else None,
        conservative_cost=conservative.cost if conservative else None,
    )


def _refuse_unsupported(problem: Problem, settings: SolverSettings) -> None:
    faults = []
    if settings.method not in _METHODS:
        cause = f"{settings.method} does not handle customers who plan; use one of {', '.join(_METHODS)}"
        faults.append(Fault("solver.method", cause))
    values = problem.horizon * (problem.segments.rewards.size + problem.mdp.transitions.nnz)
    if values > _MOST_VALUES:
        cause = f"{values:,} rewards and transitions over all stages are over the limit of {_MOST_VALUES:,}"
        faults.append(Fault("customers.horizon", f"{cause}; use a shorter horizon"))
    if faults:
        raise InputError(*faults)


def _improve(incumbent: Incumbent, pricer: Pricer, floors: LowerBounds, search: Search) -> None:
    method, deadline, incentives = (
        incumbent.settings.method,
        incumbent.deadline.share(0.9),
        incumbent.incentives,
    )
    size = incentives.n_segments * int(incentives.problem.reach.live.sum())
    if method is Method.SEARCH:
        search.run(deadline, patience=5 * size)
        return
    if method is Method.AUTO:
        search.run(deadline.share(0.4), patience=min(size, 200))
    proving = method is Method.MILP or size <= _PROVABLE or incumbent.plan is None
    if incentives.certain and not incumbent.done:
        solve_paths(incumbent, pricer, floors, incentives.certain, deadline.share(0.6))
    if proving:
        Tree(incumbent, pricer, floors).run(deadline)
    else:
        search.run(deadline, patience=math.inf)


def _price_once_more(incumbent: Incumbent, pricer: Pricer) -> None:
    """Price the best behaviour jointly. Then pay the other segments no more than they need."""
    if not incumbent.plan or not pricer.in_reach(incumbent.plan.choices, incumbent.deadline):
        return
    conduct = follow(pricer.stages, incumbent.plan.choices, incumbent.deadline)
    if conduct is None:
        return
    if plan := pricer.plan(conduct, incumbent.deadline):
        incumbent.keep(plan, incumbent.found_by)
    lean = pricer.plan(conduct, incumbent.deadline, budget=incumbent.cost)
    if (
        lean
        and incumbent.plan
        and lean.cost <= incumbent.cost * (1 + 1e-9)
        and lean.costs.sum() < incumbent.plan.costs.sum()
    ):
        incumbent.plan = lean


def _message(incumbent: Incumbent) -> str:
    if incumbent.settled:
        return ""
    if incumbent.settings.method in (Method.CONSERVATIVE, Method.SEARCH):
        return (
            "" if incumbent.plan else f"{incumbent.settings.method} found no offers within the caps; use auto"
        )
    return (
        "the time limit came first"
        if incumbent.deadline.left < incumbent.deadline.elapsed
        else "rounding left no proof"
    )
