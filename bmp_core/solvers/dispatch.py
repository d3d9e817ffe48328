"""One `solve` for every method, style and kind of customer."""

from dataclasses import replace

from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.conservative import conservative_plan
from bmp_core.solvers.milp import solve_menu_model
from bmp_core.solvers.terrain import Terrain


def solve(problem: Problem, settings: SolverSettings | None = None) -> Solution:
    """The best offers that the method finds within its time limit, with a true lower bound."""
    settings = settings or SolverSettings()
    deadline = Deadline.after(settings.time_limit)
    return replace(solve_myopic(problem, settings, deadline), seconds=deadline.elapsed)


def solve_myopic(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    board = Board(Terrain.of(problem), settings, deadline)
    conservative = conservative_plan(board.terrain, deadline)
    if conservative:
        board.keep(conservative, "conservative")
    board.bound_by_known_segments()
    method, message = "conservative", ""
    if settings.method is not Method.CONSERVATIVE and not board.done:
        method, message = "milp", solve_menu_model(board, deadline)
    return replace(board.solution(method, message), conservative_cost=conservative.cost if conservative else None)
