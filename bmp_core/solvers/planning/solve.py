"""The methods for customers who plan: the same names as for myopic ones, on other machinery."""

import math
from dataclasses import replace

from bmp_core.model.errors import Fault, InputError
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.planning.backward import follow
from bmp_core.solvers.planning.branching import Tree
from bmp_core.solvers.planning.effort import factorising_seconds
from bmp_core.solvers.planning.floors import Floors, find_floors
from bmp_core.solvers.planning.milp import solve_paths
from bmp_core.solvers.planning.pricing import Pricer
from bmp_core.solvers.planning.search import Search, conservative_offers
from bmp_core.solvers.planning.stages import Stages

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
    board = Board(stages.terrain, settings, deadline)
    common, conservative = conservative_offers(stages, deadline.share(0.5))
    if conservative:
        board.keep(conservative, "conservative")
    floors = find_floors(stages, deadline.share(0.7))
    board.known_segment_bound = float(floors.in_all[:, problem.mdp.start].max())
    board.raise_bound(board.known_segment_bound, "known segments")

    if settings.method is not Method.CONSERVATIVE and not board.done:
        pricer = Pricer.of(stages)
        _improve(board, pricer, floors, Search(board, pricer, common))
        _price_once_more(board, pricer)
    method = (board.found_by or Method.MILP) if settings.method is Method.AUTO else settings.method
    solution = board.solution(str(method), _message(board))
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


def _improve(board: Board, pricer: Pricer, floors: Floors, search: Search) -> None:
    method, deadline, terrain = board.settings.method, board.deadline.share(0.9), board.terrain
    size = terrain.n_segments * int(terrain.problem.reach.live.sum())
    if method is Method.SEARCH:
        search.run(deadline, patience=5 * size)
        return
    if method is Method.AUTO:
        search.run(deadline.share(0.4), patience=min(size, 200))
    proving = method is Method.MILP or size <= _PROVABLE or board.plan is None
    if terrain.certain and not board.done:
        solve_paths(board, pricer, floors, terrain.certain, deadline.share(0.6))
    if proving:
        Tree(board, pricer, floors).run(deadline)
    else:
        search.run(deadline, patience=math.inf)


def _price_once_more(board: Board, pricer: Pricer) -> None:
    """Price the best behaviour jointly. Then pay the other segments no more than they need."""
    if not board.plan or not pricer.in_reach(board.plan.choices, board.deadline):
        return
    conduct = follow(pricer.stages, board.plan.choices, board.deadline)
    if conduct is None:
        return
    if plan := pricer.plan(conduct, board.deadline):
        board.keep(plan, board.found_by)
    lean = pricer.plan(conduct, board.deadline, budget=board.cost)
    if (
        lean
        and board.plan
        and lean.cost <= board.cost * (1 + 1e-9)
        and lean.costs.sum() < board.plan.costs.sum()
    ):
        board.plan = lean


def _message(board: Board) -> str:
    if board.settled:
        return ""
    if board.settings.method in (Method.CONSERVATIVE, Method.SEARCH):
        return "" if board.plan else f"{board.settings.method} found no offers within the caps; use auto"
    return (
        "the time limit came first"
        if board.deadline.left < board.deadline.elapsed
        else "rounding left no proof"
    )
